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

# Up to this many products of taps, filtering both axes at once costs less than a copy of the bands,
# or else than exchanging two of them where they lie.
_TAPS_A_COPY, _TAPS_AN_EXCHANGE = 16, 4
# With fewer samples, the calls of an exchange cost more than any arithmetic.
_SAMPLES_FOR_AN_EXCHANGE = 2**15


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
        _checks.tensor(x)
        learns = torch.is_grad_enabled() and (x.requires_grad or self.bank is not None)
        in_place = is_eager() and not learns and x.numel() >= _SAMPLES_FOR_AN_EXCHANGE
        joined = _joined(waves := self._waves(), _TAPS_AN_EXCHANGE if in_place else _TAPS_A_COPY)
        low, details = decompose(x, joined or waves, 2, self.J, self._engine_mode())
        if not joined:
            details = [_exchange_(d) if in_place else _exchanged(d) for d in details]
        return low.contiguous(), [detail.contiguous() for detail in details]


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
        joined = _joined(waves := self._waves(), _TAPS_A_COPY)
        details = [level if level is None or joined else _exchanged(level) for level in levels]
        return reconstruct(low, details, joined or waves, 2, self._engine_mode())


def _joined(waves: list[Wave], most: int) -> list[Wave]:
    """Return filters of at most so many taps as one 2-D set with cH before cV, or else nothing."""
    down, across = waves[0], waves[-1]
    if not (isinstance(down, Filters) and isinstance(across, Filters)):
        return []
    if down.shape[0] * across.shape[0] > most:
        return []
    taps = across.taps[:, None, None, :] * down.taps[:, :, None]
    return [Filters(taps.flatten(0, 1), down.origin + across.origin)]


def _exchanged(details: Tensor) -> Tensor:
    """Turn cV, cH, cD into cH, cV, cD, or back."""
    first, second, both = details.unbind(-3)
    return torch.stack([second, first, both], -3)


def _exchange_(details: Tensor) -> Tensor:
    first, second = details.select(-3, 0), details.select(-3, 1)
    kept = first.clone()
    first.copy_(second)
    second.copy_(kept)
    return details


def _check_level(level: Tensor | None) -> None:
    if level is not None:
        _checks.tensor(level)
        if level.ndim < 3 or level.shape[-3] != 3:
            raise ValueError(f"each of yh must be (N, C, 3, H, W), got {tuple(level.shape)}")
