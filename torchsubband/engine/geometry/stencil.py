"""Stencils: lattice filtering restated on stored arrays, where it is rectangular and periodic."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._static import static
from ...filters import Structure, live_positions
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector

# The index of a tap, and the offset of the sample that it multiplies.
Term = tuple[int, Vector]


class Stencil(NamedTuple):
    """The map `y[phases·a + φ] = Σ taps[t]·x[stride·a + offset]` over `(t, offset)` in `terms[φ]`.

    φ runs in raster order over a box of shape `phases`, and each value of `a` is a block.
    """

    stride: Vector
    phases: Vector
    terms: tuple[tuple[Term, ...], ...]


def lattice_stencil(
    structure: Structure, basis: Matrix, matrix: Matrix, shift: Vector, flipped: bool
) -> Stencil:
    """Return `y[m] = Σ h[n]·x[D m − n]` for an input stored on the lattice of `basis`.

    `shift` is added to every stored index that is read. `flipped` taps come in reverse, which on an
    upright lattice makes them a convolution's weights as they stand.
    """
    coarse = integer.multiply(basis, matrix)
    period, spacing = np.array(integer.period(coarse)), np.array(layout.spacing(basis))
    phases = tuple((period // layout.spacing(coarse)).tolist())
    sites = layout.sites(coarse, phases).reshape(-1, 1, len(matrix))
    positions = live_positions(structure)[:: -1 if flipped else 1]
    offsets = (sites - positions @ np.array(basis).T) // spacing + shift
    return from_offsets(tuple((period // spacing).tolist()), phases, offsets)


def from_offsets(stride: Vector, phases: Vector, offsets: NDArray[np.int64]) -> Stencil:
    """Build a stencil from offsets `(phases, taps, ndim)`."""
    terms = tuple(tuple(enumerate(map(tuple, phase))) for phase in offsets.tolist())
    return Stencil(stride, phases, terms)


@static
def reach(stencil: Stencil) -> tuple[Vector, Vector]:
    """Return the least offset along each axis, and how many samples one block spans."""
    axes = list(zip(*(offset for group in stencil.terms for _, offset in group), strict=True))
    return tuple(map(min, axes)), tuple(max(axis) - min(axis) + 1 for axis in axes)


@static
def transposed(stencil: Stencil) -> Stencil:
    """Return the stencil that reads `y` and writes `x`, counted from the least offset."""
    terms: list[list[Term]] = [[] for _ in range(math.prod(stencil.stride))]
    low = reach(stencil)[0]
    for phase, group in zip(np.ndindex(stencil.phases), stencil.terms, strict=True):
        for tap, offset in group:
            target, source = 0, []
            for axis, step in enumerate(stencil.stride):
                block, component = divmod(offset[axis] - low[axis], step)
                target = target * step + component
                source.append(phase[axis] - stencil.phases[axis] * block)
            terms[target].append((tap, tuple(source)))
    return Stencil(stencil.phases, stencil.stride, tuple(map(tuple, terms)))


def product(first: Stencil, second: Stencil) -> Stencil:
    """Return the stencil over both one's axes, whose taps are the outer product of theirs."""
    count = len(second.terms[0])
    terms = tuple(
        tuple((s * count + t, u + v) for (s, u), (t, v) in itertools.product(left, right))
        for left, right in itertools.product(first.terms, second.terms)
    )
    return Stencil(first.stride + second.stride, first.phases + second.phases, terms)


def identity(ndim: int) -> Stencil:
    """Return the stencil of one tap that leaves `ndim` axes alone."""
    return Stencil((1,) * ndim, (1,) * ndim, (((0, (0,) * ndim),),))
