"""`Restorable`: a module that remembers the values it was built with.

A bank's values come from tables, files and factorisations, which `reset_parameters` could not
work out again. So it keeps a copy on the CPU, even when it is built on the meta device.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar, cast

import torch
from torch import Tensor, nn

Function = TypeVar("Function", bound=Callable[..., Any])

# Transformers marks with this each tensor that it has loaded, and then each module as it finishes.
_LOADED = "_is_hf_initialized"


class Restorable(nn.Module):
    """Keeps the first values of its own tensors, and puts them back wherever they get lost."""

    # Replaced and never changed in place, so that the class's defaults stay empty.
    _start: dict[str, Tensor] = {}  # noqa: RUF012
    # The tensors on the meta device that an assignment has replaced, with who knows what.
    _assigned: tuple[str, ...] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls.__init__ = _remembering(cls.__init__)  # type: ignore[method-assign]

    def reset_parameters(self) -> None:
        """Restore the values that this was built with, or those of the file that it came from.

        >>> bank = tsb.load("db2", trainable=True)
        >>> start = bank.angles.tolist()
        >>> bank.angles.data += 1
        >>> bank.reset_parameters()
        >>> bank.angles.tolist() == start
        True
        """
        reset(self)

    def _own(self) -> dict[str, Tensor]:
        """Return the parameters and buffers, without those of children."""
        named = {**self._parameters, **self._buffers}
        return {name: tensor for name, tensor in named.items() if tensor is not None}

    def _remember(self) -> None:
        self._start = {
            name: tensor.detach().to("cpu", copy=True)
            for name, tensor in self._own().items()
            if has_values(tensor)
        }

    def _restore(self, name: str) -> None:
        tensor, start = self._own()[name], self._start.get(name)
        if start is not None and start.shape == tensor.shape and not _is_protected(tensor):
            _write(tensor, start)

    def _values_changed(self) -> None:
        """Bring up to date whatever was worked out from the tensors' values."""

    def _assignments_finished(self, names: tuple[str, ...]) -> None:
        """Fill the tensors that Transformers allocated, but did not find in its checkpoint."""
        for name in names:
            if not getattr(self._own()[name], _LOADED, False):
                self._restore(name)
        self._values_changed()

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # After `to_empty`, a checkpoint that lacks a fixed bank's keys would leave it as garbage.
        empties = "to_empty" in getattr(fn, "__qualname__", "")
        lost = {name: t.data for name, t in self._own().items() if empties or t.is_meta}
        self._convert(fn, recurse)
        for name, old in lost.items():
            if has_values(old):
                _write(self._own()[name], old)
            else:
                self._restore(name)
        if lost:
            self._values_changed()
        return self

    def _convert(self, fn: Callable[[Tensor], Tensor], recurse: bool) -> None:
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self._assigned = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, Tensor) and not value.is_meta and "_buffers" in vars(self):
            old = self._own().get(name)
            if old is not None and old.is_meta:
                self._assigned = (*self._assigned, name)
                # Transformers makes every float trainable.
                if getattr(value, _LOADED, False) and not old.requires_grad:
                    value.requires_grad_(False)
        super().__setattr__(name, value)
        if name == _LOADED and self._assigned:
            names, self._assigned = self._assigned, ()
            self._assignments_finished(names)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        if "_start" not in state:
            self._remember()


def reset(module: nn.Module) -> None:
    """Restore the first values of everything in `module` that remembers them."""
    for part in module.modules():
        if isinstance(part, Restorable):
            for name in part._own():
                part._restore(name)
            part._values_changed()


def builder(function: Function) -> Function:
    """Mark a function that builds a module and then sets its values, which are the ones to keep."""

    @functools.wraps(function)
    def build(*args: Any, **kwargs: Any) -> Any:
        with _real_device() as deferred:
            module = function(*args, **kwargs)
        for part in _new_parts(module, (*args, *kwargs.values())):
            if isinstance(part, Restorable):
                part._remember()
            if deferred:
                part.to_empty(device="meta", recurse=False)
        return module

    return cast(Function, build)


def has_values(tensor: Any) -> bool:
    """Whether a tensor is whole and can be read: not on meta, and not a shard or a stand-in."""
    return type(tensor) in (Tensor, nn.Parameter) and not tensor.is_meta


def is_sharded(tensor: Any) -> bool:
    """Whether this is a `DTensor`, whose module is slow to import."""
    return hasattr(tensor, "device_mesh")


def _remembering(init: Callable[..., None]) -> Any:
    @functools.wraps(init)
    def construct(self: Restorable, *args: Any, **kwargs: Any) -> None:
        with _real_device() as deferred:
            init(self, *args, **kwargs)
        self._remember()
        if deferred:
            for part in _new_parts(self, (*args, *kwargs.values())):
                part.to_empty(device="meta", recurse=False)

    return construct


@contextlib.contextmanager
def _real_device() -> Iterator[bool]:
    """Build on the CPU if the default device is meta, and say whether it was."""
    deferred = torch.empty(0).is_meta
    with torch.device("cpu") if deferred else contextlib.nullcontext():
        yield deferred


def _new_parts(module: nn.Module, arguments: tuple[Any, ...]) -> list[nn.Module]:
    """Return a module's parts, without those that were handed to it ready-made."""
    entries = [e for a in arguments for e in (a if isinstance(a, (list, tuple)) else [a])]
    given = {part for entry in entries if isinstance(entry, nn.Module) for part in entry.modules()}
    return [part for part in module.modules() if part not in given]


def _write(tensor: Any, values: Tensor) -> None:
    if tensor.is_meta or not tensor.numel():
        return
    values = values.to(tensor.dtype)
    if is_sharded(tensor):
        from torch.distributed.tensor import DTensor

        # Every process has all the values, so taking its shard needs no communication.
        whole = DTensor.from_local(values.to(tensor.device), tensor.device_mesh, run_check=False)
        values = whole.redistribute(placements=tensor.placements)
    with torch.no_grad():
        tensor.copy_(values)


def _is_protected(tensor: Tensor) -> bool:
    """Whether `torch.nn.init` would spare this tensor, as Transformers has it do while loading."""
    if not getattr(tensor, _LOADED, False):
        return False
    probe = torch.zeros((), device="cpu")
    setattr(probe, _LOADED, True)
    return not nn.init.ones_(probe).item()
