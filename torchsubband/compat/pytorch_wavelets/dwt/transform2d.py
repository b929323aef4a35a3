"""The wavelet transform of images."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .... import _checks
from ...._tracing import is_eager
from ....filters import Filters
from ..._pyramid import decompose, reconstruct
from ..._wavelets import Wave
from ._module import WaveletModule, WaveLike, unpack
from .stationary import SWTForward

__all__ = ["DWTForward", "DWTInverse", "SWTForward"]

# Up to this many products of taps, filtering both axes at once costs less than a copy of the bands.
_FEW_TAPS = 16


class DWTForward(WaveletModule):
    """Split `(N, C, H, W)` into `(yl, yh)`.

    `yh` lists each level's cH, cV and cD as `(N, C, 3, H′, W′)`, finest first.

    Args:
        J: How many times to split.
        wave: A name, a `pywt.Wavelet`, a two-channel bank, or the filters `(dec_lo, dec_hi)`.
            Of four filters, the first two run along the width and the others along the height.
        mode: `"zero"`, `"symmetric"`, `"reflect"`, `"periodic"`, or `"periodization"` (`"per"`).

    >>> from torchsubband.compat.pytorch_wavelets import DWTForward
    >>> yl, yh = DWTForward(J=2, wave="haar")(torch.rand(5, 1, 16, 24))
    >>> yl.shape, yh[0].shape
    (torch.Size([5, 1, 4, 6]), torch.Size([5, 1, 3, 8, 12]))
    """

    _ndim, _inverse = 2, False

    def __init__(self, J: int = 1, wave: WaveLike = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)
        self.J = _checks.integer("J", J, 0, _checks.MAX_LEVELS)

    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the lowpass band and the details."""
        waves, ordered = _in_their_order(self._waves())
        low, details = decompose(x, waves, 2, self.J, self._engine_mode())
        return low.contiguous(), [
            d.contiguous() if ordered else _swapped(d, ours=True) for d in details
        ]


class DWTInverse(WaveletModule):
    """Invert `DWTForward`. Filters are given as `(rec_lo, rec_hi)`."""

    _ndim, _inverse = 2, True

    def __init__(self, wave: WaveLike = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)

    def forward(self, coeffs: Sequence[Any]) -> Tensor:
        """Merge `(yl, yh)`. None in `yh` is zeros, and an odd size comes back one longer."""
        low, levels = unpack(coeffs)
        for level in levels:
            _check_level(level)
        waves, ordered = _in_their_order(self._waves())
        details = [level if level is None or ordered else _swapped(level) for level in levels]
        return reconstruct(low, details, waves, 2, self._engine_mode())


def _in_their_order(waves: list[Wave]) -> tuple[list[Wave], bool]:
    """Return short filters as one 2-D set with cH before cV, and whether that was done."""
    down, across = waves[0], waves[-1]
    if not (isinstance(down, Filters) and isinstance(across, Filters)):
        return waves, False
    if down.shape[0] * across.shape[0] > _FEW_TAPS:
        return waves, False
    taps = across.taps[:, None, None, :] * down.taps[:, :, None]
    return [Filters(taps.flatten(0, 1), down.origin + across.origin)], True


def _swapped(details: Tensor, *, ours: bool = False) -> Tensor:
    """Turn cV, cH, cD into cH, cV, cD, or back. `ours` says that nobody else holds the tensor."""
    first, second, both = details.unbind(-3)
    if not (ours and is_eager()) or details.requires_grad:
        return torch.stack([second, first, both], -3).contiguous()
    kept = first.clone()
    first.copy_(second)
    second.copy_(kept)
    return details.contiguous()


def _check_level(level: Tensor | None) -> None:
    if level is not None:
        _checks.tensor(level)
        if level.ndim < 3 or level.shape[-3] != 3:
            raise ValueError(f"each of yh must be (N, C, 3, H, W), got {tuple(level.shape)}")
