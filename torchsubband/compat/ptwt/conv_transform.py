"""The padded wavelet transforms in one, two and three dimensions."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from . import _levels
from .constants import (
    BoundaryMode,
    WaveletCoeff1d,
    WaveletCoeff2d,
    WaveletCoeffNd,
    WaveletDetailTuple2d,
    WaveletLike,
)

_KEYS = {2: ("ad", "da", "dd"), 3: ("aad", "ada", "add", "daa", "dad", "dda", "ddd")}


def wavedec(
    data: Tensor,
    wavelet: WaveletLike,
    *,
    mode: BoundaryMode = "reflect",
    level: int | None = None,
    axis: int = -1,
) -> list[Tensor]:
    """Return `[cA_n, cD_n, ..., cD_1]` of a signal.

    Args:
        wavelet: A name, anything with a `filter_bank`, four tensors, or a two-channel bank.
        level: How many times to split; by default as often as the filters fit.

    >>> from torchsubband.compat import ptwt
    >>> coeffs = ptwt.wavedec(torch.rand(5, 24), "db2", level=2)
    >>> [c.shape[-1] for c in coeffs], ptwt.waverec(coeffs, "db2").shape
    ([8, 8, 13], torch.Size([5, 24]))
    """
    low, levels = _levels.split(data, wavelet, mode, level, axis, 1)
    return [low, *[detail for (detail,) in levels]]


def waverec(coeffs: WaveletCoeff1d, wavelet: WaveletLike, axis: int = -1) -> Tensor:
    """Invert `wavedec`. An odd length comes back one longer."""
    return _levels.merge(coeffs[0], [(detail,) for detail in coeffs[1:]], wavelet, axis, 1)


def wavedec2(
    data: Tensor,
    wavelet: WaveletLike,
    *,
    mode: BoundaryMode = "reflect",
    level: int | None = None,
    axes: tuple[int, int] = (-2, -1),
) -> WaveletCoeff2d:
    """Return `(cA_n, (cH_n, cV_n, cD_n), ..., (cH_1, cV_1, cD_1))`, with `wavedec`'s options.

    >>> from torchsubband.compat import ptwt
    >>> ptwt.wavedec2(torch.rand(5, 16, 24), "haar", level=2)[-1].horizontal.shape
    torch.Size([5, 8, 12])
    """
    low, levels = _levels.split(data, wavelet, mode, level, axes, 2)
    return (low, *[WaveletDetailTuple2d(h, v, d) for v, h, d in levels])


def waverec2(
    coeffs: WaveletCoeff2d, wavelet: WaveletLike, axes: tuple[int, int] = (-2, -1)
) -> Tensor:
    """Invert `wavedec2`. An odd size comes back one longer."""
    for bands in coeffs[1:]:
        if not isinstance(bands, (tuple, list)) or len(bands) != 3:
            raise ValueError(
                "each level must be a tuple (horizontal, vertical, diagonal), got "
                f"{type(bands).__name__}; fswaverec2 takes dictionaries"
            )
    return _levels.merge(coeffs[0], [(v, h, d) for h, v, d in coeffs[1:]], wavelet, axes, 2)


def wavedec3(
    data: Tensor,
    wavelet: WaveletLike,
    *,
    mode: BoundaryMode = "zero",
    level: int | None = None,
    axes: tuple[int, int, int] = (-3, -2, -1),
) -> WaveletCoeffNd:
    """Return `cA_n` and a dictionary for each level, coarsest first, with `wavedec`'s options.

    >>> from torchsubband.compat import ptwt
    >>> list(ptwt.wavedec3(torch.rand(8, 8, 8), "haar")[-1])
    ['aad', 'ada', 'add', 'daa', 'dad', 'dda', 'ddd']
    """
    low, levels = _levels.split(data, wavelet, mode, level, axes, 3)
    return (low, *[dict(zip(_KEYS[3], bands, strict=True)) for bands in levels])


def waverec3(
    coeffs: WaveletCoeffNd, wavelet: WaveletLike, axes: tuple[int, int, int] = (-3, -2, -1)
) -> Tensor:
    """Invert `wavedec3`. An odd size comes back one longer."""
    return _levels.merge(coeffs[0], [_ordered(d, 3) for d in coeffs[1:]], wavelet, axes, 3)


def fswavedec2(
    data: Tensor,
    wavelet: WaveletLike,
    *,
    mode: BoundaryMode = "reflect",
    level: int | None = None,
    axes: tuple[int, int] = (-2, -1),
) -> WaveletCoeffNd:
    """Return the bands of `wavedec2` in dictionaries, as `"da"`, `"ad"` and `"dd"`."""
    low, levels = _levels.split(data, wavelet, mode, level, axes, 2)
    return (low, *[{"da": da, "ad": ad, "dd": dd} for ad, da, dd in levels])


def fswaverec2(
    coeffs: WaveletCoeffNd, wavelet: WaveletLike, axes: tuple[int, int] = (-2, -1)
) -> Tensor:
    """Invert `fswavedec2`. An odd size comes back one longer."""
    return _levels.merge(coeffs[0], [_ordered(d, 2) for d in coeffs[1:]], wavelet, axes, 2)


def fswavedec3(
    data: Tensor,
    wavelet: WaveletLike,
    *,
    mode: BoundaryMode = "reflect",
    level: int | None = None,
    axes: tuple[int, int, int] = (-3, -2, -1),
) -> WaveletCoeffNd:
    """Return the bands of `wavedec3`, listed with the first axis fastest."""
    low, *levels = wavedec3(data, wavelet, mode=mode, level=level, axes=axes)
    return (low, *[{key[::-1]: bands[key[::-1]] for key in _KEYS[3]} for bands in levels])


def fswaverec3(
    coeffs: WaveletCoeffNd, wavelet: WaveletLike, axes: tuple[int, int, int] = (-3, -2, -1)
) -> Tensor:
    """Invert `fswavedec3`. An odd size comes back one longer."""
    return waverec3(coeffs, wavelet, axes)


def _ordered(bands: Any, ndim: int) -> Sequence[Tensor]:
    keys = _KEYS[ndim]
    if not isinstance(bands, Mapping) or any([key not in bands for key in keys]):
        found = list(bands) if isinstance(bands, Mapping) else type(bands).__name__
        raise ValueError(f"each level must be a dictionary of the bands {keys}, got {found}")
    return [bands[key] for key in keys]
