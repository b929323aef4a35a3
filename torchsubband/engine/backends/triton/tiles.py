"""Tiles: the results that one lane holds along a factor's axes, and what they are made of.

A kernel nests the tiles of a separable bank's factors. A lane that holds several blocks along an
outer factor filters each row once for all of them, so that its cost grows with the sum of the
filters' lengths, and not with their product.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ....lattice.integer import Vector
from ...geometry.stencil import Stencil

# The most sums that a lane holds in registers: if it must, by choice, and for one factor.
_MOST_SUMS, _CHOSEN_SUMS, _WIDEST = 64, 32, 16
_REPEATS = (1, 2, 4, 8)
# Loops are written out up to about so many statements. Taps then stay in registers across any loop
# around them, so they must be few.
_MOST_STATEMENTS, _MOST_HELD_TAPS = 400, 48
# What reading a sample costs, in multiplications.
_READ = 3

Item = TypeVar("Item")
# A band, which is 0 in a signal, and then an offset along each of a factor's axes.
Site = tuple[int, ...]
# The samples and taps whose products make each result.
Sums = dict[Site, list[tuple[Site, int]]]


class Factor(NamedTuple):
    """One factor of a bank, whose taps are `(bands, count)`."""

    number: int
    stencil: Stencil
    bands: int
    count: int  # type: ignore[assignment]


class Tile(NamedTuple):
    """`outputs[g, o]` is the sum over e of tap `taps[g, e, o]` times `inputs[g, e]`.

    Each group g goes to other programs. A tap of −1 is left out, and so is an output that is not
    `real`. From lane to lane, inputs move by `input_step` and outputs by `output_step`.
    """

    number: int
    input_step: Vector
    output_step: Vector
    inputs: NDArray[np.int64]
    outputs: NDArray[np.int64]
    taps: NDArray[np.int64]
    real: NDArray[np.bool_]
    unrolled: bool = False

    @property
    def groups(self) -> int:
        return len(self.taps)

    @property
    def width(self) -> int:
        return int(self.taps.shape[2])


def nest(
    factors: Sequence[Factor], transposed: bool, reads: int, inner: Tile | None = None
) -> list[Tile]:
    """Return the cheapest tiles, outermost first, if a sample takes so many `reads`."""
    last = [] if inner is None else [inner]
    widths = [
        min(math.prod(f.stencil.stride) if transposed else f.bands * len(f.stencil.terms), _WIDEST)
        for f in factors
    ]
    while math.prod(widths) * (inner.width if inner else 1) > (
        _CHOSEN_SUMS if last else _MOST_SUMS
    ):
        widest = widths.index(max(widths))
        widths[widest] = (widths[widest] + 1) // 2
    choices = []
    for factor, width in zip(factors, widths, strict=True):
        own = {1: tile(factor, transposed, width)}
        if own[1].groups == 1 and (last or factor is not factors[-1]):
            more = [r for r in _REPEATS[1:] if r * width <= _CHOSEN_SUMS]
            own |= {r: tile(factor, transposed, r * width, r) for r in more}
        choices.append(own.items())

    def price(choice: Sequence[tuple[int, Tile]]) -> float:
        blocks, tiles = math.prod([r for r, _ in choice]), [t for _, t in choice] + last
        if blocks > 1 and math.prod([t.width for t in tiles]) > _CHOSEN_SUMS:
            return math.inf
        # More blocks in a lane make fewer lanes, so they must gain clearly.
        return float(products(tiles, _READ * reads) / blocks**0.8)

    return _unroll([t for _, t in min(itertools.product(*choices), key=price)] + last, reads)


def products(tiles: Sequence[Tile], read: int = 0) -> int:
    """Return how many multiplications a lane does, if reading a sample counts as `read`."""
    total, inner = read, 1
    for own in tiles[::-1]:
        terms = int((own.taps[0] >= 0).sum()) if own.unrolled else own.taps[0].size
        total, inner = own.taps.shape[1] * total + terms * inner, inner * own.width
    return total


def tile(factor: Factor, transposed: bool, width: int, repeats: int = 1) -> Tile:
    """Tile `repeats` blocks along the first axis, in groups of at most `width` results."""
    stride, phases, terms = factor.stencil
    steps = (phases, stride) if transposed else (stride, phases)
    block: Sums = {(0, *at): [] for at in np.ndindex(stride)} if transposed else {}
    for phase, group in zip(np.ndindex(phases), terms, strict=True):
        for band, (t, offset) in itertools.product(range(factor.bands), group):
            source, target = (0, *offset), (band, *phase)
            if transposed:
                source = (
                    band,
                    *[phase[i] - o // stride[i] * phases[i] for i, o in enumerate(offset)],
                )
                target = (0, *[o % stride[i] for i, o in enumerate(offset)])
            block.setdefault(target, []).append((source, band * factor.count + t))
    sums = [
        (_moved(target, r * steps[1][0]), [(_moved(at, r * steps[0][0]), t) for at, t in own])
        for r in range(repeats)
        for target, own in block.items()
    ]
    input_step, output_step = [(step[0] * repeats, *step[1:]) for step in steps]
    return _pack(factor.number, input_step, output_step, [dict(s) for s in _cut(sums, width)])


def gradient_tile(factor: Factor) -> Tile:
    """Cut the taps into groups whose gradients fit in registers.

    Its `taps` are places in `(phases, bands, count)`, since each phase has its own sums.
    """
    stride, phases, terms = factor.stencil
    chunks, groups = _cut(range(factor.bands), 4), []
    for p, (phase, group) in enumerate(zip(np.ndindex(phases), terms, strict=True)):
        for bands, part in itertools.product(chunks, _cut(group, _CHOSEN_SUMS // len(chunks[0]))):
            starts = {(k, *phase): (p * factor.bands + k) * factor.count for k in bands}
            groups.append({y: [((0, *at), s + t) for t, at in part] for y, s in starts.items()})
    return _pack(factor.number, stride, phases, groups)._replace(unrolled=True)


def _moved(site: Site, distance: int) -> Site:
    return (site[0], site[1] + distance, *site[2:])


def _cut(items: Sequence[Item], most: int) -> list[Sequence[Item]]:
    """Cut into as few runs as will do, of about the same length."""
    length = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[start : start + length] for start in range(0, len(items), length)]


def _pack(number: int, input_step: Vector, output_step: Vector, groups: list[Sums]) -> Tile:
    width, rank = max(map(len, groups)), 1 + len(input_step)
    sites = [sorted({at for terms in group.values() for at, _ in terms}) for group in groups]
    shape = (len(groups), max(map(len, sites)), width)
    inputs, outputs = [np.zeros((len(groups), n, rank), np.int64) for n in shape[1:]]
    taps, real = np.full(shape, -1, np.int64), np.zeros((len(groups), width), np.bool_)
    for g, (group, own) in enumerate(zip(groups, sites, strict=True)):
        entries = {at: e for e, at in enumerate(own)}
        inputs[g, : len(own)] = np.reshape(own, (-1, rank))
        for o, (target, terms) in enumerate(group.items()):
            outputs[g, o], real[g, o] = target, True
            taps[g, [entries[at] for at, _ in terms], o] = [t for _, t in terms]
    return Tile(number, input_step, output_step, inputs, outputs, taps, real)


def _unroll(tiles: list[Tile], reads: int) -> list[Tile]:
    """Write out the loops from the innermost on, while the kernel stays small."""
    for i in range(len(tiles) - 1, -1, -1):
        if tiles[i].unrolled:
            continue
        tried = [tiles[i]._replace(unrolled=True), *tiles[i + 1 :]]
        held = sum([len(np.unique(t.taps[t.taps >= 0])) for t in tried])
        if tiles[i].groups > 1 or products(tried, _READ * reads) > _MOST_STATEMENTS:
            break
        if len(tiles) > 1 and held > _MOST_HELD_TAPS:
            break
        tiles[i] = tried[0]
    return tiles
