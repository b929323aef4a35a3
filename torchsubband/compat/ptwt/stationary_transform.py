"""The stationary wavelet transform of signals."""

from torch import Tensor

from ... import _checks
from ...engine.frame import resolve_dim
from .. import _stationary
from .._wavelets import per_axis, read_wavelet
from . import _levels
from .constants import WaveletCoeff1d, WaveletLike


def swt(
    data: Tensor, wavelet: WaveletLike, level: int | None = None, axis: int = -1
) -> list[Tensor]:
    """Return `[cA_n, cD_n, ..., cD_1]`, each like `data`, by circular filtering with no scaling.

    Args:
        wavelet: A name, anything with a `filter_bank`, four tensors, or a two-channel bank.
        level: How many times to split; by default as often as 2 divides the length.

    >>> from torchsubband.compat import ptwt
    >>> [c.shape[-1] for c in ptwt.swt(torch.rand(5, 12), "db2")]
    [12, 12, 12]
    """
    waves = per_axis(read_wavelet(wavelet, data, inverse=False), 1)
    if level is None:
        size, level = data.shape[resolve_dim(axis, 1, data.ndim)[0]], 0
        while size and size % 2 ** (level + 1) == 0:
            level += 1
    count = _checks.integer("level", level, 0, _checks.MAX_LEVELS)
    bands = _stationary.decompose(data, waves, 1, count, "periodization", axis)[::-1]
    stacked = _levels.band_axis(data, axis, 1)
    return [bands[0][0] if bands else data, *[detail.squeeze(stacked) for _, detail in bands]]


def iswt(coeffs: WaveletCoeff1d, wavelet: WaveletLike, axis: int = -1) -> Tensor:
    """Invert `swt`."""
    low, stacked = coeffs[0], _levels.band_axis(coeffs[0], axis, 1)
    waves = per_axis(read_wavelet(wavelet, low, inverse=True), 1)
    details = [_levels.join((detail,), stacked) for detail in coeffs[:0:-1]]
    return _stationary.reconstruct(low, details, waves, 1, axis)
