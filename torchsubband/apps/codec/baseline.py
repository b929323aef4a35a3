"""Simoncelli's subband coder (1988), the baseline: it measures a rate and writes no file."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...transforms import Pyramid

Floats = NDArray[np.float64]


class Result(NamedTuple):
    """A decoded signal, its entropy in bits a sample, and the allocation's θ."""

    decoded: Tensor
    rate: float
    threshold: float


def allocate(variances: Floats, shares: Floats, rate: float) -> tuple[Floats, float]:
    """Return the bands' rates `max(0, ½·log₂(σ²/θ))` whose weighted sum is `rate`, and θ."""

    def rates(threshold: float) -> Floats:
        return 0.5 * np.log2(np.maximum(variances / threshold, 1))

    threshold = _solve(lambda value: float(shares @ rates(value)), rate, float(variances.max()))
    return rates(threshold), threshold


def code(x: Tensor, pyramid: Pyramid, rate: float, *, one_step: bool = False) -> Result:
    """Quantise each band uniformly about its mean, to the entropy that its variance earns it.

    Side information is not counted, and the bank is taken to be orthogonal.

    Args:
        x: One signal, with no leading axes.
        rate: The first-order entropy to reach, in bits a sample.
        one_step: Use the same step for all bands instead, as the real codec does.
    """
    if x.ndim != pyramid.ndim or not rate > 0:
        raise ValueError(
            f"x must have {pyramid.ndim} axes and rate must be positive, got {x.ndim} and {rate}"
        )
    with torch.no_grad():
        c = pyramid(x.double()).map(torch.clone)
    bands = [band.numpy() for band in (c.low, *(band for level in c.details for band in level))]
    shares = np.array([band.size / x.numel() for band in bands])
    rates, threshold = allocate(np.array([band.var() for band in bands]), shares, rate)
    if one_step:
        steps = [_step(bands, shares, rate)] * len(bands)
    else:
        pairs = zip(bands, rates, strict=True)
        steps = [
            _step([band], np.ones(1), bits) if bits else _widest([band]) for band, bits in pairs
        ]
    reached = float(shares @ [_entropy(*pair) for pair in zip(bands, steps, strict=True)])
    for band, step in zip(bands, steps, strict=True):
        band[...] = band.mean() + step * _quantize(band, step)
    with torch.no_grad():
        return Result(pyramid.inverse(c), reached, threshold)


def _quantize(band: Floats, step: float) -> Floats:
    indices: Floats = np.rint((band - band.mean()) / step)
    return indices


def _entropy(band: Floats, step: float) -> float:
    shares = np.unique(_quantize(band, step), return_counts=True)[1] / band.size
    return float(-shares @ np.log2(shares))


def _widest(bands: list[Floats]) -> float:
    """Return a step that turns every band into its mean."""
    return 2 * max(float(np.ptp(band)) for band in bands) + 1e-9


def _step(bands: list[Floats], shares: Floats, rate: float) -> float:
    def entropy(step: float) -> float:
        return float(shares @ [_entropy(band, step) for band in bands])

    return _solve(entropy, rate, _widest(bands))


def _solve(falling: Callable[[float], float], target: float, largest: float) -> float:
    """Bisect the logarithm of the argument at which a falling function meets `target`."""
    high = max(largest, 1e-9)
    low = high * 2.0**-48
    for _ in range(32):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if falling(middle) > target else (low, middle)
    return high
