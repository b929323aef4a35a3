"""`cwt`, with the numbers of PyWavelets.

PyWavelets resamples the wavelet's integral for each scale, convolves, and takes differences. That
is one filter a scale, so here all scales share the FFTs of the signal's blocks.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pywt
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ...engine.frame import resolve_dim
from ...metrics.common import fast_size

_LEAST_BLOCK = 1024
# A CPU takes only so many scales at a time that their spectra stay in its cache.
_CACHED_SAMPLES = 2**16


class _Table(NamedTuple):
    """A wavelet's conjugated integral, as bytes so that it can be a key, and its sampling."""

    integral: bytes
    is_complex: bool
    step: float
    width: float
    center: float


def cwt(
    data: Tensor,
    scales: NDArray[Any] | Tensor | Sequence[float] | float,
    wavelet: Any,
    sampling_period: float = 1.0,
    precision: int = 12,
    *,
    axis: int = -1,
) -> tuple[Tensor, NDArray[np.float64]]:
    """Return the continuous wavelet transform `(scales, *data.shape)`, and each scale's frequency.

    The numbers are those of `pywt.cwt` on float64 data, in the precision of `data`, and have its
    gradient. `ContinuousWavelet` is the transform that learns and inverts.

    Args:
        wavelet: A `pywt.ContinuousWavelet`, or its name.
        sampling_period: The time between samples, which scales the frequencies only.
        precision: The wavelet is tabulated at 2^precision points. Raise it for scales above 30.

    >>> from torchsubband.compat import ptwt
    >>> c, frequencies = ptwt.cwt(torch.arange(8.0), [2, 4], "mexh")
    >>> c.shape, round(c[0, 0].item(), 4), frequencies.tolist()
    (torch.Size([2, 8]), -2.3874, [0.125, 0.0625])
    """
    _checks.tensor(data)
    [axis] = resolve_dim(axis, 1, data.ndim)
    if not data.numel():
        raise ValueError(f"data must not be empty, got shape {tuple(data.shape)}")
    sizes = np.atleast_1d(
        np.array(scales.tolist() if isinstance(scales, Tensor) else scales, float)
    )
    if sizes.ndim != 1 or not sizes.size or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(f"scales must be a flat list of positive numbers, got {scales!r}")
    period = _checks.number("sampling_period", sampling_period, 0)
    tabulate = _tabulate_named if isinstance(wavelet, str) else _tabulate
    table = tabulate(wavelet, _checks.integer("precision", precision, 1, 24))
    is_float = data.is_floating_point() or data.is_complex()
    dtype = torch.promote_types(data.dtype, torch.float32) if is_float else torch.float64
    signals = data.movedim(axis, -1).to(dtype)
    result = _correlate(signals.reshape(-1, signals.shape[-1]), table, tuple(sizes.tolist()))
    result = result.unflatten(1, (1, *signals.shape[:-1])).squeeze(1)
    return result.movedim(-1, axis).contiguous(), table.center / sizes / period


def _correlate(x: Tensor, table: _Table, scales: tuple[float, ...]) -> Tensor:
    """Filter `(batch, T)` by overlapping blocks, into `(scales, batch, T)`."""
    size, is_real = x.shape[1], not (table.is_complex or x.is_complex())
    _checks.tap_count("the longest wavelet", int(max(scales) * table.width))
    # Taps further than this from the centre do not exist, or meet only the zeros outside x.
    reach = min(int(max(scales) * table.width) // 2 + 2, _power_of_two(size))
    block = _power_of_two(max(8 * reach, _LEAST_BLOCK))
    if size + reach <= block:
        # In a single block, the same zeros serve both ends.
        [block], hop = fast_size((max(size, reach + 1) + reach,)), size
        blocks = torch.nn.functional.pad(x, (reach, block - reach - size)).unsqueeze(1)
    else:
        hop = block - 2 * reach
        blocks = torch.nn.functional.pad(x, (reach, reach + -size % hop)).unfold(1, block, hop)
    spectra = torch.fft.rfft(blocks) if is_real else torch.fft.fft(blocks)
    responses = torch.from_numpy(_responses(table, scales, reach, block, is_real))
    responses = responses.to(spectra.dtype).to(spectra.device)[:, None, None]
    together = max(_CACHED_SAMPLES // spectra.numel(), 1) if x.is_cpu else len(scales)
    parts = []
    for some in responses.split(together):
        products = some * spectra
        filtered = torch.fft.irfft(products, block) if is_real else torch.fft.ifft(products)
        parts.append(filtered[..., reach : reach + hop].flatten(2)[..., :size])
    return torch.cat(parts)


@functools.lru_cache(maxsize=4)
def _responses(
    table: _Table, scales: tuple[float, ...], reach: int, block: int, is_real: bool
) -> NDArray[np.complex128]:
    """Return the DFT of each scale's filter, cut to `reach` on both sides."""
    integral = np.frombuffer(table.integral, complex if table.is_complex else float)
    filters = np.zeros((len(scales), block), integral.dtype)
    for row, scale in zip(filters, scales, strict=True):
        # In this very form, since rounding decides on which side of an integer a quotient falls.
        places = (np.arange(scale * table.width + 1) / (scale * table.step)).astype(int)
        samples = integral[places[places < len(integral)]]
        if len(samples) < 2:
            raise ValueError(f"the scale {scale} is too small: its wavelet is under two samples")
        taps = np.sqrt(scale) * np.diff(samples, prepend=0, append=0)
        lags = (len(samples) + 1) // 2 - np.arange(len(taps))
        row[lags[abs(lags) <= reach]] = taps[abs(lags) <= reach]
    return np.fft.rfft(filters) if is_real else np.fft.fft(filters)


def _tabulate(wavelet: Any, precision: int) -> _Table:
    if not isinstance(wavelet, pywt.ContinuousWavelet):
        raise TypeError(
            f"wavelet must be a pywt.ContinuousWavelet or its name, got {type(wavelet).__name__}; "
            "to learn one, use torchsubband.ContinuousWavelet(scales, trainable=True)"
        )
    integral, times = pywt.integrate_wavelet(wavelet, precision=precision)
    is_complex, times = np.iscomplexobj(integral), times.astype(float)
    values = np.conj(integral).astype(complex if is_complex else float)
    center = float(pywt.central_frequency(wavelet, precision))
    return _Table(values.tobytes(), is_complex, times[1] - times[0], times[-1] - times[0], center)


@functools.lru_cache(maxsize=8)
def _tabulate_named(name: str, precision: int) -> _Table:
    if name in pywt.wavelist(kind="discrete"):
        raise ValueError(f"{name!r} is a discrete wavelet; use one such as 'morl' or 'cmor1.5-1.0'")
    return _tabulate(pywt.ContinuousWavelet(name), precision)


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
