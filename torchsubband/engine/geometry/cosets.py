"""Plans for lifting: where the two cosets are stored, and what each step reads.

Positions are in the coordinates of a level's basis. With periodization the highpass is stored at
the index of its lattice site throughout. With mirror that would put samples of one border at the
other, so the steps run on each coset in its own raster order, and the highpass is moved last.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._static import static
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from .borders import Border
from .plan import Plan, periodic
from .stencil import from_offsets

Points = NDArray[np.int64]
Margins = tuple[tuple[int, int], ...]


class Cosets(NamedTuple):
    """The two cosets of one level: the sites of `coarse`, and those moved by `shift`.

    A block spans `period` positions, and holds `phases` samples of each band.
    """

    basis: Matrix
    coarse: Matrix
    shift: Vector
    period: Vector
    phases: Vector
    mirror: bool


@static
def high_site(matrix: Matrix) -> Vector:
    """Return the unit vector e for which highpass sample m is centred on D·m + e."""
    return tuple(n - 1 for n in layout.spacing(matrix))


@static
def find_cosets(matrix: Matrix, basis: Matrix, mirror: bool) -> Cosets:
    coarse = integer.multiply(basis, matrix)
    period = integer.period(coarse)
    phases = tuple(np.floor_divide(period, layout.spacing(coarse)).tolist())
    return Cosets(basis, coarse, integer.apply(basis, high_site(matrix)), period, phases, mirror)


@static
def separation(cosets: Cosets, multiple: Vector, inverse: bool) -> Plan:
    """Plan the split of the input into its cosets, by taps that are the identity."""
    spacing = np.array(layout.spacing(cosets.basis))
    offsets = np.stack([_positions(cosets, band) // spacing for band in (0, 1)], axis=1)
    stencil = from_offsets(tuple((cosets.period // spacing).tolist()), cosets.phases, offsets)
    if not cosets.mirror:
        return periodic(stencil, multiple, inverse)
    return Plan(stencil, tuple(Border("zero", 1, step - 1) for step in stencil.stride))


@static
def step_plan(cosets: Cosets, target: int, offsets: Matrix) -> tuple[Plan, Margins]:
    """Plan a step's filter, and say how far to reflect its source first."""
    phases, spacing = cosets.phases, layout.spacing(cosets.coarse)
    sources = _positions(cosets, target)[:, None] - np.array(offsets) @ np.array(cosets.basis).T
    if not cosets.mirror:
        reads = (sources - (1 - target) * np.array(cosets.shift)) // spacing
        return periodic(from_offsets(phases, phases, reads), (1,) * len(phases)), ()
    reads = sources // spacing
    before = np.maximum(-reads.min(axis=(0, 1)), 0)
    after = np.maximum(reads.max(axis=(0, 1)) + 1 - phases, 0)
    margins = tuple(zip(before.tolist(), after.tolist(), strict=True))
    borders = tuple(Border("zero", 1, -sum(pair)) for pair in margins)
    return Plan(from_offsets(phases, phases, reads + before), borders), margins


@static
def relocation(cosets: Cosets) -> Plan | None:
    """Plan the move of the highpass from raster order to its sites' indices, if it moves."""
    phases = cosets.phases
    reads = (_positions(cosets, 0) + cosets.shift) // layout.spacing(cosets.coarse)
    if not cosets.mirror or (reads == _slots(cosets)).all():
        return None
    return periodic(from_offsets(phases, phases, reads[:, None]), (1,) * len(phases))


@static
def first_block(cosets: Cosets, band: int, relocated: bool) -> tuple[tuple[Vector, Vector], ...]:
    """Return the index and the position of each sample in a band's first block."""
    starts = _positions(cosets, band)
    if relocated:
        starts = _positions(cosets, 0) + band * np.array(cosets.shift)
    slots = map(tuple, _slots(cosets).tolist())
    return tuple(zip(slots, map(tuple, starts.tolist()), strict=True))


def _slots(cosets: Cosets) -> Points:
    return layout.box(cosets.phases).reshape(-1, len(cosets.phases))


def _positions(cosets: Cosets, band: int) -> Points:
    """Return the positions of the samples that the steps keep in the first block of a band."""
    shift, slots = band * np.array(cosets.shift), _slots(cosets)
    points = np.zeros_like(slots) + (shift if cosets.mirror else 0)
    for axis, column in enumerate(np.array(integer.lower_hermite(cosets.coarse)).T):
        points += (slots[:, axis] - points[:, axis] // column[axis])[:, None] * column
    return points if cosets.mirror else points + shift
