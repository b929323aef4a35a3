"""What cascades of delay stages share: their support, their delays and their options."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ..._static import constant, static
from ..._tracing import is_exported
from ...filters import Filters, Symmetry, enclose
from ...lattice import Lattice, integer, layout
from ...lattice.integer import Matrix, Vector
from .rotations import dct


class Cascade(NamedTuple):
    """The box that holds a cascade's filters. Taps are built on it flattened, `(bands, box)`.

    `block` is the place of each coset before any delay, and `shifts` is each stage's delay.
    """

    shape: Vector
    origin: Vector
    support: Vector | None
    block: Vector
    shifts: Vector


@static
def cascade(matrix: Matrix, axes: Vector, block_points: Matrix | None = None) -> Cascade:
    """Lay out the filters of a cascade whose stages delay by the columns `axes` of the matrix."""
    cosets, steps = np.array(block_points or layout.cosets(matrix)), np.array(matrix).T[list(axes)]
    extent = np.ptp(cosets, axis=0) + abs(steps).sum(axis=0) + 1
    _checks.tap_count("this bank's filters", len(cosets) * math.prod(extent.tolist()))
    points = cosets
    for step in steps:
        points = np.unique(np.concatenate([points, points + step]), axis=0)
    shape, low, support = enclose(points)
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
    # Rectangular filters are centred on their block, which is also where PyWavelets has them.
    factors = integer.diagonal(matrix) if integer.is_rectangular(matrix) else (2,) * len(shape)
    origin = tuple(-((n + factor - 2) // 2) for n, factor in zip(shape, factors, strict=True))
    block, shifts = (cosets - low) @ strides, steps @ strides
    return Cascade(shape, origin, support, tuple(block.tolist()), tuple(shifts.tolist()))


def dct_shape(matrix: Matrix) -> Vector:
    """Return the shape of the DCT that a cascade starts from."""
    return integer.diagonal(matrix) if integer.is_rectangular(matrix) else (integer.index(matrix),)


def first_block(matrix: Matrix) -> NDArray[np.float64]:
    return dct(dct_shape(matrix))


def place(block: Tensor, box: Cascade) -> Tensor:
    """Return the flat taps of a polyphase matrix `(bands, cosets)` that has no delays."""
    places = constant(box.block, torch.int64, block.device)
    return block.new_zeros(block.shape[0], math.prod(box.shape)).index_add(1, places, block)


def to_filters(taps: Tensor, box: Cascade, symmetry: Symmetry | None = None) -> Filters:
    return Filters(taps.reshape(-1, *box.shape), box.origin, support=box.support, symmetry=symmetry)


def with_empty(taps: Tensor, *parameters: Tensor) -> Tensor:
    """Put the empty ones of these parameters in the graph, as DistributedDataParallel requires."""
    empty = [parameter.flatten() for parameter in parameters if not parameter.numel()]
    # The ONNX exporter refuses to join tensors that are all empty.
    return taps + torch.cat(empty).sum() if empty and not is_exported() else taps


def check_lattice(lattice: Lattice, family: str) -> None:
    if lattice.bands < 2:
        raise ValueError(f"{family} needs a lattice with at least 2 bands, got {lattice}")
    _checks.tap_count("this bank's filters", lattice.bands**2)


def stage_axes(lattice: Lattice, stages: int | None, axes: Sequence[int] | None) -> Vector:
    """Return the axis that each stage delays: by default two rounds, taking the axes in turn."""
    if stages is not None:
        stages = _checks.integer("stages", stages, 0, _checks.MAX_STAGES)
    if axes is None:
        count = 2 * lattice.ndim if stages is None else stages
        return tuple(k % lattice.ndim for k in range(count))
    if not isinstance(axes, Sequence) or stages not in (None, len(axes)):
        raise ValueError(f"axes must list one axis for each of stages={stages}, got {axes!r}")
    _checks.integer("the number of stages", len(axes), 0, _checks.MAX_STAGES)
    return tuple(_checks.integer("each of axes", axis, 0, lattice.ndim - 1) for axis in axes)


@static
def second_turns(axes: Vector) -> Vector:
    """Mark every second stage of each axis."""
    return tuple(axes[:k].count(axis) % 2 for k, axis in enumerate(axes))


def arguments(lattice: Lattice, axes: Vector, regular: bool) -> dict[str, Any]:
    """Return the constructor arguments that all cascades have."""
    named = {"lattice": lattice, "stages": len(axes), "regular": regular}
    return named if axes == stage_axes(lattice, len(axes), None) else named | {"axes": axes}


def band_signs(signs: Sequence[int] | None, bands: int, regular: bool) -> Tensor:
    chosen = integer_choices("signs", 1 if signs is None else signs, bands, (1, -1))
    if regular and signs is not None and np.ravel(signs)[0] < 0:
        raise ValueError("signs[0] must be 1 with regular=True, which fixes the DC gain at +√M")
    return chosen


def integer_choices(name: str, values: Any, count: int, allowed: Sequence[int]) -> Tensor:
    """Return an option that is one integer, or `count` of them, as an int64 tensor."""
    values = values.tolist() if hasattr(values, "tolist") else values
    entries = list(values) if isinstance(values, Sequence) else [values] * count
    if len(entries) != count or any(entry not in allowed for entry in entries):
        raise ValueError(f"{name} must be {count} values from {allowed}, got {values!r}")
    return torch.tensor([int(entry) for entry in entries], dtype=torch.int64)
