"""Removing hiss from sound, whose energy gathers in patches of time and frequency."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from ... import _checks
from ...banks import CosineBank
from .noise import in_noise_units

_HOP_SECONDS = 0.024
_SHIFTS = 4
# A coefficient is dropped where the power around it is below this many times the noise's.
_MARGIN = 1.5
# The side of the tiles whose power is measured, and the share of them taken to hold only noise.
_TILE, _QUIET = 8, 0.1


def denoise_sound(x: Tensor, sample_rate: float, sigma: float | Tensor | None = None) -> Tensor:
    """Return sounds `(..., T)` without their white noise. Each is denoised alone.

    Each coefficient of an MDCT with a hop of about 24 ms is scaled by `max(0, 1 − 1.5σ²/p)`, where
    p is the mean power of the 3×3 coefficients around it. Four shifts of the MDCT are averaged.

    Args:
        sample_rate: In Hz.
        sigma: The noise's standard deviation, as in `denoise`. None reads it off the quietest tenth
            of the time-frequency plane, since a sound's own energy misleads `estimate_noise`.

    >>> tone = torch.sin(0.3 * torch.arange(8000))
    >>> noisy = tone + 0.1 * torch.randn(8000)
    >>> bool((tsb.apps.denoise_sound(noisy, 8000) - tone).std() < 0.04)
    True
    """
    bank = _mdct(sample_rate)

    def shrink(signals: Tensor) -> Tensor:
        total = torch.zeros_like(signals)
        for shift in range(0, bank.bands, bank.bands // _SHIFTS):
            shifted = functional.pad(signals, (shift, 0))
            y = bank(shifted, mode="zero")
            power = functional.avg_pool2d(y.square(), 3, 1, 1, count_include_pad=False)
            y = y * (1 - _MARGIN / power.clamp(min=_MARGIN))
            total += bank.inverse(y, shifted.shape, mode="zero")[:, shift:]
        return total / _SHIFTS

    return in_noise_units(shrink, x, noise_floor(x, sample_rate) if sigma is None else sigma, 1)


@torch.no_grad()
def noise_floor(x: Tensor, sample_rate: float) -> Tensor:
    """Return the σ of white noise in each sound of `(..., T)`, from its quietest tiles."""
    from scipy import special

    _checks.tensor(x)
    y = _mdct(sample_rate)(x if x.dtype == torch.float64 or x.is_complex() else x.float()).abs()
    # The first and last frames meet the jump from one end to the other.
    y = y[..., 1:-1] if y.shape[-1] > 2 else y
    frames = min(_TILE, y.shape[-1])
    planes = y.reshape(-1, *y.shape[-2:])
    tiles = functional.avg_pool2d(planes.square(), (_TILE, frames)).flatten(1)
    # Digital silence says nothing of the noise elsewhere, nor does a tile that is partly silent.
    is_live = functional.max_pool2d(-planes.unflatten(1, (-1, _TILE)).amax(2), (1, frames)) < 0
    levels = tiles.new_zeros(len(tiles))
    for i, (powers, live) in enumerate(zip(tiles, is_live.flatten(1), strict=True)):
        if live.any():
            levels[i] = powers[live].kthvalue(math.ceil(_QUIET * int(live.sum()))).values
    # In pure noise a tile's power follows a gamma law, whose quantile lies this far below its mean.
    shape = _TILE * frames / 2
    return (levels * float(shape / special.gammaincinv(shape, _QUIET))).sqrt().view(x.shape[:-1])


def _mdct(sample_rate: float) -> CosineBank:
    hop = _HOP_SECONDS * _checks.number("sample_rate", sample_rate, 0)
    return CosineBank(2 ** min(max(round(math.log2(hop)), 5), 14)).requires_grad_(False)
