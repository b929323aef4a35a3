"""The compiled copies between stored arrays and a tile. `transfers` says what their tables mean."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .native import inline, prefetch
from .simd import lanes, load, load_first, store, store_first, unweave, weave
from .transfers import STRETCH_BYTES

Array = NDArray[Any]
# For the lowpass and for the details: the flat array that holds them, the size of one item of
# the batch in it, and how many of an item's values lie in another array before it.
Data = tuple[tuple[Array, int, int], tuple[Array, int, int]]
# Tiles, groups, moves and stretches, and how many channels interleave along a row.
Transfer = tuple[Array, Array, Array, Array, int]
Range = tuple[int, int]
# Data, its transfer, and a task.
Upcoming = tuple[Data, Transfer, int]

_LINE_BYTES = 64
# A queue of addresses begins with the index of the next one, and of the end.
_NEXT, _END, QUEUE_HEADER = 0, 1, 2

# An unsigned index spares Numba's test for a negative one.
unsigned = np.uintp
# Given a literal, Numba would compile the callee once more.
_ONE: Any = np.int32(1)


@inline
def foresee(first: Upcoming, second: Upcoming, queue: Array) -> None:
    """Fill the queue with the addresses of two tiles' stretches of memory, for `fetch`."""
    end = QUEUE_HEADER
    for data, transfer, task in (first, second):
        tiles, _, _, stretches, _ = transfer
        item, tile = task // len(tiles), tiles[task % len(tiles)]
        for which, (start, stop) in enumerate(((tile.low, tile.details), (tile.details, tile.end))):
            array, size, skipped = data[which]
            index = item * size + tile.shift - skipped
            base = np.int64(array.ctypes.data) + index * array.itemsize
            for n in range(stop - start):
                queue[unsigned(end + n)] = base + stretches[unsigned(start + n)]
            end += stop - start
    queue[_NEXT], queue[_END] = QUEUE_HEADER, end


@inline
def fetch(queue: Array) -> None:
    """Prefetch the next stretch in the queue.

    A tile's memory is used in bursts, which hardware prefetching handles badly. So all loops call
    this now and then, and memory works while they do.
    """
    n = queue[_NEXT]
    if n < queue[_END]:
        for offset in range(0, STRETCH_BYTES, _LINE_BYTES):
            prefetch(queue[unsigned(n)] + offset)
        queue[_NEXT] = n + 1


@inline
def move(
    data: Data, scratch: Array, transfer: Transfer, task: int, queue: Array, inward: bool
) -> None:
    """Copy a tile into the channels of the scratch memory, or out of them."""
    tiles, groups, moves, _, step = transfer
    item, tile = task // len(tiles), tiles[task % len(tiles)]
    for g in range(tile.start, tile.stop):
        group = groups[g]
        array, size, skipped = data[group.second]
        base = item * size + tile.shift - skipped
        plain, weighted = (group.rows, group.weighted), (group.weighted, group.runs)
        for p in range(group.runs, group.points, step):
            at, slot, count = base + moves[p].place, moves[p].slot, moves[p].count
            if step <= 2:
                gap = moves[p + step - 1].slot - slot
                _vectors(array, at, scratch, slot, gap, moves, plain, count, queue, inward)
            for c in range(step):
                at, slot, rows = base + moves[p + c].place, moves[p + c].slot, weighted
                if step > 2:
                    _scalars(array, at, step, scratch, slot, moves, plain, count, inward)
                _weighted(array, at, step, scratch, slot, moves, rows, count, moves[p], inward)
        for p in range(group.points, group.stop):
            at, slot, rows = base + moves[p].place, moves[p].slot, (group.rows, group.runs)
            if moves[p].weight == 1 and not moves[p].add:
                _points(array, at, scratch, slot, moves, plain, inward)
                rows = weighted
            _weighted(array, at, step, scratch, slot, moves, rows, _ONE, moves[p], inward)


@inline
def _vectors(
    array: Array,
    at: int,
    scratch: Array,
    slot: int,
    gap: int,
    moves: Array,
    rows: Range,
    count: int,
    queue: Array,
    inward: bool,
) -> None:
    """Copy a run in each of some rows: one channel, or two that are `gap` apart."""
    width = lanes(scratch)
    if inward and gap:
        for r in range(rows[0], rows[1]):
            fetch(queue)
            a, s = at + moves[unsigned(r)].place, slot + moves[unsigned(r)].slot
            for left in range(count, 0, -width):
                if left >= width:
                    even, odd = unweave(load(array, a), load(array, a + width))
                    store(scratch, s, even)
                    store(scratch, s + gap, odd)
                else:
                    first = load_first(array, a, 2 * left)
                    even, odd = unweave(first, load_first(array, a + width, 2 * left - width))
                    store_first(scratch, s, left, even)
                    store_first(scratch, s + gap, left, odd)
                a, s = a + 2 * width, s + width
    elif gap:
        for r in range(rows[0], rows[1]):
            fetch(queue)
            a, s = at + moves[unsigned(r)].place, slot + moves[unsigned(r)].slot
            for left in range(count, 0, -width):
                first, second = weave(load(scratch, s), load(scratch, s + gap))
                if left >= width:
                    store(array, a, first)
                    store(array, a + width, second)
                else:
                    store_first(array, a, 2 * left, first)
                    store_first(array, a + width, 2 * left - width, second)
                a, s = a + 2 * width, s + width
    elif inward:
        for r in range(rows[0], rows[1]):
            fetch(queue)
            a, s = at + moves[unsigned(r)].place, slot + moves[unsigned(r)].slot
            for i in range(0, count, width):
                _copy(array, a + i, scratch, s + i, count - i)
    else:
        for r in range(rows[0], rows[1]):
            fetch(queue)
            a, s = at + moves[unsigned(r)].place, slot + moves[unsigned(r)].slot
            for i in range(0, count, width):
                _copy(scratch, s + i, array, a + i, count - i)


@inline
def _copy(source: Array, at: int, target: Array, to: int, count: int) -> None:
    if count >= lanes(source):
        store(target, to, load(source, at))
    else:
        store_first(target, to, count, load_first(source, at, count))


@inline
def _points(
    array: Array, at: int, scratch: Array, slot: int, moves: Array, rows: Range, inward: bool
) -> None:
    """Copy one value in each of some rows."""
    for r in range(rows[0], rows[1]):
        a, s = unsigned(at + moves[unsigned(r)].place), unsigned(slot + moves[unsigned(r)].slot)
        if inward:
            scratch[s] = array[a]
        else:
            array[a] = scratch[s]


@inline
def _scalars(
    array: Array,
    at: int,
    step: int,
    scratch: Array,
    slot: int,
    moves: Array,
    rows: Range,
    count: int,
    inward: bool,
) -> None:
    """Copy one of `step` interleaved channels in each of some rows."""
    for r in range(rows[0], rows[1]):
        a, s = at + moves[unsigned(r)].place, slot + moves[unsigned(r)].slot
        for i in range(count):
            if inward:
                scratch[unsigned(s + i)] = array[unsigned(a + i * step)]
            else:
                array[unsigned(a + i * step)] = scratch[unsigned(s + i)]


@inline
def _weighted(
    array: Array,
    at: int,
    step: int,
    scratch: Array,
    slot: int,
    moves: Array,
    rows: Range,
    count: int,
    along: Any,
    inward: bool,
) -> None:
    """Like `_scalars`, for the moves at borders, which may scale and add."""
    source, target = (array, scratch) if inward else (scratch, array)
    for r in range(rows[0], rows[1]):
        row = moves[unsigned(r)]
        weight, add = row.weight * along.weight, row.add | along.add
        a, s = at + row.place, slot + row.slot
        start, end, source_step, target_step = (a, s, step, 1) if inward else (s, a, 1, step)
        for i in range(count):
            # A zero weight marks padding, which must not spread NaN.
            value = weight * source[unsigned(start + i * source_step)] if weight else 0.0
            to = unsigned(end + i * target_step)
            target[to] = target[to] + value if add else value
