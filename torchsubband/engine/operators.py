"""Running a plan, or its transpose, on either path."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._static import static, table
from ..lattice.integer import Vector
from . import borders, plain
from .borders import Extension
from .dispatch import has_memory
from .plan import Plan, Scale
from .stencil import embedded

# Subbands `(batch, bands, *grid)`, whole or cut along the band axis into lowpass and details.
# A pyramid keeps them cut, which saves it a copy at every level.
Bands = tuple[Tensor, ...]


def join(bands: Bands) -> Tensor:
    return bands[0] if len(bands) == 1 else torch.cat(bands, 1)


def as_bands(y: Tensor, cut: bool) -> Bands:
    return tuple(y.split([1, y.shape[1] - 1], 1)) if cut else (y,)


def apply(x: Tensor, taps: Tensor, plan: Plan, *, kernels: bool, cut: bool = False) -> Bands:
    """Run a plan on `(batch, *size)` with `taps` of shape `(bands, count)`."""
    for axis, by in enumerate(plan.extensions):
        x = borders.extend(x, axis + 1, by)
    if kernels and has_memory(x, taps):
        from .kernels import autograd, stencil

        bands = autograd.analysis(stencil.operator(plan.stencil), x, (taps,), cut)
    else:
        bands = as_bands(plain.analysis(x, taps, plan.stencil), cut)
    return _scale(bands, plan)


def apply_transposed(bands: Bands, taps: Tensor, plan: Plan, *, kernels: bool) -> Tensor:
    """Run the transpose of a plan."""
    bands = _scale(bands, plan)
    if kernels and has_memory(*bands, taps):
        from .kernels import autograd, stencil

        x = autograd.synthesis(stencil.operator(plan.stencil), bands, (taps,))
    else:
        x = plain.synthesis(join(bands), taps, plan.stencil)
    for axis, by in enumerate(plan.extensions):
        x = borders.fold(x, axis + 1, by)
    return x


@static
def embed(plan: Plan, before: Vector, after: Vector) -> Plan:
    """Return the same plan on an array with more axes, of sizes `before` and `after`."""
    left, right = (tuple(Extension(n, 0, 0) for n in sizes) for sizes in (before, after))
    scales = tuple((band, axis + len(before), i, weight) for band, axis, i, weight in plan.scales)
    return Plan(left + plan.extensions + right, embedded(plan.stencil, before, after), scales)


def _scale(bands: Bands, plan: Plan) -> Bands:
    if not plan.scales:
        return bands
    scaled, first = [], 0
    for part in bands:
        last = first + int(part.shape[1])
        for axis in _scaled_axes(plan.scales, first, last):
            arguments = (plan.scales, first, last, axis, plan.stencil.grid)
            weights = table(_scale_weights, arguments, part.dtype, part.device)
            # Whatever padding holds, even NaN, must not reach the result.
            part = torch.where(weights == 0, 0, part * weights)
        scaled.append(part)
        first = last
    return tuple(scaled)


@static
def _scaled_axes(scales: tuple[Scale, ...], first: int, last: int) -> Vector:
    return tuple(sorted({axis for band, axis, _, _ in scales if first <= band < last}))


def _scale_weights(
    scales: tuple[Scale, ...], first: int, last: int, axis: int, grid: Vector
) -> NDArray[np.float64]:
    weights = np.ones((last - first, grid[axis]))
    for band, along, index, weight in scales:
        if along == axis and first <= band < last:
            weights[band - first, index] = weight
    return weights.reshape(last - first, *[n if a == axis else 1 for a, n in enumerate(grid)])
