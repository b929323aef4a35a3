"""The compiled loops. `transfers` and `passes` say what their tables mean."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .simd import (
    fma,
    inline,
    kernel,
    lanes,
    load,
    load_first,
    prefetch,
    splat,
    store,
    store_first,
    total,
    unweave,
    weave,
)

Array = NDArray[Any]
# For the lowpass and for the details: the flat array that holds them, the size of one item of
# the batch in it, and how many of an item's values lie in another array before it.
Data = tuple[tuple[Array, int, int], tuple[Array, int, int]]
# Tiles, groups and moves, and how many channels interleave along a row.
Transfer = tuple[Array, Array, Array, int]
# Jobs and their terms.
Passes = tuple[Array, Array]
Range = tuple[int, int]

# An unsigned index spares Numba's test for a negative one.
_at = np.uintp
# Given a literal, Numba would compile the callee once more.
_ONE: Any = np.int32(1)
_YES: Any = np.True_
_NO: Any = np.False_


@kernel
def transform(
    source: Data,
    target: Data,
    taps: Array,
    inward: Transfer,
    passes: Passes,
    outward: Transfer,
    scratch: Array,
    start: int,
    stop: int,
) -> None:
    """Analyse or synthesise a range of tiles, which are counted through the batch."""
    _clear(scratch)
    for task in range(start, stop):
        _move(source, scratch, inward, task, _YES)
        _combine(scratch, taps, passes)
        _move(target, scratch, outward, task, _NO)


@kernel
def tap_gradient(
    signal: Data,
    bands: Data,
    taps: Array,
    inward: tuple[Transfer, Transfer],
    passes: Passes,
    products: Passes,
    gradient: Array,
    scratch: Array,
    start: int,
    stop: int,
) -> None:
    """Add a range of tiles' share of the derivative of ⟨analysis(signal), bands⟩ to `gradient`."""
    _clear(scratch)
    for task in range(start, stop):
        _move(signal, scratch, inward[0], task, _YES)
        _move(bands, scratch, inward[1], task, _YES)
        _combine(scratch, taps, passes)
        _correlate(scratch, gradient, products)


@inline
def _clear(scratch: Array) -> None:
    for i in range(len(scratch)):
        scratch[i] = 0


@inline
def _combine(scratch: Array, taps: Array, passes: Passes) -> None:
    """Run each job: two weighted sums of the same shifted channels, four vectors at a time."""
    jobs, terms = passes
    width, zero = lanes(scratch), splat(scratch, 0.0)
    for j in range(len(jobs)):
        source, first, second, length, start, stop = _unpack(jobs[j])
        whole = length - length % (4 * width)
        for i in range(0, whole, 4 * width):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            for t in range(start, stop):
                term = terms[_at(t)]
                a, b = splat(taps, taps[term.first]), splat(taps, taps[term.second])
                at = source + term.offset + i
                x0, x1 = load(scratch, at), load(scratch, at + width)
                x2, x3 = load(scratch, at + 2 * width), load(scratch, at + 3 * width)
                a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
                b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
            _store_four(scratch, first + i, (a0, a1, a2, a3))
            _store_four(scratch, second + i, (b0, b1, b2, b3))
        for i in range(whole, length, width):
            a0 = b0 = zero
            for t in range(start, stop):
                term = terms[_at(t)]
                x0 = load(scratch, source + term.offset + i)
                a0 = fma(splat(taps, taps[term.first]), x0, a0)
                b0 = fma(splat(taps, taps[term.second]), x0, b0)
            store(scratch, first + i, a0)
            store(scratch, second + i, b0)


@inline
def _correlate(scratch: Array, gradient: Array, passes: Passes) -> None:
    """Differentiate each job by its taps, four terms at a time, given gradients at its targets."""
    jobs, terms = passes
    width, zero = lanes(scratch), splat(scratch, 0.0)
    for j in range(len(jobs)):
        source, first, second, length, start, stop = _unpack(jobs[j])
        for t in range(start, stop, 4):
            at0, at1 = source + terms[t].offset, source + terms[min(t + 1, stop - 1)].offset
            at2 = source + terms[min(t + 2, stop - 1)].offset
            at3 = source + terms[min(t + 3, stop - 1)].offset
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            for i in range(0, length, width):
                a, b = load(scratch, first + i), load(scratch, second + i)
                x0, x1 = load(scratch, at0 + i), load(scratch, at1 + i)
                x2, x3 = load(scratch, at2 + i), load(scratch, at3 + i)
                a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
                b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
            firsts = (total(a0), total(a1), total(a2), total(a3))
            seconds = (total(b0), total(b1), total(b2), total(b3))
            for k in range(min(4, stop - t)):
                gradient[terms[t + k].first] += firsts[k]
                if second != first:
                    gradient[terms[t + k].second] += seconds[k]


@inline
def _move(data: Data, scratch: Array, transfer: Transfer, task: int, inward: bool) -> None:
    """Copy a tile into the channels of the scratch memory, or out of them."""
    tiles, groups, moves, step = transfer
    item, tile = task // len(tiles), tiles[task % len(tiles)]
    next_item, next_tile = (task + 1) // len(tiles), tiles[(task + 1) % len(tiles)]
    for g in range(tile.start, tile.stop):
        group = groups[g]
        array, size, skipped = data[group.second]
        base = item * size + tile.shift - skipped
        ahead = (next_item - item) * size + next_tile.shift - tile.shift
        plain, weighted = (group.rows, group.weighted), (group.weighted, group.runs)
        for p in range(group.runs, group.points, step):
            at, slot, count = base + moves[p].place, moves[p].slot, moves[p].count
            if step <= 2:
                gap = moves[p + step - 1].slot - slot
                _vectors(array, at, scratch, slot, gap, moves, plain, count, ahead, inward)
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
    ahead: int,
    inward: bool,
) -> None:
    """Copy a run in each of some rows: one channel, or two that are `gap` apart.

    Memory is read and written in bursts, which hardware prefetching handles badly. So the same
    stretch of the next tile, which lies `ahead`, is asked for in advance.
    """
    width = lanes(scratch)
    if inward and gap:
        for r in range(rows[0], rows[1]):
            a, s = at + moves[_at(r)].place, slot + moves[_at(r)].slot
            for left in range(count, 0, -width):
                prefetch(array, a + ahead)
                prefetch(array, a + ahead + width)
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
            a, s = at + moves[_at(r)].place, slot + moves[_at(r)].slot
            for left in range(count, 0, -width):
                prefetch(array, a + ahead)
                prefetch(array, a + ahead + width)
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
            a, s = at + moves[_at(r)].place, slot + moves[_at(r)].slot
            for i in range(0, count, width):
                prefetch(array, a + ahead + i)
                _copy(array, a + i, scratch, s + i, count - i)
    else:
        for r in range(rows[0], rows[1]):
            a, s = at + moves[_at(r)].place, slot + moves[_at(r)].slot
            for i in range(0, count, width):
                prefetch(array, a + ahead + i)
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
        a, s = _at(at + moves[_at(r)].place), _at(slot + moves[_at(r)].slot)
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
        a, s = at + moves[_at(r)].place, slot + moves[_at(r)].slot
        for i in range(count):
            if inward:
                scratch[_at(s + i)] = array[_at(a + i * step)]
            else:
                array[_at(a + i * step)] = scratch[_at(s + i)]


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
        row = moves[_at(r)]
        weight, add = row.weight * along.weight, row.add | along.add
        a, s = at + row.place, slot + row.slot
        start, end, source_step, target_step = (a, s, step, 1) if inward else (s, a, 1, step)
        for i in range(count):
            # A zero weight marks padding, which must not spread NaN.
            value = weight * source[_at(start + i * source_step)] if weight else 0.0
            to = _at(end + i * target_step)
            target[to] = target[to] + value if add else value


@inline
def _unpack(job: Any) -> tuple[int, int, int, int, int, int]:
    return job.source, job.first, job.second, job.length, job.start, job.stop


@inline
def _store_four(array: Array, at: int, vectors: tuple[Any, Any, Any, Any]) -> None:
    for k in range(4):
        store(array, at + k * lanes(array), vectors[k])
