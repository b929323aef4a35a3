"""Plans: what one level does in each border mode, worked out before any value is touched."""

import math
from typing import NamedTuple

import numpy as np

from ..._static import static
from ...filters import Structure, Symmetry
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from . import borders
from .borders import Extension
from .stencil import Stencil, lattice_stencil


class Level(NamedTuple):
    """The input of one level.

    It is a stored array of `size` on the lattice of `basis`, the rescaled product of the earlier
    levels' matrices. Periodization pads it to a multiple of `multiple`. Stored samples outside
    the box `extent`, in the coordinates of `basis`, are padding; it is empty if there is none.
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


# (band, axis, index, weight): one slice of a band is scaled. Weight zero marks padding.
Scale = tuple[int, int, int, float]


class Plan(NamedTuple):
    """Extend each axis, apply the stencil, then scale some slices of the bands."""

    extensions: tuple[Extension, ...]
    stencil: Stencil
    scales: tuple[Scale, ...] = ()


@static
def first_level(size: Vector, matrix: Matrix) -> Level:
    """Return the level of a bank called by itself on an ordinary array."""
    return Level(size, integer.identity(len(size)), integer.period(matrix))


@static
def geometry(matrix: Matrix, sides: tuple[Structure, ...], symmetry: Symmetry | None) -> Geometry:
    low = np.min([origin for _, origin, _ in sides], axis=0)
    high = np.max([np.add(origin, shape) - 1 for shape, origin, _ in sides], axis=0)
    return Geometry(matrix, tuple(low.tolist()), tuple(high.tolist()), symmetry)


@static
def is_upright(level: Level, matrix: Matrix) -> bool:
    """Whether the level is plain decimation of each axis of an ordinary array."""
    return level.basis == integer.identity(len(matrix)) and integer.is_rectangular(matrix)


@static
def output_grid(bank: Geometry, level: Level, mode: str) -> Vector:
    """Return the shape of each band."""
    if mode not in ("periodization", "mirror"):
        return _expansion(bank, level)[0]
    padded = np.multiply(layout.round_up(level.size, level.multiple), layout.spacing(level.basis))
    return layout.grid(integer.multiply(level.basis, bank.matrix), tuple(padded.tolist()))


@static
def make_plan(bank: Geometry, side: Structure, level: Level, mode: str, inverse: bool) -> Plan:
    """Plan the analysis, or else the map whose transpose is the inverse.

    `side` describes the analysis filters, or else the reversed synthesis filters.
    """
    grid, zeros = output_grid(bank, level, mode), (0,) * len(level.size)

    def stencil(size: Vector, shift: Vector, wrap: bool = False) -> Stencil:
        return lattice_stencil(side, level.basis, bank.matrix, size, grid, shift, wrap)

    if mode == "periodization":
        padded = layout.round_up(level.size, level.multiple)
        extensions = tuple(
            borders.extension("zero" if inverse else "constant", n, 0, full - n)
            for n, full in zip(level.size, padded, strict=True)
        )
        return Plan(extensions, stencil(padded, zeros, wrap=True))

    shift = zeros if mode == "mirror" else _expansion(bank, level)[1]
    bare = stencil(level.size, shift)
    if mode == "zero" or (inverse and mode != "mirror"):
        return Plan(tuple(Extension(n, 0, 0) for n in level.size), bare)
    overhang = _overhang(bare)
    scales: list[Scale] = []
    if mode == "mirror":
        extensions = tuple(
            _mirror(bank, axis, n, *overhang[axis], inverse) for axis, n in enumerate(level.size)
        )
        scales = [scale for scale in mirror_scales(bank, level.size) if inverse or not scale[3]]
    else:
        extensions = tuple(
            borders.extension(mode, n, *overhang[axis]) for axis, n in enumerate(level.size)
        )
    size = tuple(by.before + by.size + by.after for by in extensions)
    shift = tuple(n + by.before for n, by in zip(shift, extensions, strict=True))
    return Plan(extensions, stencil(size, shift), tuple(scales))


def _expansion(bank: Geometry, level: Level) -> tuple[Vector, Vector]:
    """Return the grid and shift that keep every coefficient which the inverse needs."""
    low, high, size = np.array(bank.low), np.array(bank.high), np.array(level.size)
    if is_upright(level, bank.matrix):
        # PyWavelets' alignment: the first tap of the first output reads sample M − 1.
        factor = np.array(integer.diagonal(bank.matrix))
        return tuple(((size + high - low) // factor).tolist()), tuple((factor - 1 + low).tolist())
    basis, coarse = np.array(level.basis), integer.multiply(level.basis, bank.matrix)
    period, spacing = np.array(integer.period(coarse)), np.array(layout.spacing(level.basis))
    # Whole periods are added on both sides, so that the stored layout stays the same.
    start = np.minimum(basis * low, basis * high).sum(axis=1) // period * period
    stop = size * spacing + np.maximum(basis * low, basis * high).sum(axis=1)
    return layout.grid(coarse, tuple((stop - start).tolist())), tuple((start // spacing).tolist())


def _overhang(stencil: Stencil) -> list[tuple[int, int]]:
    """Return how far a stencil reads before and after each axis."""
    offsets = np.array([offset for group in stencil.terms for _, offset in group])
    last = (np.array(stencil.grid) // stencil.phases - 1) * stencil.stride + offsets.max(axis=0)
    before, after = np.maximum(-offsets.min(axis=0), 0), np.maximum(last + 1 - stencil.size, 0)
    return list(zip(before.tolist(), after.tolist(), strict=True))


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


def _mirrored_size(bank: Geometry, axis: int, size: int) -> int:
    """Two channels mirror at any size; more need whole blocks."""
    factor = bank.matrix[axis][axis]
    return size if factor <= 2 else math.ceil(size / factor) * factor


def _mirror(
    bank: Geometry, axis: int, size: int, before: int, after: int, inverse: bool
) -> Extension:
    """Reflect an axis.

    The mirrored subbands are the stored ones plus their reflections, so their synthesis is the
    synthesis of the stored ones plus its reflection. That is the transposed extension, in which
    a sample that is its own reflection counts twice.
    """
    rule, full = (mirror_rules(bank) or ())[axis], _mirrored_size(bank, axis, size)
    terms: dict[int, borders.Terms] = {}
    for position in borders.margins(size, before, after):
        [(source, _)] = borders.RULES[rule](position, full)
        if source < size or not inverse:
            terms[position] = [(min(source, size - 1), 1.0)]
    if inverse and rule == "reflect":
        for position in range(-before // (size - 1) * (size - 1), size + after, size - 1):
            if position >= -before:
                terms.setdefault(position, []).extend(borders.RULES[rule](position, size))
    return borders.from_terms(size, before, after, terms)


@static
def mirror_scales(bank: Geometry, size: Vector) -> tuple[Scale, ...]:
    """Weigh by ½ the coefficients that are their own reflection, and by 0 the redundant ones."""
    scales = []
    for axis, rule in enumerate(mirror_rules(bank) or ()):
        factor, n = bank.matrix[axis][axis], _mirrored_size(bank, axis, size[axis])
        # Positions are doubled here, so that half samples are integers.
        edges = (0, 2 * n - 2) if rule == "reflect" else (-1, 2 * n - 1)
        for band, symmetry in enumerate(bank.symmetry or ()):
            s, sign = symmetry[axis]
            for index in sorted({0, (n - 1) // factor}):
                centre = 2 * factor * index - s
                if centre in edges or centre > edges[1]:
                    scales.append((band, axis, index, 0.5 * (centre in edges and sign > 0)))
    return tuple(scales)
