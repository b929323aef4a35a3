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
    splat,
    store,
    store_first,
    total,
    unweave,
    weave,
)

Array = NDArray[Any]
# A batch in two flat arrays, such as the lowpass and the details, and one item's size in each.
Data = tuple[Array, Array, int, int]
# Tiles, groups and moves, and how many channels interleave along a row.
Transfer = tuple[Array, Array, Array, int]
# Jobs and their terms.
Passes = tuple[Array, Array]

# An unsigned index spares Numba's test for a negative one.
_at = np.uintp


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
        _gather(source, scratch, inward, task)
        _combine(scratch, taps, passes)
        _scatter(target, scratch, outward, task)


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
        _gather(signal, scratch, inward[0], task)
        _gather(bands, scratch, inward[1], task)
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
def _gather(data: Data, scratch: Array, transfer: Transfer, task: int) -> None:
    """Copy a tile into the channels of the scratch memory."""
    tiles, groups, moves, step = transfer
    item, tile, width = task // len(tiles), tiles[task % len(tiles)], lanes(scratch)
    for g in range(tile.start, tile.stop):
        rows, runs, points, stop, shift = *_bounds(groups[g]), tile.shift
        for p in range(runs, points, step):
            place, slot, count = moves[p].place, moves[p].slot, moves[p].count
            odd_slot = moves[p + step - 1].slot
            for r in range(rows, runs):
                row = moves[_at(r)]
                array, at = _locate(data, item, row.place + shift)
                at, to, weight, add = at + place, row.slot, row.weight, row.add
                # A zero weight marks padding, which is not read and so cannot spread NaN.
                present, scale = count * step if weight else 0, splat(scratch, weight)
                if step == 1:
                    for i in range(0, count, width):
                        value = _read(array, at + i, present - i)
                        _write(scratch, to + slot + i, count - i, value, scale, add)
                elif step == 2:
                    for i in range(0, count, width):
                        left = _read(array, at + 2 * i, present - 2 * i)
                        right = _read(array, at + 2 * i + width, present - 2 * i - width)
                        even, odd = unweave(left, right)
                        _write(scratch, to + slot + i, count - i, even, scale, add)
                        _write(scratch, to + odd_slot + i, count - i, odd, scale, add)
                else:
                    for c in range(step):
                        channel = to + moves[p + c].slot
                        _copy(array, at + c, step, scratch, channel, 1, count, weight, add)
        for p in range(points, stop):
            place, slot, factor, adds = moves[p].place, moves[p].slot, moves[p].weight, moves[p].add
            for r in range(rows, runs):
                row = moves[_at(r)]
                array, at = _locate(data, item, row.place + shift)
                _move(
                    array, at + place, scratch, row.slot + slot, row.weight * factor, row.add | adds
                )


@inline
def _scatter(data: Data, scratch: Array, transfer: Transfer, task: int) -> None:
    """Copy a tile out of the channels of the scratch memory."""
    tiles, groups, moves, step = transfer
    item, tile, width = task // len(tiles), tiles[task % len(tiles)], lanes(scratch)
    for g in range(tile.start, tile.stop):
        rows, runs, points, stop, shift = *_bounds(groups[g]), tile.shift
        for p in range(runs, points, step):
            place, slot, count = moves[p].place, moves[p].slot, moves[p].count
            odd_slot = moves[p + step - 1].slot
            for r in range(rows, runs):
                row = moves[_at(r)]
                array, to = _locate(data, item, row.place + shift)
                to, at, weight, add = to + place, row.slot, row.weight, row.add
                present, scale = count if weight else 0, splat(scratch, weight)
                if step == 1:
                    for i in range(0, count, width):
                        value = _read(scratch, at + slot + i, present - i)
                        _write(array, to + i, count - i, value, scale, add)
                elif step == 2:
                    for i in range(0, count, width):
                        even = _read(scratch, at + slot + i, present - i)
                        left, right = weave(even, _read(scratch, at + odd_slot + i, present - i))
                        _write(array, to + 2 * i, 2 * (count - i), left, scale, add)
                        _write(
                            array, to + 2 * i + width, 2 * (count - i) - width, right, scale, add
                        )
                else:
                    for c in range(step):
                        channel = at + moves[p + c].slot
                        _copy(scratch, channel, 1, array, to + c, step, count, weight, add)
        for p in range(points, stop):
            place, slot, factor, adds = moves[p].place, moves[p].slot, moves[p].weight, moves[p].add
            for r in range(rows, runs):
                row = moves[_at(r)]
                array, to = _locate(data, item, row.place + shift)
                _move(
                    scratch, row.slot + slot, array, to + place, row.weight * factor, row.add | adds
                )


@inline
def _unpack(job: Any) -> tuple[int, int, int, int, int, int]:
    return job.source, job.first, job.second, job.length, job.start, job.stop


@inline
def _bounds(group: Any) -> tuple[int, int, int, int]:
    return group.rows, group.runs, group.points, group.stop


@inline
def _locate(data: Data, item: int, place: int) -> tuple[Array, int]:
    first, second, first_size, second_size = data
    if place < first_size:
        return first, item * first_size + place
    return second, item * second_size + place - first_size


@inline
def _store_four(array: Array, at: int, vectors: tuple[Any, Any, Any, Any]) -> None:
    for k in range(4):
        store(array, at + k * lanes(array), vectors[k])


@inline
def _read(array: Array, at: int, count: int) -> Any:
    return load(array, at) if count >= lanes(array) else load_first(array, at, count)


@inline
def _write(array: Array, at: int, count: int, value: Any, scale: Any, add: bool) -> None:
    value = fma(value, scale, _read(array, at, count) if add else splat(array, -0.0))
    if count >= lanes(array):
        store(array, at, value)
    else:
        store_first(array, at, count, value)


@inline
def _move(source: Array, at: int, target: Array, to: int, weight: float, add: bool) -> None:
    if weight == 1 and not add:
        target[_at(to)] = source[_at(at)]
    else:
        value = weight * source[_at(at)] if weight else 0.0
        target[_at(to)] = target[_at(to)] + value if add else value


@inline
def _copy(
    source: Array,
    at: int,
    source_step: int,
    target: Array,
    to: int,
    target_step: int,
    count: int,
    weight: float,
    add: bool,
) -> None:
    for i in range(count):
        _move(source, at + i * source_step, target, to + i * target_step, weight, add)
