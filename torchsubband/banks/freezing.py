"""`freeze`: banks that hold their taps, and no longer build them in every call."""

import copy
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from ..filters import Filters
from .base import Bank
from .parts.restorable import has_values
from .parts.state import BankState

Module = TypeVar("Module", bound=nn.Module)


def freeze(module: Module) -> Module:
    """Return a copy for inference, whose banks hold finished taps.

    An ordinary bank builds its taps from its parameters in every call, even if they are not
    trained, since anything may have written to them. In the copy those parameters are buffers. It
    has the same `state_dict`, and follows `load_state_dict` and `reset_parameters`, but no other
    change to its tensors. Gradients still reach the input, and layers other than banks are copied
    as they are.

    >>> frozen = tsb.freeze(tsb.Pyramid(tsb.OrthogonalBank(2), levels=2, ndim=1))
    >>> list(frozen.parameters()), frozen(torch.rand(8)).low.shape
    ([], torch.Size([2]))
    """
    if not isinstance(module, nn.Module):
        raise TypeError(f"freeze takes a bank, or a module that holds some, got {module!r:.60}")
    result = copy.deepcopy(module)
    banks = [part for part in result.modules() if isinstance(part, Bank)]
    for bank in banks:
        bank._was_learned = not bank._has_no_parameters()
    for bank in banks:
        bank.requires_grad_(False)
        for name, parameter in list(bank.named_parameters(recurse=False)):
            delattr(bank, name)
            bank.register_buffer(name, parameter.detach())
        if _finish not in bank._load_state_dict_post_hooks.values():
            bank.register_load_state_dict_post_hook(_finish)  # type: ignore[no-untyped-call]
        bank._refresh = _finish_if_whole
    for bank in banks[::-1]:
        _finish(bank)
    return result


def _finish(bank: Bank, *_: Any) -> None:
    """Replace each method that builds taps by one that returns what it builds now."""
    names = bank._tap_builders()
    # A holder stays the same module for life, since `PerChannel` keeps a list of them.
    holders = {name: vars(bank).pop(name, None) or _Finished() for name in names}
    with torch.no_grad():
        results = {name: getattr(bank, name)() for name in names}
    for name, holder in holders.items():
        holder.fill(results[name])
        bank.add_module(f"finished_{name.lstrip('_')}", holder)
        vars(bank)[name] = holder


def _finish_if_whole(bank: Bank) -> None:
    """Finish a bank anew, unless a loader has yet to bring some of its tensors."""
    parts = [part for part in bank.modules() if not isinstance(part, _Finished)]
    if all([has_values(tensor) for part in parts for tensor in part.buffers(recurse=False)]):
        _finish(bank)


class _Held(NamedTuple):
    """The name of a buffer, and if it is a set of filters then their other attributes."""

    name: str
    attributes: tuple[Any, ...] = ()


class _Finished(BankState):
    """Holds the tensors and filters in a method's result as buffers, and returns it when called."""

    def fill(self, result: Any) -> None:
        self._buffers.clear()
        self._result = self._hold(result)
        self._remember()
        self._exact = self._start

    def forward(self) -> Any:
        return self._rebuild(self._result)

    def _hold(self, value: Any) -> Any:
        if isinstance(value, (list, tuple)):
            return [self._hold(entry) for entry in value]
        if value is None:
            return None
        name, is_tensor = f"taps_{len(self._buffers)}", isinstance(value, Tensor)
        self.register_buffer(name, (value if is_tensor else value.taps).clone(), persistent=False)
        if is_tensor:
            return _Held(name)
        return _Held(name, (value.origin, value.support, value.symmetry, value._lopsided))

    def _rebuild(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple([self._rebuild(entry) for entry in value])
        if value is None:
            return None
        taps = self._unrounded(value.name)
        if not value.attributes:
            return taps
        origin, support, symmetry, lopsided = value.attributes
        filters = Filters(taps, origin, support=support, symmetry=symmetry)
        filters._lopsided = lopsided
        return filters
