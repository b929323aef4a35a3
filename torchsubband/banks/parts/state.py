"""`BankState`: keeping a bank the same bank through casts, moves, averages and checkpoints."""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ..._static import widest
from . import choices
from .restorable import has_values, is_sharded
from .rounding import Unrounded, find_original, is_near


class BankState(Unrounded):
    """How a bank's tensors are converted, saved and loaded."""

    # The buffers that hold discrete choices. Read them through `choices`.
    _choices: ClassVar[tuple[str, ...]] = ()
    # Whether it had parameters before `freeze` made them buffers.
    _was_learned = False
    # In a copy made by `freeze`, what builds its taps anew.
    _refresh: Callable[[Any], None] | None = None

    def register_buffer(self, name: str, tensor: Tensor | None, persistent: bool = True) -> None:
        if name in self._choices and tensor is not None and tensor.dtype != choices.DTYPE:
            marks, tensor = vars(tensor), tensor.to(choices.DTYPE)
            vars(tensor).update({key: mark for key, mark in marks.items() if key != "_source"})
        super().register_buffer(name, tensor, persistent)

    def register_parameter(self, name: str, param: nn.Parameter | None) -> None:
        # FSDP 2 cannot reduce an empty gradient. Elsewhere all parameters stay trainable alike.
        if param is not None and (is_sharded(param) or is_sharded(self._parameters.get(name))):
            param.requires_grad_(param.requires_grad and param.numel() > 0)
        super().register_parameter(name, param)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name, tensor in self._held_choices().items():
            self._buffers[name] = tensor.to(choices.DTYPE)

    def _held_choices(self) -> dict[str, Tensor]:
        return {name: t for name in self._choices if (t := self._buffers.get(name)) is not None}

    def _has_no_parameters(self) -> bool:
        return not self._was_learned and next(self.parameters(), None) is None

    def _is_fixed(self) -> bool:
        learns = any([tensor.requires_grad for tensor in self._own().values()])
        return not learns and (self._fixed or self._has_no_parameters())

    def _untrained(self) -> dict[str, Tensor]:
        return {name: t for name, t in super()._untrained().items() if name not in self._choices}

    def _values_changed(self) -> None:
        if self._refresh is not None:
            self._refresh(self)

    def _convert(self, fn: Callable[[Tensor], Tensor], recurse: bool) -> None:
        tensors = list(itertools.chain(self.parameters(), self.buffers()))
        exact = {id(t) for t in tensors if t.dtype == widest(t.device) and not t.requires_grad}
        discrete = {id(tensor) for tensor in self._held_choices().values()}
        own = {id(tensor) for tensor in self._own().values()}
        # A bank inside this one looks after its own tensors.
        others = (part for part in self.modules() if isinstance(part, BankState) and part != self)
        inner = {id(tensor) for part in others for tensor in part._own().values()} - own
        narrowed = any(widest(t.device) != torch.float64 for t in self._untrained().values())

        @functools.wraps(fn)
        def convert(tensor: Tensor) -> Tensor:
            if id(tensor) in inner:
                return fn(tensor)
            source = tensor
            if tensor.dtype == torch.float64:
                # A device without float64 refuses it, so see first where the tensor is going.
                probe = torch.empty(0, dtype=torch.float32, device=tensor.device)
                source = tensor.to(widest(fn(probe).device))
            result = fn(source)
            if id(tensor) in discrete and result.dtype != choices.DTYPE:
                return tensor.to(result.device, choices.DTYPE)
            if id(tensor) in exact - discrete and result.dtype != widest(result.device):
                return source.to(result.device).to(widest(result.device))
            return result

        super()._convert(convert, recurse)
        if narrowed:
            self._undo_rounding()

    def _assignments_finished(self, names: tuple[str, ...]) -> None:
        super()._assignments_finished(names)
        self._undo_rounding()
        self._values_changed()
        self._warn_if_replaced("")

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        # Tracers ask for the tensors themselves, and match them by identity.
        for name, held in {} if keep_vars else self._held_choices().items():
            if prefix + name in destination:
                destination[prefix + name] = choices.saved(name, held)

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, metadata: dict[str, Any], *args: Any
    ) -> None:
        own = self._own()
        given = {name: state_dict[prefix + name] for name in own if prefix + name in state_dict}
        given = {name: value for name, value in given.items() if isinstance(value, Tensor)}
        state_dict.update({prefix + name: value for name, value in self._mended(given).items()})
        self._widen_parameters(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, metadata, *args)
        if given:
            self._values_changed()
            self._warn_if_replaced(prefix)

    def _mended(self, given: dict[str, Tensor]) -> dict[str, Tensor]:
        """Return a checkpoint's entries without what averaging or a cast has done to them."""
        present = {name: tensor for name, tensor in self._untrained().items() if name in given}
        found = {name: given[name] for name in present}
        # The present values come last, because a loader may have written into them.
        candidates = itertools.chain(self._originals(), [present])
        known = find_original(found, candidates, self._narrow_dtypes) or found
        entries = {
            name: known[name]
            .detach()
            .to(widest(given[name].device))
            .to(given[name].device, copy=True)
            for name, tensor in present.items()
            if tensor.dtype == widest(tensor.device) and has_values(given[name])
        }
        for name in given.keys() & self._held_choices().keys():
            entries[name] = choices.rounded(name, given[name]).to(choices.DTYPE)
        return entries

    def _widen_parameters(self, state_dict: dict[str, Any], prefix: str) -> None:
        """Keep a designed bank's float64 parameters from being rounded to a new bank's float32."""
        for name, parameter in self.named_parameters():
            wide = getattr(state_dict.get(prefix + name), "dtype", None) == torch.float64
            if wide and not is_sharded(parameter):
                parameter.data = parameter.data.to(widest(parameter.device))
                if parameter.grad is not None:
                    parameter.grad.data = parameter.grad.data.to(parameter.dtype)

    def _warn_if_replaced(self, prefix: str) -> None:
        own = self._own()
        if not self._is_fixed() or not all(map(has_values, own.values())):
            return
        # An average of equal values differs from them in the last bits.
        if not all(is_near(own[name], self._start.get(name, own[name]), 1e-6) for name in own):
            where = f" at {prefix[:-1]!r}" if prefix else ""
            warnings.warn(
                f"the checkpoint holds other filters than the fixed {type(self).__name__}{where} "
                "was built with, and they replace its own; build the model with the checkpoint's "
                "bank, or drop those keys to keep this one",
                stacklevel=3,
            )


def hide(module: nn.Module) -> None:
    """Turn all of a module's tensors into buffers that its `state_dict` leaves out."""
    for part in module.modules():
        saved = part.state_dict(keep_vars=True)
        names = tuple(name for name in saved if "." not in name)
        for name in names:
            delattr(part, name)
            part.register_buffer(name, saved[name].detach(), persistent=False)
        vars(part)["_hidden"] = names


def whole_state(module: nn.Module) -> dict[str, Tensor]:
    """Return what a bank file holds: the state, hidden or not, with a shared tensor only once."""
    state = module.state_dict(keep_vars=True)
    discrete: dict[int, Tensor] = {}
    for path, part in module.named_modules():
        for name in getattr(part, "_hidden", ()):
            state[f"{path}.{name}".lstrip(".")] = getattr(part, name)
        if isinstance(part, BankState):
            discrete |= {
                id(t): choices.rounded(name, t) for name, t in part._held_choices().items()
            }
    unique: dict[int, tuple[str, Tensor]] = {}
    for name, tensor in state.items():
        unique.setdefault(id(tensor), (name, discrete.get(id(tensor), tensor)))
    return dict(unique.values())
