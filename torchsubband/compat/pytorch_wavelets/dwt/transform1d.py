"""The wavelet transform of signals."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from .... import _checks
from ..._pyramid import decompose, reconstruct
from ._module import WaveletModule, WaveLike, unpack


class DWT1DForward(WaveletModule):
    """Split `(N, C, L)` into `(yl, yh)`, where `yh` lists each level's `(N, C, L′)`, finest first.

    Args:
        J: How many times to split.
        wave: A name, a `pywt.Wavelet`, the filters `(dec_lo, dec_hi)`, or a two-channel bank.
        mode: `"zero"`, `"symmetric"`, `"reflect"`, `"periodic"`, or `"periodization"` (`"per"`).

    >>> from torchsubband.compat.pytorch_wavelets import DWT1DForward
    >>> yl, yh = DWT1DForward(J=2, wave="db2")(torch.rand(5, 3, 24))
    >>> yl.shape, yh[0].shape
    (torch.Size([5, 3, 8]), torch.Size([5, 3, 13]))
    """

    _ndim, _inverse = 1, False

    def __init__(self, J: int = 1, wave: WaveLike = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)
        self.J = _checks.integer("J", J, 0, _checks.MAX_LEVELS)

    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the lowpass band and the details."""
        low, details = decompose(x, self._waves(), 1, self.J, self._engine_mode())
        return low.contiguous(), [detail.squeeze(-2).contiguous() for detail in details]


class DWT1DInverse(WaveletModule):
    """Invert `DWT1DForward`. Filters are given as `(rec_lo, rec_hi)`."""

    _ndim, _inverse = 1, True

    def __init__(self, wave: WaveLike = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)

    def forward(self, coeffs: Sequence[Any]) -> Tensor:
        """Merge `(yl, yh)`. None in `yh` is zeros, and an odd length comes back one longer."""
        low, levels = unpack(coeffs)
        details = [None if level is None else level.unsqueeze(-2) for level in levels]
        return reconstruct(low, details, self._waves(), 1, self._engine_mode())
