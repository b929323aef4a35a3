"""`Restorable`: a module that remembers the values it was built with.

A bank's values come from tables, files and factorisations, which `reset_parameters` could not
work out again. So it keeps a copy on the CPU, even when it is built on the meta device.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar, cast

import torch
from torch import Tensor, nn

Function = TypeVar("Function", bound=Callable[..., Any])

# Transformers marks with this each tensor that it has loaded, and then each module as it finishes.
_LOADED = "_is_hf_initialized"

# Whether a module is being built whose parameters are to go to meta afterwards.
_deferring = contextvars.ContextVar("torchsubband_deferring", default=False)


class Restorable(nn.Module):
    """Keeps the first values of its own tensors, and puts them back wherever they get lost."""

    # Replaced and never changed in place, so that the class's defaults stay empty.
    _start: dict[str, Tensor] = {}  # noqa: RUF012
    # The tensors on the meta device that an assignment has replaced, with who knows what.
    _assigned: tuple[str, ...] = ()
    # Whether its user gave it its values for good, as by loading it without `trainable=True`.
    _fixed = False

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

    def register_parameter(self, name: str, param: nn.Parameter | None) -> None:
        super().register_parameter(name, param)
        if _deferring.get():
            # Accelerate may have moved it to meta, which must wait until its values are noted.
            self._parameters[name] = param

    def _is_fixed(self) -> bool:
        """Whether the way it was built says all there is to say, so that it needs no checkpoint."""
        return self._fixed and not any([tensor.requires_grad for tensor in self._own().values()])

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
        if lost or empties:
            self._values_changed()
        return self

    def _convert(self, fn: Callable[[Tensor], Tensor], recurse: bool) -> None:
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, metadata: dict[str, Any], *args: Any
    ) -> None:
        keys, missing = {prefix + name for name in self._own()}, args[1]
        super()._load_from_state_dict(state_dict, prefix, metadata, *args)
        self._assigned = ()
        if self._is_fixed() and keys.isdisjoint(state_dict):
            # A checkpoint from before this module was added will do.
            missing[:] = [key for key in missing if key not in keys]
            on_meta = any([tensor.is_meta for tensor in self._own().values()])
            if on_meta and metadata.get("assign_to_params_buffers"):
                self.to_empty(device="cpu", recurse=False)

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
    parts = [part for part in module.modules() if isinstance(part, Restorable)]
    for part in parts:
        for name in part._own():
            part._restore(name)
    for part in parts[::-1]:
        part._values_changed()


def builder(function: Function) -> Function:
    """Mark a function that builds a module and then sets its values, which are the ones to keep."""

    @functools.wraps(function)
    def build(*args: Any, **kwargs: Any) -> Any:
        given = _given_parts(*args, *kwargs.values())
        with _real_values() as finish, first_values(given):
            module = function(*args, **kwargs)
        for part in set(module.modules()) - given:
            if isinstance(part, Restorable):
                part._remember()
            if finish is not None:
                finish(part)
        return module

    return cast(Function, build)


@contextlib.contextmanager
def first_values(parts: Iterable[nn.Module]) -> Iterator[None]:
    """Lend these modules their first values for a while, wherever they hold a tensor on meta."""
    with contextlib.ExitStack() as stack:
        for part in [part for part in parts if isinstance(part, Restorable)]:
            for name, tensor in part._own().items():
                if tensor.is_meta and name in part._start:
                    held: Any = part._parameters if name in part._parameters else part._buffers
                    stack.callback(held.__setitem__, name, tensor)
                    lent = part._start[name].to(tensor.dtype, copy=True)
                    is_parameter = name in part._parameters
                    held[name] = nn.Parameter(lent, tensor.requires_grad) if is_parameter else lent
        yield


def has_values(tensor: Any) -> bool:
    """Whether a tensor is whole and can be read: not on meta, and not a shard or a stand-in."""
    return type(tensor) in (Tensor, nn.Parameter) and not tensor.is_meta


def is_sharded(tensor: Any) -> bool:
    """Whether this is a `DTensor`, whose module is slow to import."""
    return hasattr(tensor, "device_mesh")


def _remembering(init: Callable[..., None]) -> Any:
    @functools.wraps(init)
    def construct(self: Restorable, *args: Any, **kwargs: Any) -> None:
        given = _given_parts(*args, *kwargs.values())
        with _real_values() as finish, first_values(given):
            init(self, *args, **kwargs)
        self._remember()
        if finish is not None:
            for part in set(self.modules()) - given:
                finish(part)

    return construct


@contextlib.contextmanager
def _real_values() -> Iterator[Callable[[nn.Module], Any] | None]:
    """Build on the CPU what the caller wants on meta, and yield what then takes a part there."""
    on_meta = torch.empty(0).is_meta
    hooked = not (on_meta or _deferring.get()) and _parameters_go_to_meta()
    token = _deferring.set(hooked or _deferring.get())
    try:
        with torch.device("cpu") if on_meta else contextlib.nullcontext():
            yield _empty if on_meta else _register_again if hooked else None
    finally:
        _deferring.reset(token)


def _parameters_go_to_meta() -> bool:
    """Whether `register_parameter` is patched as by Accelerate's `init_empty_weights`."""
    probe = nn.Module()
    probe.register_parameter("value", nn.Parameter(torch.empty(0)))
    return probe.get_parameter("value").is_meta


def _empty(part: nn.Module) -> None:
    part.to_empty(device="meta", recurse=False)


def _register_again(part: nn.Module) -> None:
    for name, parameter in list(part._parameters.items()):
        part.register_parameter(name, parameter)


def _given_parts(*arguments: Any) -> set[nn.Module]:
    """Return the modules that a constructor is handed ready-made, and their parts."""
    entries = [e for a in arguments for e in (a if isinstance(a, (list, tuple)) else [a])]
    return {part for entry in entries if isinstance(entry, nn.Module) for part in entry.modules()}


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
