"""`WaveletModule`: filters kept in the buffers that pytorch_wavelets' checkpoints hold."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, TypeAlias

import torch
from torch import Tensor

from ...._modes import call_mode, read_mode
from ....banks import Bank
from ....banks.parts.filter_arrays import centred, listed_arrays, stack_pair, tabulated
from ....banks.parts.restorable import first_values, has_values
from ....banks.parts.rounding import Values
from ....filters import Filters
from ....transforms.depth import filter_lengths
from ....zoo import to_pywt
from ..._fixed import FixedFilters
from ..._wavelets import Wave, named_filters, per_axis

WaveLike: TypeAlias = str | Bank | Sequence[Any] | Any

# Checkpoints are cast as far down as bfloat16, so filters are compared in their own precision.
_ULPS = 4


class WaveletModule(FixedFilters):
    """One direction of a wavelet, along `_ndim` axes.

    The buffers hold the reversed analysis filters, or else the synthesis filters, and are what
    runs. Given a bank, the bank runs, and the buffers follow it whenever they are saved.
    """

    _ndim: ClassVar[int]
    _inverse: ClassVar[bool]
    # Whether the pair named "col" runs along the width, as it does in the decimated transform.
    _first_pair_last = True
    # Whether the bank's filters have to be padded to lie as a wavelet's do, and as the buffers say.
    _off_centre = False
    bank: Bank | None

    def __init__(self, wave: WaveLike, mode: str) -> None:
        super().__init__()
        self.mode = mode
        self._engine_mode()
        self.register_module("bank", wave if isinstance(wave, Bank) else None)
        for name, taps in self._buffers_of(wave).items():
            self.register_buffer(name, taps.to(self._dtype()))
        if isinstance(wave, Bank):
            lengths = [pair.shape[1] for pair in self._pairs(wave)]
            self._off_centre = sorted(lengths) != sorted(filter_lengths(wave))

    def extra_repr(self) -> str:
        return ", ".join(f"{key}={vars(self)[key]!r}" for key in ("J", "mode") if key in vars(self))

    def _engine_mode(self) -> str:
        mode = read_mode(self.mode, self._ndim)
        if mode != call_mode(mode) or mode == "mirror":
            raise ValueError(f"mode={mode!r} is not provided here; use torchsubband.Pyramid")
        return call_mode(mode)

    def _names(self) -> list[tuple[str, str]]:
        """Return the names of each pair of buffers."""
        letter = "g" if self._inverse else "h"
        suffixes = ("",) if self._ndim == 1 else ("_col", "_row")
        return [(f"{letter}0{suffix}", f"{letter}1{suffix}") for suffix in suffixes]

    def _waves(self) -> list[Wave]:
        """Return what filters each axis, in the order of the axes."""
        if self.bank is not None and self._off_centre:
            factors = [_centred_side(part, self._inverse) for part in self.bank._axis_factors()]
            return [*factors] * (self._ndim // len(factors))
        if self.bank is not None:
            return per_axis(self.bank, self._ndim)
        # Of an odd length, the inverse has its extra tap on the other side.
        pairs = [
            (pair.flip(1), int(pair.shape[1]) + self._inverse) for pair in self._stored_pairs()
        ]
        return [Filters(taps, -(length // 2)) for taps, length in pairs]

    def _stored_pairs(self) -> list[Tensor]:
        """Return the buffers as `(2, length)`, in the order of the axes."""
        pairs = [stack_pair([self._unrounded(n) for n in names]) for names in self._names()]
        return pairs[::-1] if self._first_pair_last else pairs

    def _buffers_of(self, wave: WaveLike) -> dict[str, Tensor]:
        pairs = self._pairs(wave)
        shapes = [(1, 1, -1)] if self._ndim == 1 else [(1, 1, -1, 1), (1, 1, 1, -1)]
        return {
            name: (taps if self._inverse else taps.flip(0)).detach().reshape(shapes[i]).clone()
            for i, names in enumerate(self._names())
            for name, taps in zip(names, pairs[i % len(pairs)], strict=True)
        }

    def _pairs(self, wave: WaveLike) -> list[Tensor]:
        """Return the filters of this direction, for all axes or in the order of the buffers."""
        if isinstance(wave, Bank):
            per_axis(wave, self._ndim)
            factors = wave._axis_factors()[:: -1 if self._first_pair_last else 1]
            if any(factor.lattice.ndim > 1 for factor in factors):
                raise ValueError(
                    "these modules keep a pair of filters for each axis, and this "
                    f"{type(wave).__name__} is not separable; use torchsubband.Pyramid"
                )
            return [self._pairs(to_pywt(factor))[0] for factor in factors]
        arrays = list(named_filters(wave)) if isinstance(wave, str) else listed_arrays(wave)
        if arrays is not None and (isinstance(wave, str) or hasattr(wave, "filter_bank")):
            arrays = arrays[2:] if self._inverse else arrays[:2]
        if arrays is None or len(arrays) not in (2, 2 * self._ndim):
            raise ValueError(
                "wave must be a name, a pywt.Wavelet, a bank, or a lowpass and a highpass filter "
                f"for all axes or for each, got {wave!r}"
            )
        return [stack_pair(arrays[i : i + 2]) for i in range(0, len(arrays), 2)]

    def _originals(self) -> Iterator[Values]:
        yield from super()._originals()
        # A checkpoint may hold another wavelet than this was built with.
        for taps in tabulated(getattr(self, self._names()[0][0]).numel()):
            yield self._buffers_of(taps[2:] if self._inverse else taps[:2])

    def _follow_bank(self) -> None:
        """Set the buffers to the bank's present filters."""
        if self.bank is not None and all(map(has_values, (*self.parameters(), *self.buffers()))):
            with torch.no_grad():
                for name, taps in self._buffers_of(self.bank).items():
                    getattr(self, name).copy_(taps)

    def _save_to_state_dict(self, *args: Any, **kwargs: Any) -> None:
        self._follow_bank()
        super()._save_to_state_dict(*args, **kwargs)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        """Take a checkpoint of fixed filters for a bank, provided that they are the bank's."""
        if self.bank is not None and not any(k.startswith(f"{prefix}bank.") for k in state_dict):
            with first_values(self.bank.modules()):
                own, state = self._buffers_of(self.bank), self.bank.state_dict()
            stored = {
                name: state_dict[prefix + name] for name in own if prefix + name in state_dict
            }
            if others := [name for name in stored if not same_taps(stored[name], own[name])]:
                args[-1].append(
                    f"{prefix}{others[0]} in the checkpoint is not a filter of this module's bank; "
                    "build the module with a wavelet's name, load, and then call unfreeze"
                )
            if stored:
                state_dict.update({f"{prefix}bank.{key}": value for key, value in state.items()})
        super()._load_from_state_dict(state_dict, prefix, *args)


def _centred_side(bank: Bank, inverse: bool) -> Filters:
    """Return the analysis or the reversed synthesis filters, padded as `to_pywt` pads them."""
    sides = [bank.analysis_filters(), bank.synthesis_filters().reversed()]
    half = max([max(-side.origin[0], side.origin[0] + side.shape[0]) for side in sides])
    side = sides[int(inverse)]
    margins = (half + side.origin[0], half - side.origin[0] - side.shape[0])
    return centred(torch.nn.functional.pad(side.taps, margins))


def same_taps(stored: Tensor, exact: Tensor) -> bool:
    """Whether `stored` is `exact`, but for rounding to its own dtype or to float32."""
    if stored.shape != exact.shape:
        return False
    tolerance = _ULPS * max(torch.finfo(stored.dtype).eps, torch.finfo(torch.float32).eps)
    return bool((stored.detach().cpu().double() - exact.cpu()).abs().max() <= tolerance)


def unpack(coeffs: Sequence[Any]) -> tuple[Tensor, list[Tensor | None]]:
    """Return `yl` and `yh`, after checking that they are a tensor and a list."""
    if len(coeffs) != 2 or isinstance(coeffs, Tensor) or isinstance(coeffs[1], Tensor):
        raise TypeError("coeffs must be (yl, yh), where yh is a list with an entry for each level")
    return coeffs[0], list(coeffs[1])
