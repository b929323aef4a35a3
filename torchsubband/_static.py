"""Work that depends on structure alone: done once, and a constant to `torch.compile`."""

import functools
import operator
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")


def opaque(function: Function) -> Function:
    """Make `torch.compile` call a function while tracing, and keep its result as a constant."""
    # This is all that `torch.compiler.assume_constant_result` does, but calling it would import
    # the compiler, which takes over a second.
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def static(function: Function) -> Function:
    """Cache a pure function of tuples, numbers and strings, and hide its body from tracers.

    Pass arguments by position. The result must be made of the same kinds of value.
    """
    cached = functools.lru_cache(maxsize=512)(function)

    # The compiler empties a named tuple that is an argument, but not one that is inside a tuple.
    @opaque
    def _static_result(args: tuple[Hashable, ...]) -> Any:
        return cached(*args)

    @functools.wraps(function)
    def lookup(*args: Hashable) -> Any:
        return _static_result(args) if torch.compiler.is_dynamo_compiling() else cached(*args)

    return cast(Function, lookup)


def table(
    build: Callable[..., Any], args: tuple[Any, ...], dtype: torch.dtype, device: torch.device
) -> Tensor:
    """Return the array `build(*args)` as a tensor, made once per dtype and device.

    `build` must be a pure module-level function, and the result must not be written to.
    """
    if torch.compiler.is_dynamo_compiling():
        # The compiler mishandles operators, such as slicing, applied directly to a constant.
        return _traced_table(build, args, dtype, device)[0].detach()
    if is_traced():
        return torch.tensor(build(*args), dtype=dtype, device=device)
    return _cached_table(build, args, dtype, device)


def constant(values: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return nested tuples of numbers as a tensor, made once per dtype and device."""
    return table(_same, (values,), dtype, device)


def _same(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return values


@functools.lru_cache(maxsize=256)
def _cached_table(
    build: Callable[..., Any], args: tuple[Any, ...], dtype: torch.dtype, device: torch.device
) -> Tensor:
    # A table first needed under inference mode or `torch.func` must still serve training later.
    with torch.inference_mode(False), torch._C._DisableFuncTorch():
        return torch.tensor(build(*args), dtype=dtype, device=device)


@opaque
def _traced_table(
    build: Callable[..., Any], args: tuple[Any, ...], dtype: torch.dtype, device: torch.device
) -> tuple[Tensor]:
    values = _cached_table(build, args, dtype, device)
    # The compiler gives all bare results of a function one name, and then takes their different
    # shapes for one that is dynamic. Hence the tuple, and what `mark_static` would set.
    values._dynamo_static_indices = set(range(values.ndim))  # type: ignore[attr-defined]
    return (values,)


def is_traced() -> bool:
    """Whether a compiler, an exporter or a dispatch mode is watching the operations."""
    return (
        torch.compiler.is_compiling()
        or torch._C._is_tracing()
        or torch._C._len_torch_dispatch_stack() > 0
    )


def is_eager() -> bool:
    """Whether operations simply run: no tracer, no `torch.func` transform, no forward mode."""
    return not (
        is_traced()
        or torch._C._are_functorch_transforms_active()
        or torch.autograd.forward_ad._current_level >= 0
    )


def sizes(shape: Iterable[int]) -> tuple[int, ...]:
    """Return sizes as plain ints. Under a tracer this specialises the graph to them."""
    return tuple([operator.index(n) for n in shape])


def fixed(value: Value) -> Value:
    """Return plain nested tuples of ints that `torch.compile` will not treat as symbolic.

    It may do so with any int that reaches it from outside a module, as a container's sizes do.
    """
    if not torch.compiler.is_dynamo_compiling() or value is None:
        return value
    if isinstance(value, tuple):
        return cast(Value, tuple([fixed(entry) for entry in value]))
    return cast(Value, operator.index(cast(int, value)))


def widest(device: torch.device) -> torch.dtype:
    """Return float64, or float32 on a device without it."""
    return torch.float32 if device.type == "mps" else torch.float64
