"""Plans for lifting: where the two cosets are stored, and what each step reads.

Positions are in the coordinates of a level's basis. With periodization the highpass is stored at
the index of its lattice site throughout. With mirror that would put samples of one border at the
other, so the steps run on each coset in its own raster order, and the highpass is moved last.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._static import static
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from ..splits.direct import Region
from . import borders
from .borders import Extension
from .plan import Level, Plan
from .stencil import Stencil, make_terms

Points = NDArray[np.int64]
Margins = tuple[tuple[int, int], ...]


class Cosets(NamedTuple):
    """The two cosets of one level: the sites of `coarse`, and those moved by `shift`.

    Samples outside the box `extent` are padding. It is empty for periodization, which has none.
    """

    basis: Matrix
    coarse: Matrix
    shift: Vector
    grid: Vector
    phases: Vector
    extent: Vector


@static
def high_site(matrix: Matrix) -> Vector:
    """Return the unit vector e for which highpass sample m is centred on D·m + e."""
    return tuple(n - 1 for n in layout.spacing(matrix))


@static
def find_cosets(matrix: Matrix, level: Level, mirror: bool) -> Cosets:
    coarse = integer.multiply(level.basis, matrix)
    size = level.size if mirror else layout.round_up(level.size, level.multiple)
    full = tuple(np.multiply(size, layout.spacing(level.basis)).tolist())
    phases = tuple(np.floor_divide(integer.period(coarse), layout.spacing(coarse)).tolist())
    shift = integer.apply(level.basis, high_site(matrix))
    extent = (level.extent or full) if mirror else ()
    return Cosets(level.basis, coarse, shift, layout.grid(coarse, full), phases, extent)


@static
def next_extent(cosets: Cosets) -> Vector:
    """Return the extent in the coordinates of the next level, whose basis is rescaled."""
    return tuple(-(-n // math.gcd(*cosets.coarse[axis])) for axis, n in enumerate(cosets.extent))


@static
def separation(cosets: Cosets, level: Level, inverse: bool) -> Plan:
    """Plan the split of the input into its cosets, by taps that are the identity."""
    spacing, slots = np.array(layout.spacing(cosets.basis)), _phase_slots(cosets)
    offsets = np.stack([_positions(cosets, band, slots) // spacing for band in (0, 1)], axis=1)
    size = level.size if cosets.extent else layout.round_up(level.size, level.multiple)
    extensions = tuple(
        borders.extension("zero" if inverse else "constant", n, 0, full - n)
        for n, full in zip(level.size, size, strict=True)
    )
    stride = tuple((integer.period(cosets.coarse) // spacing).tolist())
    return Plan(extensions, _stencil(cosets, size, stride, offsets, not cosets.extent))


@static
def step_plan(cosets: Cosets, target: int, offsets: Matrix) -> tuple[Plan, Margins]:
    """Plan a step's filter, and say how far to reflect its source first."""
    reach = np.array(offsets) @ np.array(cosets.basis).T
    sources = _positions(cosets, target, _phase_slots(cosets))[:, None] - reach
    if not cosets.extent:
        reads = (sources - (1 - target) * np.array(cosets.shift)) // layout.spacing(cosets.coarse)
        return _bare(_stencil(cosets, cosets.grid, cosets.phases, reads, True)), ()
    reads = sources // layout.spacing(cosets.coarse)
    before = np.maximum(-reads.min(axis=(0, 1)), 0)
    after = np.maximum(reads.max(axis=(0, 1)) + 1 - cosets.phases, 0)
    size = tuple((before + cosets.grid + after).tolist())
    margins = tuple(zip(before.tolist(), after.tolist(), strict=True))
    return _bare(_stencil(cosets, size, cosets.phases, reads + before, False)), margins


@static
def relocation(cosets: Cosets) -> Plan | None:
    """Plan the move of the highpass from raster order to its sites' indices, if it moves."""
    slots = _phase_slots(cosets)
    reads = (_positions(cosets, 0, slots) + cosets.shift) // layout.spacing(cosets.coarse)
    if not cosets.extent or (reads == slots).all():
        return None
    return _bare(_stencil(cosets, cosets.grid, cosets.phases, reads[:, None], True))


@static
def padding(cosets: Cosets, band: int, relocated: bool) -> tuple[Region, ...]:
    """Return the regions of a band whose positions lie outside the extent."""
    regions: list[Region] = []
    period, slots = integer.period(cosets.coarse), _phase_slots(cosets)
    starts = _positions(cosets, band, slots)
    if relocated:
        starts = _positions(cosets, 0, slots) + band * np.array(cosets.shift)
    for slot, start in zip(slots.tolist(), starts.tolist(), strict=True):
        whole = tuple(zip(slot, cosets.grid, cosets.phases, strict=True))
        for axis, limit in enumerate(cosets.extent):
            indices = np.arange(*whole[axis])
            positions = start[axis] + period[axis] * np.arange(len(indices))
            for i in indices[positions % (period[axis] * len(indices)) >= limit].tolist():
                regions.append((band, (*whole[:axis], (i, i + 1, 1), *whole[axis + 1 :])))
    return tuple(regions)


def holds_data(cosets: Cosets, band: int, relocated: bool) -> NDArray[np.bool_]:
    mask = np.ones(cosets.grid, dtype=bool)
    for _, box in padding(cosets, band, relocated):
        mask[tuple(slice(*limits) for limits in box)] = False
    return mask


@static
def lacks_highpass(cosets: Cosets) -> bool:
    return bool(cosets.extent) and not holds_data(cosets, 1, False).any()


def reflections(cosets: Cosets, band: int, margins: Margins) -> Points:
    """Return the flat indices of a padded band that lie outside the extent, and their sources.

    Reflection about the first and last samples keeps the cosets of the usual lattices apart.
    Where it does not, as on an axis of one sample, a neighbour in the right coset stands in. Any
    choice would do for PR, since the inverse step reads the same samples.
    """
    inside = np.pad(holds_data(cosets, band, False), margins)
    before, outside = np.array([n for n, _ in margins]), np.argwhere(~inside)
    period = np.maximum(2 * np.array(cosets.extent) - 2, 1)
    positions = _positions(cosets, band, outside - before)
    images = np.minimum(positions % period, -positions % period)
    images = images // layout.spacing(cosets.coarse) + before
    sources = np.full(len(outside), -1)
    units = [sign * unit for unit in np.eye(len(before), dtype=np.int64)[::-1] for sign in (-1, 1)]
    for first, second in itertools.combinations_with_replacement([0, *units], 2):
        flat = np.ravel_multi_index(tuple((images + first + second).T), inside.shape, mode="clip")
        sources = np.where((sources < 0) & inside.ravel()[flat], flat, sources)
    return np.stack([np.flatnonzero(~inside), sources])[:, sources >= 0]


def _phase_slots(cosets: Cosets) -> Points:
    return layout.box(cosets.phases).reshape(-1, len(cosets.grid))


def _positions(cosets: Cosets, band: int, slots: Points) -> Points:
    """Return the positions of the samples that the steps keep at these indices of a band."""
    shift = band * np.array(cosets.shift)
    points = np.zeros_like(slots) + (shift if cosets.extent else 0)
    for axis, column in enumerate(np.array(integer.lower_hermite(cosets.coarse)).T):
        points += (slots[:, axis] - points[:, axis] // column[axis])[:, None] * column
    return points if cosets.extent else points + shift


def _stencil(cosets: Cosets, size: Vector, stride: Vector, offsets: Points, wrap: bool) -> Stencil:
    """Build a stencil from offsets `(phases, taps, ndim)`."""
    terms = make_terms(offsets, size, wrap)
    return Stencil(size, cosets.grid, stride, cosets.phases, terms, wrap)


def _bare(stencil: Stencil) -> Plan:
    return Plan(tuple(Extension(n, 0, 0) for n in stencil.size), stencil)
