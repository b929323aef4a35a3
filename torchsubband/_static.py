"""Structure, which is worked out once, and sizes, which a tracer may make symbolic.

A size is an int, a `SymInt` under `torch.compile` and `torch.export`, or a tensor under
`jit.trace`. Sums, products and floor division of non-negative values work on all three.
"""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from ._tracing import (
    OLD_TORCH,
    is_exported,
    is_jit_traced,
    is_traced,
    keep_shape,
    opaque,
    unwatched,
)

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")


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
    if is_traced() and not is_jit_traced():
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
    with unwatched():
        return torch.tensor(build(*args), dtype=dtype, device=device)


@opaque
def _traced_table(
    build: Callable[..., Any], args: tuple[Any, ...], dtype: torch.dtype, device: torch.device
) -> tuple[Tensor]:
    # The compiler gives all bare results of a function one name, and then takes their different
    # shapes for one that is dynamic. Hence the tuple.
    return (keep_shape(_cached_table(build, args, dtype, device)),)


def sized(
    build: Callable[..., Value], args: tuple[Any, ...], size: tuple[int, ...], device: torch.device
) -> Value:
    """Return `build(*args, size, device)`, tensors that depend on a size and on no value.

    A tracer follows `build`, so that its graph serves any size. Otherwise recent results are kept.
    """
    if is_traced():
        return build(*args, size, device)
    weight = math.prod(size)
    lookup = _small if weight <= 2**14 else _large if weight <= 2**22 else _unwatched_call
    return cast(Value, lookup(build, *args, size, device))


def _unwatched_call(build: Callable[..., Any], *args: Any) -> Any:
    with unwatched():
        return build(*args)


_small = functools.lru_cache(maxsize=512)(_unwatched_call)
_large = functools.lru_cache(maxsize=32)(_unwatched_call)


def as_tensor(n: int, device: torch.device) -> Tensor:
    """Return a size as a tensor. ONNX takes a remainder only by one of those."""
    if isinstance(n, Tensor):
        return n.to(device)
    return torch.full((), n, dtype=torch.int64, device=device)


def surely(condition: bool) -> bool:
    """Whether a condition on sizes holds at every size that the current graph will serve."""
    if torch.compiler.is_dynamo_compiling() or isinstance(condition, torch.SymBool):
        from torch.fx.experimental.symbolic_shapes import statically_known_true

        return statically_known_true(condition)
    return condition is True


def is_known(n: int) -> bool:
    """Whether a size is a plain number. To `torch.compile` a symbolic one is an int too."""
    if OLD_TORCH or not torch.compiler.is_dynamo_compiling():
        return type(n) is int
    from torch.fx.experimental.symbolic_shapes import has_static_value

    return has_static_value(n)


def at_least(n: int, least: int) -> int:
    """Return the larger of a size and an int, with no branch."""
    return cast(int, n.clamp(min=least) if isinstance(n, Tensor) else torch.sym_max(n, least))


def comparable(shape: Iterable[int]) -> tuple[int, ...]:
    """Return sizes for a check, which `jit.trace` can only make on its sample."""
    return sizes(shape) if is_jit_traced() else tuple(shape)


def sizes(shape: Iterable[int]) -> tuple[int, ...]:
    """Return sizes as plain ints. This specialises a graph to them; under `jit.trace`, `pin` it."""
    return tuple([operator.index(n) for n in shape])


def as_size(shape: Iterable[Any]) -> tuple[int, ...]:
    """Return a user's sizes as ints, or as they are if they are symbolic."""
    kinds: Any = (int, torch.SymInt, Tensor) if is_jit_traced() else (int, torch.SymInt)
    return tuple([n if isinstance(n, kinds) else operator.index(n) for n in shape])


def pin(x: Tensor, shape: Sequence[int]) -> Tensor:
    """Return `x`, such that an exported graph raises wherever these sizes differ from now."""
    return if_equal(x, shape, sizes(shape)) if is_exported() else x


def if_equal(x: Tensor, found: Sequence[int], expected: Sequence[int]) -> Tensor:
    """Return `x`, such that an exported graph raises wherever these sizes differ."""
    if not is_exported():
        return x
    pairs = zip(found, expected, strict=True)
    gaps = [as_tensor(a - b, x.device).abs() for a, b in pairs if not surely(a == b)]
    if not gaps:
        return x
    # ONNX drops an assertion, but not an index that is out of range.
    return x.unsqueeze(0).index_select(0, torch.stack(gaps).sum().view(1)).squeeze(0)


def fixed(value: Value) -> Value:
    """Return plain nested tuples of ints that `torch.compile` will not treat as symbolic.

    It may do so with any int that reaches it from outside a module, as a container's sizes do.
    """
    if value is None or not is_traced():
        return value
    if isinstance(value, tuple):
        return cast(Value, tuple([fixed(entry) for entry in value]))
    return cast(Value, operator.index(cast(int, value)))


def widest(device: torch.device) -> torch.dtype:
    """Return float64, or float32 on a device without it."""
    return torch.float32 if device.type == "mps" else torch.float64
