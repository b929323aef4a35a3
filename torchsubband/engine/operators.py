"""Running a plan, or its transpose, on either path."""

import math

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
# The taps `(bands, count)` and the plan of each factor of a separable product.
Taps = tuple[Tensor, ...]
Plans = tuple[Plan, ...]


def join(bands: Bands) -> Tensor:
    return bands[0] if len(bands) == 1 else torch.cat(bands, 1)


def as_bands(y: Tensor, cut: bool) -> Bands:
    return tuple(y.split([1, y.shape[1] - 1], 1)) if cut else (y,)


def apply(x: Tensor, taps: Tensor, plan: Plan, *, kernels: bool, cut: bool = False) -> Bands:
    """Run a plan on `(batch, *size)` with `taps` of shape `(bands, count)`."""
    return analysis(x, (taps,), (plan,), kernels, cut)


def apply_transposed(bands: Bands, taps: Tensor, plan: Plan, *, kernels: bool) -> Tensor:
    """Run the transpose of a plan."""
    return synthesis(bands, (taps,), (plan,), kernels)


def analysis(x: Tensor, taps: Taps, plans: Plans, kernels: bool, cut: bool = False) -> Bands:
    """Run the separable product of plans, each on its own run of axes."""
    if kernels and has_memory(x, *taps):
        from .kernels import autograd

        return autograd.analysis(x, taps, plans, cut)
    batch, count = x.shape[0], math.prod([factor.shape[0] for factor in taps])
    for factor, plan in zip(taps, _embedded(plans), strict=True):
        for axis, by in enumerate(plan.extensions):
            x = borders.extend(x, axis + 1, by)
        x = _scale((plain.analysis(x, factor, plan.stencil),), plan)[0].flatten(0, 1)
    return as_bands(x.unflatten(0, (batch, count)), cut)


def synthesis(bands: Bands, taps: Taps, plans: Plans, kernels: bool) -> Tensor:
    """Run the transpose of `analysis`."""
    if kernels and has_memory(*bands, *taps):
        from .kernels import autograd

        return autograd.synthesis(bands, taps, plans)
    x = join(bands).flatten(0, 1)
    for factor, plan in zip(taps[::-1], _embedded(plans)[::-1], strict=True):
        y = x.unflatten(0, (x.shape[0] // factor.shape[0], factor.shape[0]))
        x = plain.synthesis(_scale((y,), plan)[0], factor, plan.stencil)
        for axis, by in enumerate(plan.extensions):
            x = borders.fold(x, axis + 1, by)
    return x


@static
def _embedded(plans: Plans) -> Plans:
    """Return each plan on the whole array, as it is once the earlier plans have run."""
    grids = [plan.stencil.grid for plan in plans]
    sizes = [tuple(by.size for by in plan.extensions) for plan in plans]
    return tuple(embed(p, sum(grids[:i], ()), sum(sizes[i + 1 :], ())) for i, p in enumerate(plans))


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
