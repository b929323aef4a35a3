"""Stencils: lattice filtering restated on stored arrays, where it is rectangular and periodic."""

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

    φ runs in raster order over a box of shape `phases`. `x` has shape `size`, and beyond it is
    periodic if `wrap` and zero otherwise; `y` has shape `grid`.
    """

    size: Vector
    grid: Vector
    stride: Vector
    phases: Vector
    terms: tuple[tuple[Term, ...], ...]
    wrap: bool


@static
def lattice_stencil(
    structure: Structure,
    basis: Matrix,
    matrix: Matrix,
    size: Vector,
    grid: Vector,
    shift: Vector,
    wrap: bool,
) -> Stencil:
    """Return `y[m] = Σ h[n]·x[D m − n]` for an input stored on the lattice of `basis`.

    `shift` is added to every stored index that is read.
    """
    coarse = integer.multiply(basis, matrix)
    period, spacing = np.array(integer.period(coarse)), np.array(layout.spacing(basis))
    phases = tuple((period // layout.spacing(coarse)).tolist())
    sites = layout.sites(coarse, phases).reshape(-1, 1, len(size))
    offsets = (sites - live_positions(structure) @ np.array(basis).T) // spacing + shift
    terms = make_terms(offsets, size, wrap)
    return Stencil(size, grid, tuple((period // spacing).tolist()), phases, terms, wrap)


def make_terms(
    offsets: NDArray[np.int64], size: Vector, wrap: bool
) -> tuple[tuple[Term, ...], ...]:
    """Turn offsets `(phases, taps, ndim)` into terms, none of which wraps more than once."""
    if wrap:
        length = np.array(size)
        wrapped = (offsets + length // 2) % length - length // 2
        offsets = np.where(abs(offsets) < length, offsets, wrapped)
    return tuple(tuple(enumerate(map(tuple, phase))) for phase in offsets.tolist())


@static
def transposed(stencil: Stencil) -> Stencil:
    """Return the stencil of the transposed map, which reads `y` and writes `x`."""
    terms: list[list[Term]] = [[] for _ in range(math.prod(stencil.stride))]
    for phase, group in zip(np.ndindex(stencil.phases), stencil.terms, strict=True):
        for tap, offset in group:
            target, source = 0, []
            for n, step, start, count in zip(
                offset, stencil.stride, phase, stencil.phases, strict=True
            ):
                target = target * step + n % step
                source.append(start - count * (n // step))
            terms[target].append((tap, tuple(source)))
    groups = tuple(map(tuple, terms))
    return Stencil(stencil.grid, stencil.size, stencil.phases, stencil.stride, groups, stencil.wrap)


@static
def embedded(stencil: Stencil, before: Vector, after: Vector) -> Stencil:
    """Return the same map on an array with more axes, of sizes `before` and `after`."""

    def widen(values: Vector, fill: int) -> Vector:
        return (fill,) * len(before) + values + (fill,) * len(after)

    return Stencil(
        before + stencil.size + after,
        before + stencil.grid + after,
        widen(stencil.stride, 1),
        widen(stencil.phases, 1),
        tuple(tuple((tap, widen(offset, 0)) for tap, offset in group) for group in stencil.terms),
        stencil.wrap,
    )


class Reach(NamedTuple):
    """Per axis: the values that `a` takes, and the blocks of `stride` samples read around it."""

    blocks: Vector
    first: Vector
    extra: Vector


@static
def reach(stencil: Stencil) -> Reach:
    """Return how far a stencil reads: from block `a + first` to block `a + first + extra`."""
    steps = np.array([offset for group in stencil.terms for _, offset in group]) // stencil.stride
    first = steps.min(axis=0)
    blocks = tuple(-(-n // count) for n, count in zip(stencil.grid, stencil.phases, strict=True))
    return Reach(blocks, tuple(first.tolist()), tuple((steps.max(axis=0) - first).tolist()))
