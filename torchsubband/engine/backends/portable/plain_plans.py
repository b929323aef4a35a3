"""Separable products of plans on the plain path, one factor after another."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...._static import sizes, static, table
from ....lattice.integer import Vector
from ...geometry import borders
from ...geometry.borders import Extension
from ...geometry.plan import Plan, Scale
from ...geometry.stencil import embedded
from . import plain

# Subbands `(batch, bands, *grid)`, whole or cut along the band axis into lowpass and details.
# A pyramid keeps them cut, which saves it a copy at every level.
Bands = tuple[Tensor, ...]
# The taps `(bands, count)` and the plan of each factor of a separable product.
Taps = tuple[Tensor, ...]
Plans = tuple[Plan, ...]


def join(bands: Bands) -> Tensor:
    return bands[0] if len(bands) == 1 else torch.cat(bands, 1)


def as_bands(y: Tensor, cut: bool) -> Bands:
    return (y[:, :1], y[:, 1:]) if cut else (y,)


def analysis(plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
    batch, count = x.shape[0], math.prod([factor.shape[0] for factor in taps])
    for factor, plan in zip(taps, _embedded(plans), strict=True):
        x = _split(_extend(x, plan), factor, plan)
    return as_bands(x.unflatten(0, (batch, count)), cut)


def synthesis(plans: Plans, bands: Bands, taps: Taps) -> Tensor:
    x = join(bands).flatten(0, 1)
    for factor, plan in zip(taps[::-1], _embedded(plans)[::-1], strict=True):
        x = _merge(_banded(x, factor, plan), factor, plan)
    return x


def tap_gradient(plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
    """Return the derivative of ⟨analysis(x), bands⟩ by each factor's taps."""
    plans = _embedded(plans)
    inputs = [_extend(x, plans[0])]
    for i, plan in enumerate(plans[1:]):
        inputs.append(_extend(_split(inputs[i], taps[i], plans[i]), plan))
    y, gradients = join(bands).flatten(0, 1), []
    for factor, plan in zip(taps[::-1], plans[::-1], strict=True):
        y = _banded(y, factor, plan)
        gradients.append(plain.tap_gradient(inputs.pop(), y, factor.shape[1], plan.stencil))
        y = _merge(y, factor, plan) if inputs else y
    return tuple(gradients[::-1])


@static
def embed(plan: Plan, before: Vector, after: Vector) -> Plan:
    """Return the same plan on an array with more axes, of sizes `before` and `after`."""
    left, right = (tuple(Extension(n, 0, 0) for n in sizes) for sizes in (before, after))
    scales = tuple((band, axis + len(before), i, weight) for band, axis, i, weight in plan.scales)
    return Plan(left + plan.extensions + right, embedded(plan.stencil, before, after), scales)


def scale(y: Tensor, plan: Plan) -> Tensor:
    """Apply a plan's scales to `(batch, bands, *grid)`."""
    for axis in _scaled_axes(plan.scales):
        arguments = (plan.scales, sizes(y.shape[1:2])[0], axis, plan.stencil.grid)
        weights = table(_scale_weights, arguments, y.dtype, y.device)
        # Whatever padding holds, even NaN, must not reach the result.
        y = torch.where(weights == 0, 0, y * weights)
    return y


def _extend(x: Tensor, plan: Plan) -> Tensor:
    for axis, by in enumerate(plan.extensions):
        x = borders.extend(x, axis + 1, by)
    return x


def _split(extended: Tensor, taps: Tensor, plan: Plan) -> Tensor:
    """Filter by one factor, whose bands join the batch."""
    return scale(plain.analysis(extended, taps, plan.stencil), plan).flatten(0, 1)


def _banded(x: Tensor, taps: Tensor, plan: Plan) -> Tensor:
    """Take one factor's bands back out of the batch."""
    return scale(x.unflatten(0, (x.shape[0] // taps.shape[0], taps.shape[0])), plan)


def _merge(y: Tensor, taps: Tensor, plan: Plan) -> Tensor:
    x = plain.synthesis(y, taps, plan.stencil)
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
def _scaled_axes(scales: tuple[Scale, ...]) -> Vector:
    return tuple(sorted({axis for _, axis, _, _ in scales}))


def _scale_weights(
    scales: tuple[Scale, ...], bands: int, axis: int, grid: Vector
) -> NDArray[np.float64]:
    weights = np.ones((bands, grid[axis]))
    for band, along, index, weight in scales:
        if along == axis:
            weights[band, index] = weight
    return weights.reshape(bands, *[n if a == axis else 1 for a, n in enumerate(grid)])
