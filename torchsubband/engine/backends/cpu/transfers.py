"""Tables that move tiles between stored arrays and scratch memory.

A move joins a `slot` of the scratch memory to a `place` in one item of the batch. A group is the
product of moves of whole rows, plain ones and then weighted ones, with the moves along a row: runs
and then single points. A run is one move for each interleaved channel, repeated `count` times. The
details have groups of their own, since they may lie in a `second` array. A tile is a range of
groups, and a `shift` of their places. It also has a range of stretches, the offsets in bytes of the
memory that it touches: from `low` in the first array, and from `details` to `end` in the second.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .tiles import Axis, Integers, Links, Tiling, filled, scaled

Moves = NDArray[Any]
Transfer = tuple[NDArray[Any], NDArray[Any], Moves, Integers, int]

_MOVE = np.dtype(
    [("slot", "i8"), ("place", "i8"), ("weight", "f8"), ("count", "i4"), ("add", "?")], align=True
)
_GROUP = np.dtype([(n, "i8") for n in ("rows", "weighted", "runs", "points", "stop", "second")])
_TILE = np.dtype([(name, "i8") for name in ("start", "stop", "low", "details", "end", "shift")])

# Shorter stretches of a row go faster point by point.
_SHORTEST_RUN = 4
# Memory is prefetched in stretches of four cache lines.
STRETCH_BYTES = 256


class Strides(NamedTuple):
    """What one step along an axis means on one side of a level.

    `step` channels interleave along the axis. `channel` and `block` are distances in the scratch
    memory, and `sample` is one in the stored array.
    """

    step: int
    channel: int
    block: int
    sample: int


class Factor(NamedTuple):
    """A factor's axes, and its number of bands with their distance in scratch and in storage."""

    axes: range
    bands: int = 1
    channel: int = 0
    sample: int = 0


class Side(NamedTuple):
    """The signal or the subbands, as they lie in storage and from `start` in the scratch memory."""

    banded: bool
    strides: list[Strides]
    factors: list[Factor]
    start: int
    itemsize: int


def transfer(axes: list[Axis], tilings: list[Tiling], side: Side, *, inward: bool) -> Transfer:
    """Return the table that gathers the tiles of one side, or else scatters them."""

    @functools.cache
    def along(i: int, pattern: int, band: int) -> Moves:
        tile, strides = tilings[i].patterns[pattern], side.strides[i]
        links = scaled(tile.bands, axes[i], band) if side.banded else tile.signal
        return _moves(filled(links, tile.length * strides.step) if inward else links, strides)

    def own(i: int, pattern: int, band: int) -> tuple[int, int, int]:
        return i, pattern, band if axes[i].scales else 0

    @functools.cache
    def line(*key: int) -> list[Moves]:
        return _runs_and_points(_mark(along(*key), inward), side.strides[-1].step)

    def rows(factor: Factor, band: int, patterns: Sequence[int]) -> Moves:
        outer = [along(*own(i, patterns[i], band)) for i in factor.axes if i < len(axes) - 1]
        return _product([_single(band * factor.channel, band * factor.sample), *outer])

    *earlier, last = side.factors
    counts, lowpass = [len(tiling.patterns) for tiling in tilings], last.sample or math.inf
    pieces, seconds, starts, stretches = [], [], [0], []
    for patterns in itertools.product(*map(range, counts)):
        wholes = [np.concatenate([rows(f, k, patterns) for k in range(f.bands)]) for f in earlier]
        common = _product([_single(side.start, 0), *wholes])
        places = []
        for band in range(last.bands):
            moves = _mark(_product([common, rows(last, band, patterns)]), inward)
            plain, detail = _is_plain(moves), moves["place"] >= lowpass
            places.append(moves["place"])
            for second, chosen in enumerate((~detail, detail)):
                if chosen.any():
                    pieces += [moves[chosen & plain], moves[chosen & ~plain]]
                    pieces += line(*own(len(axes) - 1, patterns[-1], band))
                    seconds.append(second)
        starts.append(len(seconds))
        columns = along(len(axes) - 1, patterns[-1], 0)["place"]
        stretches += _stretches(np.concatenate(places), columns, lowpass, side.itemsize)

    ends = np.cumsum([0, *map(len, pieces)])
    groups = _records(_GROUP, ends[:-1:4], ends[1::4], ends[2::4], ends[3::4], ends[4::4], seconds)
    which = np.ravel_multi_index(np.ix_(*[tiling.which for tiling in tilings]), counts).ravel()
    distances = [t.shifts * s.step * s.sample for t, s in zip(tilings, side.strides, strict=True)]
    shifts = functools.reduce(np.add.outer, distances).ravel()
    edges = np.cumsum([0, *map(len, stretches)])
    ranges = (starts[:-1], starts[1:], edges[:-1:2], edges[1::2], edges[2::2])
    tiles = _records(_TILE, *(np.take(column, which) for column in ranges), shifts)
    moves = np.concatenate(pieces, dtype=_MOVE)
    return tiles, groups, moves, np.concatenate(stretches), side.strides[-1].step


def row_major(sizes: Sequence[int], unit: int = 1) -> list[int]:
    """Return the strides of an array of `sizes` whose elements are `unit` apart."""
    return [unit * math.prod(sizes[i + 1 :]) for i in range(len(sizes))]


def _stretches(rows: Integers, columns: Integers, lowpass: float, itemsize: int) -> list[Integers]:
    """Return the stretches that hold these places, for the first array and for the second."""
    along = np.unique(columns * itemsize // STRETCH_BYTES)
    starts = (
        rows[chosen] * itemsize // STRETCH_BYTES for chosen in (rows < lowpass, rows >= lowpass)
    )
    return [np.unique(np.add.outer(start, along)) * STRETCH_BYTES for start in starts]


def _records(dtype: np.dtype[Any], *columns: Any) -> NDArray[Any]:
    return np.stack(columns, axis=1, dtype=np.int64).view(dtype).ravel()


def _table(slots: Any, places: Any, weights: Any) -> Moves:
    moves = np.zeros(len(slots), _MOVE)
    moves["slot"], moves["place"], moves["weight"] = slots, places, weights
    return moves


def _single(slot: int, place: int) -> Moves:
    return _table([slot], place, 1.0)


def _moves(links: Links, strides: Strides) -> Moves:
    blocks, channels = np.divmod(links.positions, strides.step)
    slots = blocks * strides.block + channels * strides.channel
    return _table(slots, links.indices * strides.sample, links.weights)


def _product(parts: list[Moves]) -> Moves:
    fields = (("slot", np.add), ("place", np.add), ("weight", np.multiply))
    columns = (functools.reduce(op.outer, [part[name] for part in parts]) for name, op in fields)
    return _table(*(column.ravel() for column in columns))


def _mark(moves: Moves, inward: bool) -> Moves:
    """Make the first move to each destination assign, and any later ones add."""
    marked = moves.copy()
    marked["add"] = True
    marked["add"][np.unique(moves["slot" if inward else "place"], return_index=True)[1]] = False
    return marked


def _is_plain(moves: Moves) -> NDArray[Any]:
    return np.asarray((moves["weight"] == 1) & ~moves["add"])


def _runs_and_points(moves: Moves, step: int) -> list[Moves]:
    """Split the moves along a row into plain copies of consecutive samples, and the rest."""
    plain = _is_plain(moves)
    joined = plain[1:] & plain[:-1] & (np.diff(moves["place"]) == 1)
    edges = [0, *(np.flatnonzero(~joined) + 1).tolist(), len(moves)]
    runs, is_point = [moves[:0]], np.ones(len(moves), bool)
    for start, stop in itertools.pairwise(edges):
        count = (stop - start) // step
        slots = moves["slot"][start : start + count * step]
        if count >= _SHORTEST_RUN and (slots[step:] - slots[:-step] == 1).all():
            runs.append(moves[start : start + step].copy())
            runs[-1]["count"], is_point[start : start + count * step] = count, False
    return [np.concatenate(runs), moves[is_point]]
