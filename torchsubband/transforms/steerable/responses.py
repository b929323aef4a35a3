"""The steerable pyramid's frequency responses, whose squares add up to one by their form."""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import table, widest
from ..._tracing import is_eager
from ...lattice.integer import Vector
from . import spectra

# The linear pieces of a learned transition, over its octave.
PIECES = 16
# Fixed responses take as long to make as to apply, so the last few are kept, up to this size.
_MOST_KEPT_PIXELS = 2**20


class Setting(NamedTuple):
    """All that fixed responses depend on. Those of the synthesis are conjugated."""

    levels: int
    orientations: int
    complex: bool
    size: Vector
    synthesis: bool
    dtype: torch.dtype
    device: torch.device


class Responses(NamedTuple):
    """Each is `(bands, *grid, 2)`, with real bands packed two by two.

    A level's lowpass is on the next grid. It is real, and held in both places of a pair.
    """

    residual: Tensor
    bands: list[Tensor]
    lows: list[Tensor]


def responses(setting: Setting, radial: Tensor | None, angular: Tensor | None) -> Responses:
    """Return the responses, classical or of these parameters."""
    if radial is None and is_eager() and math.prod(setting.size) <= _MOST_KEPT_PIXELS:
        return _kept(setting)
    return _build(setting, radial, angular)


@functools.lru_cache(maxsize=4)
def _kept(setting: Setting) -> Responses:
    # Responses first needed under inference mode must still serve training later.
    with torch.inference_mode(False):
        return _build(setting, None, None)


def _build(setting: Setting, radial: Tensor | None, angular: Tensor | None) -> Responses:
    count, grid, bands, lows = setting.orientations, setting.size, [], []
    cos, sin = table(_directions, (count,), setting.dtype, setting.device).unbind(0)
    down, across, radius = _plane(grid, setting)
    first = _phase(radius, 0, radial)
    for j in range(1, setting.levels + 1):
        ring = _phase(radius, j, radial).sin()
        cosines = cos * (across / radius) + sin * (down / radius)
        shape = _angular(cosines, None if angular is None else angular[j - 1])
        gains = shape * (ring * first.cos() if j == 1 else ring)
        if setting.complex:
            gains = gains * (1 + cosines.sign()).sqrt()
        bands.append(_complex_gains(gains, 1 - count, setting.complex, setting.synthesis))
        grid = spectra.halved(grid)
        down, across, radius = _plane(grid, setting)
        low = _phase(radius, j, radial).cos()
        lows.append(spectra.paired(low, low))
    return Responses(spectra.packed(first.sin().unsqueeze(0)), bands, lows)


def _plane(grid: Vector, setting: Setting) -> tuple[Tensor, Tensor, Tensor]:
    """Return the frequency along each axis and its modulus, as fractions of the image's π."""
    axes = [
        spectra.bins(count, 0, setting.device).to(setting.dtype) * 2 / size
        for count, size in zip(grid, setting.size, strict=True)
    ]
    down, across = axes[0].unsqueeze(1), axes[1]
    radius = (down.square() + across.square()).sqrt()
    return down, across, radius.clamp(min=2.0 ** -(setting.levels + 2))


def _phase(radius: Tensor, j: int, radial: Tensor | None) -> Tensor:
    """Return an angle that rises from 0 to π/2 over the octave below `2⁻ʲ`."""
    place = (radius.log2() + (j + 1)).clamp(0, 1)
    if radial is None:
        return math.pi / 2 * place
    steps = radial[j].to(widest(place.device)).softmax(0)
    piece = (place * PIECES).floor().clamp(max=PIECES - 1)
    index = piece.long().flatten()
    start, step = [
        values.to(place.dtype).index_select(0, index).view_as(place)
        for values in (steps.cumsum(0) - steps, steps)
    ]
    return math.pi / 2 * (start + step * (place * PIECES - piece))


def _angular(cosines: Tensor, offsets: Tensor | None) -> Tensor:
    """Return `Σ c_m·cos mθ`, scaled so that the squares of all orientations add up to one."""
    count, device = int(cosines.shape[0]), cosines.device
    if offsets is None:
        scale = math.sqrt(4 ** (count - 1) / (count * math.comb(2 * count - 2, count - 1)))
        power: Tensor = cosines ** (count - 1)
        return scale * power
    classical, powers = table(_harmonics, (count,), widest(device), device).unbind(0)
    weights = classical + offsets.to(classical.dtype)
    weights = (weights * (powers * weights.square()).sum().rsqrt()).to(cosines.dtype)
    # Chebyshev's recurrence, in steps of two.
    double = 4 * cosines.square() - 2
    earlier, wave = (double / 2, torch.ones_like(cosines)) if count % 2 else (cosines, cosines)
    total = weights[0] * wave
    for m in range(1, (count + 1) // 2):
        earlier, wave = wave, double * wave - earlier
        total = total + weights[m] * wave
    return total


def _complex_gains(gains: Tensor, quarters: int, complex: bool, conjugate: bool) -> Tensor:
    """Multiply real gains by a power of i, which makes them the responses of real filters."""
    pairs = spectra.paired(gains, torch.zeros_like(gains)) if complex else spectra.packed(gains)
    real, imaginary = pairs.unbind(-1)
    for _ in range(quarters % 4):
        real, imaginary = -imaginary, real
    return spectra.paired(real, -imaginary if conjugate else imaginary)


def _directions(count: int) -> NDArray[np.float64]:
    angles = np.pi * np.arange(count).reshape(-1, 1, 1) / count
    return np.stack([np.cos(angles), np.sin(angles)])


def _harmonics(count: int) -> NDArray[np.float64]:
    """Return the `c_m` of the classical response, and the power of each `cos mθ` in all bands."""
    orders = range((count - 1) % 2, count, 2)
    powers = np.array([count / (2 if m else 1) for m in orders])
    weights = np.array([math.comb(count - 1, (count - 1 - m) // 2) for m in orders]) / powers
    return np.stack([weights / np.sqrt(powers @ weights**2), powers])
