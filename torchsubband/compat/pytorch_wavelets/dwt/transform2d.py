"""The wavelet transform of images."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .... import _checks
from ..._pyramid import decompose, reconstruct
from ._module import WaveletModule, WaveLike, unpack
from .stationary import SWTForward

__all__ = ["DWTForward", "DWTInverse", "SWTForward"]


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
        low, details = decompose(x, self._waves(), 2, self.J, self._engine_mode())
        return low.contiguous(), [_swapped(detail) for detail in details]


class DWTInverse(WaveletModule):
    """Invert `DWTForward`. Filters are given as `(rec_lo, rec_hi)`."""

    _ndim, _inverse = 2, True

    def __init__(self, wave: WaveLike = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)

    def forward(self, coeffs: Sequence[Any]) -> Tensor:
        """Merge `(yl, yh)`. None in `yh` is zeros, and an odd size comes back one longer."""
        low, levels = unpack(coeffs)
        details = [None if level is None else _swapped(level) for level in levels]
        return reconstruct(low, details, self._waves(), 2, self._engine_mode())


def _swapped(details: Tensor) -> Tensor:
    """Turn cV, cH, cD into cH, cV, cD, or back."""
    _checks.tensor(details)
    if details.ndim < 3 or details.shape[-3] != 3:
        raise ValueError(f"each of yh must be (N, C, 3, H, W), got {tuple(details.shape)}")
    first, second, both = details.unbind(-3)
    return torch.stack([second, first, both], -3).contiguous()
