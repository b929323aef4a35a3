"""Plans: what one level does in each border mode, at any size and whatever its taps hold."""

import functools
from typing import NamedTuple

import numpy as np

from ..._static import static
from ...filters import Structure, Symmetry
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from . import stencil as stencils
from .borders import Border
from .stencil import Stencil


class Level(NamedTuple):
    """The input of one level.

    It is a stored array of `size` on the lattice of `basis`, the rescaled product of the earlier
    levels' matrices. Periodization pads it to a multiple of `multiple`. Stored samples outside
    the box `extent`, in the coordinates of `basis`, are padding; it is empty if there is none.
    `size` and `extent` may be symbolic.
    """

    size: Vector
    basis: Matrix
    multiple: Vector
    extent: Vector = ()


class Geometry(NamedTuple):
    """All that a plan needs to know of a bank.

    `low` and `high` bound the analysis filters together with the reversed synthesis filters.
    """

    matrix: Matrix
    low: Vector
    high: Vector
    symmetry: Symmetry | None


class Plan(NamedTuple):
    """Continue each axis by its border, and apply the stencil."""

    stencil: Stencil
    borders: tuple[Border, ...]


# The factors of a separable product, each on its own run of axes.
Plans = tuple[Plan, ...]


def grid(plans: Plans, size: Vector) -> Vector:
    """Return the shape of each band for a signal of `size`."""
    return tuple(
        [
            (((n + up) // multiple * multiple if up else n) + extra) // stride * phases
            for n, (multiple, up, extra, stride, phases) in zip(size, _counts(plans), strict=False)
        ]
    )


@static
def _counts(plans: Plans) -> Matrix:
    return tuple(
        (border.multiple, border.multiple - 1, border.extra, stride, phases)
        for (strides, all_phases, _), borders in plans
        for border, stride, phases in zip(borders, strides, all_phases, strict=True)
    )


def can_be_empty(plan: Plan) -> bool:
    """Whether the filters are shorter than a block, so that a short signal gives no coefficient."""
    pairs = zip(plan.borders, plan.stencil.stride, strict=True)
    return any([b.rule != "periodization" and b.multiple + b.extra < step for b, step in pairs])


def first_level(size: Vector, matrix: Matrix) -> Level:
    """Return the level of a bank called by itself on an ordinary array."""
    return Level(size, integer.identity(len(size)), integer.period(matrix))


def geometry(matrix: Matrix, sides: tuple[Structure, ...], symmetry: Symmetry | None) -> Geometry:
    low = np.min([origin for _, origin, _ in sides], axis=0)
    high = np.max([np.add(origin, shape) - 1 for shape, origin, _ in sides], axis=0)
    return Geometry(matrix, tuple(low.tolist()), tuple(high.tolist()), symmetry)


@static
def is_upright(basis: Matrix, matrix: Matrix) -> bool:
    """Whether a level is plain decimation of each axis of an ordinary array."""
    return basis == integer.identity(len(matrix)) and integer.is_rectangular(matrix)


@static
def make_plan(
    bank: Geometry,
    side: Structure,
    basis: Matrix,
    multiple: Vector,
    mode: str,
    inverse: bool,
    flipped: bool,
) -> Plan:
    """Plan the analysis, or else the map whose transpose is the inverse.

    `side` describes the analysis filters, or else the reversed synthesis filters.
    """
    if mode not in ("periodization", "mirror"):
        extras, shift = _expansion(bank, basis)
        borders = tuple(Border("zero" if inverse else mode, 1, extra) for extra in extras)
        return Plan(stencils.lattice_stencil(side, basis, bank.matrix, shift, flipped), borders)
    stencil = stencils.lattice_stencil(side, basis, bank.matrix, (0,) * len(basis), flipped)
    if mode == "periodization":
        return periodic(stencil, multiple, inverse)
    if not is_upright(basis, bank.matrix):
        raise ValueError(
            'mode="mirror" cannot follow a level on a non-rectangular lattice with these '
            'filters; use "periodization"'
        )
    return Plan(stencil, mirror_borders(bank, inverse))


def periodic(stencil: Stencil, multiple: Vector, inverse: bool = False) -> Plan:
    """Plan a stencil with periodization, on an input that is padded to `multiple`."""
    return Plan(stencil, tuple(Border("periodization", m, 0, inverse) for m in multiple))


def _expansion(bank: Geometry, basis: Matrix) -> tuple[Vector, Vector]:
    """Return each border's `extra`, and the shift, that keep all which the inverse needs."""
    low, high = np.array(bank.low), np.array(bank.high)
    if is_upright(basis, bank.matrix):
        # PyWavelets' alignment: the first tap of the first output reads sample M − 1.
        factor = np.array(integer.diagonal(bank.matrix))
        return tuple((high - low).tolist()), tuple((factor - 1 + low).tolist())
    rows, spacing = np.array(basis), np.array(layout.spacing(basis))
    period = np.array(integer.period(integer.multiply(basis, bank.matrix)))
    # Whole periods are added on both sides, so that the stored layout stays the same.
    start = np.minimum(rows * low, rows * high).sum(axis=1) // period * period
    beyond = np.maximum(rows * low, rows * high).sum(axis=1)
    extras = (beyond - start + period - 1) // spacing
    return tuple(extras.tolist()), tuple((start // spacing).tolist())


@static
def mirror_rules(bank: Geometry) -> tuple[str, ...] | None:
    """Return, per axis, the reflection that the subbands inherit; None if there is none."""
    if bank.symmetry is None or not integer.is_rectangular(bank.matrix):
        return None
    rules = []
    for axis, factor in enumerate(integer.diagonal(bank.matrix)):
        kinds = {band[axis] for band in bank.symmetry}
        if {s for s, _ in kinds} == {1 - factor}:
            rules.append("symmetric")
        elif factor == 2 and kinds == {(0, 1), (-2, 1)}:
            rules.append("reflect")
        else:
            return None
    return tuple(rules)


@static
def mirror_borders(bank: Geometry, inverse: bool) -> tuple[Border, ...]:
    """Two channels mirror at any size; more need whole blocks."""
    borders = []
    for axis, rule in enumerate(mirror_rules(bank) or ()):
        factor, symmetry = bank.matrix[axis][axis], tuple(b[axis] for b in bank.symmetry or ())
        multiple, extra = (1, factor - 1) if factor <= 2 else (factor, 0)
        borders.append(Border(rule, multiple, extra, inverse, symmetry))
    return tuple(borders)


@static
def product(plans: Plans, bands: Vector) -> Plan:
    """Return one plan for separable factors that have these numbers of bands."""
    choices = list(np.ndindex(bands))
    borders = tuple(
        border._replace(symmetry=tuple(border.symmetry[k[i]] for k in choices if border.symmetry))
        for i, plan in enumerate(plans)
        for border in plan.borders
    )
    return Plan(functools.reduce(stencils.product, [plan.stencil for plan in plans]), borders)


@static
def embed(plan: Plan, before: int, after: int) -> Plan:
    """Return the same plan on an array with so many more axes before and after its own."""
    left, right = stencils.identity(before), stencils.identity(after)
    stencil = stencils.product(stencils.product(left, plan.stencil), right)
    return Plan(stencil, (Border("zero"),) * before + plan.borders + (Border("zero"),) * after)


def fitted(plan: Plan, size: Vector) -> Plan:
    """Return the same map at this size. Filters that would wrap many times are wrapped first."""
    low, span = stencils.reach(plan.stencil)
    periods = tuple(
        [
            border.padded(n)
            if border.rule == "periodization" and max(-first, first + count) > 2 * n + 128
            else 0
            for border, n, first, count in zip(plan.borders, size, low, span, strict=True)
        ]
    )
    return _wrapped(plan, periods) if any(periods) else plan


@static
def _wrapped(plan: Plan, periods: Vector) -> Plan:
    def wrap(offset: Vector) -> Vector:
        pairs = zip(offset, periods, strict=True)
        return tuple((o + n // 2) % n - n // 2 if n else o for o, n in pairs)

    terms = tuple(tuple((tap, wrap(at)) for tap, at in group) for group in plan.stencil.terms)
    return plan._replace(stencil=plan.stencil._replace(terms=terms))
