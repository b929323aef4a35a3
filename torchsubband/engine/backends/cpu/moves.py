"""The compiled copies between a stored plane and the channels of the scratch memory."""

import dataclasses
from typing import Any

from .native import (
    NO,
    ONE,
    YES,
    ZERO,
    Pointer,
    address,
    compiled,
    doubles,
    inline,
    integers,
    moved,
    quotient,
    reader,
)
from .records import Side
from .simd import lanes, load, store, unweave, weave

# On the strip's axis: the positions to move, the samples that this task may write, the first block,
# and whether this is the first move to those samples.
Range = tuple[int, int, int, int, int, bool]
# A place, and the distance between its rows.
Rows = tuple[int, int]
Four = tuple[Any, Any, Any, Any]


@dataclasses.dataclass
class Run:
    """Joins `count` samples from `index` to as many positions, counted from the first block."""

    index: int
    position: int
    count: int
    weight: float
    adds: int


side_at, run_at = reader(Side), reader(Run)
# Before a side's runs comes one record's room, for their number and for what they were listed for.
RUN_BYTES = 40


@inline
def link(side: Side, band: int, position: int, j: int) -> tuple[int, float]:
    """Return the sample and the weight of link j of a position that is not a sample itself."""
    if position < side.first or position >= side.last:
        return 0, 0.0
    row = position - side.first - (side.stop - side.start if position >= side.stop else 0)
    index = integers(side.indices)[row * side.width + j]
    weight = doubles(side.weights)[band * side.band_weights + row * side.width + j]
    return index + side.size if index < 0 else index, weight


@compiled
def move(
    memory: Pointer,
    sides: tuple[int, int, int],
    plane: int,
    area: int,
    band: int,
    cut: Range,
    inward: bool,
) -> None:
    """Copy a band between its plane and its channels, which begin at `area`.

    Where several moves meet, the one that assigns comes before those that add.
    """
    (table, ndim, axis), base, slabs = sides, address(memory), 1
    for i in range(ndim):
        side = side_at(table, i)
        own = cut
        if i != axis:
            low, high = side.origin + side.step * side.begin, side.origin + side.step * side.end
            own = (low, high + side.step * side.halo, ZERO, side.size, side.begin, YES)
        header, key = integers(base + side.runs), 1 + (band if side.band_weights else 0)
        if header[1] != key or header[2] != own[0] or header[3] != own[1] or header[4] != own[2]:
            header[0] = _list_runs(side, base + side.runs, band, own, inward, i < ndim - 2)
            header[1], header[2], header[3], header[4] = key, own[0], own[1], own[2]
        slabs *= header[0] if i < ndim - 2 else 1
    rows, columns = side_at(table, ndim - 2), side_at(table, ndim - 1)
    for slab in range(slabs):
        at, slot, weight, adds, rest = plane, area, 1.0, 0, slab
        for i in range(ndim - 3, -1, -1):
            side = side_at(table, i)
            rest, which = divmod(rest, integers(base + side.runs)[0])
            run = run_at(base + side.runs, 1 + which)
            at, slot = at + run.index * side.pitch, slot + _slot(side, run.position)
            weight, adds = weight * run.weight, adds | run.adds
        for r in range(integers(base + rows.runs)[0]):
            down = run_at(base + rows.runs, 1 + r)
            for c in range(min(rows.step, down.count)):
                stored = (at + (down.index + c) * rows.pitch, rows.step * rows.pitch)
                spread = (slot + _slot(rows, down.position + c), rows.block_pitch)
                height = quotient(down.count - c + rows.step - 1, rows.step)
                for k in range(integers(base + columns.runs)[0]):
                    run = run_at(base + columns.runs, 1 + k)
                    copy(
                        memory,
                        (stored[0] + run.index, stored[1]),
                        spread,
                        (height, run.position, run.count, columns.step, columns.channel_pitch),
                        weight * down.weight * run.weight,
                        (adds | down.adds | run.adds) != 0,
                        inward,
                    )


@inline
def _slot(side: Side, position: int) -> int:
    block = quotient(position, side.step)
    return block * side.block_pitch + (position - block * side.step) * side.channel_pitch


@compiled
def _list_runs(side: Side, runs: int, band: int, own: Range, inward: bool, singly: bool) -> int:
    """List the moves along one axis, and return their number.

    Inward, every position is filled. Outward, the samples that no position assigns are cleared.
    """
    low, high, first, last, block, is_first = own
    origin = side.origin + side.step * block
    count: int = ZERO
    start, stop = max(low, side.start), min(high, side.stop)
    if is_first and not inward:
        for index in range(first, min(side.start, last)):
            count = _append(runs, count, (index, ZERO, ONE), 0.0, NO, singly)
        for index in range(max(side.stop, first), last):
            count = _append(runs, count, (index, ZERO, ONE), 0.0, NO, singly)
    position = start
    while position < stop:
        length = ONE if singly else stop - start
        count = _append(runs, count, (position, position - origin, length), 1.0, NO, singly)
        position += length
    for begin, end in ((low, min(high, side.start)), (max(low, side.stop), high)):
        for position in range(begin, end):
            adds, place = not inward, position - origin
            for j in range(side.width):
                index, weight = link(side, band, position, j)
                if weight != 0 and (inward or first <= index < last):
                    count = _append(runs, count, (index, place, ONE), weight, adds, singly)
                    adds = YES
            if not adds:
                count = _append(runs, count, (position, place, ONE), 0.0, NO, singly)
    return count


@compiled
def _append(
    runs: int, count: int, move: tuple[int, int, int], weight: float, adds: bool, singly: bool
) -> int:
    index, position, length = move
    if count and not singly:
        run = run_at(runs, count)
        follows = run.index + run.count == index and run.position + run.count == position
        if follows and run.weight == weight and run.adds == adds:
            run.count += length
            return count
    run = run_at(runs, count + 1)
    run.index, run.position, run.count, run.weight, run.adds = index, position, length, weight, adds
    return count + 1


@compiled
def copy(
    memory: Pointer,
    stored: Rows,
    spread: Rows,
    shape: tuple[int, int, int, int, int],
    weight: float,
    adds: bool,
    inward: bool,
) -> None:
    """Copy `count` stored samples a row to or from `step` channels that are `gap` apart."""
    rows, position, count, step, gap = shape
    block = quotient(position, step)
    first, blocks, done = position - block * step, quotient(count, step), 0
    if weight == 1 and not adds and blocks >= lanes(memory) and step <= 8 and not step & (step - 1):
        _vectors(
            memory, stored, (spread[0] + block, spread[1]), (rows, first, blocks, step, gap), inward
        )
        done = blocks
    for c in range(min(step, count - done * step)):
        left = blocks - done + (c < count - blocks * step)
        near = (_channel(spread[0] + block + done, first + c, step, gap), spread[1], ONE)
        far = (stored[0] + done * step + c, stored[1], step)
        source, target = (far, near) if inward else (near, far)
        scalars(memory, source, target, rows, left, weight, adds)


@inline
def _channel(slot: int, component: int, step: int, gap: int) -> int:
    return slot + component * gap if component < step else slot + (component - step) * gap + 1


@inline
def _vectors(
    memory: Pointer,
    stored: Rows,
    spread: Rows,
    shape: tuple[int, int, int, int, int],
    inward: bool,
) -> None:
    """Copy whole blocks of 1, 2, 4 or 8 samples, which begin at the component `first`."""
    (rows, first, blocks, step, gap), n = shape, lanes(memory)
    start, last, turns = first * gap, blocks - n, (blocks + n - 1) // n
    c1, c2 = _channel(-start, first + 1, step, gap), _channel(-start, first + 2, step, gap)
    c3, c4 = _channel(-start, first + 3, step, gap), _channel(-start, first + 4, step, gap)
    c5, c6 = _channel(-start, first + 5, step, gap), _channel(-start, first + 6, step, gap)
    c7 = _channel(-start, first + 7, step, gap)
    for row in range(rows):
        far = moved(memory, stored[0] + row * stored[1])
        near = moved(memory, spread[0] + start + row * spread[1])
        if step == 1:
            source, target = (far, near) if inward else (near, far)
            for turn in range(turns):
                i = min(turn * n, last)
                store(target, i, load(source, i))
        elif step == 2 and inward:
            for turn in range(turns):
                i = min(turn * n, last)
                even, odd = unweave(load(far, 2 * i), load(far, 2 * i + n))
                store(near, i, even)
                store(near, c1 + i, odd)
        elif step == 2:
            for turn in range(turns):
                i = min(turn * n, last)
                x0, x1 = weave(load(near, i), load(near, c1 + i))
                store(far, 2 * i, x0)
                store(far, 2 * i + n, x1)
        elif step == 4 and inward:
            for turn in range(turns):
                i = min(turn * n, last)
                _spread_four(moved(near, i), (ZERO, c1, c2, c3), _load_four(moved(far, 4 * i)))
        elif step == 4:
            for turn in range(turns):
                i = min(turn * n, last)
                _store_four(moved(far, 4 * i), _collect_four(moved(near, i), (ZERO, c1, c2, c3)))
        elif inward:
            for turn in range(turns):
                i = min(turn * n, last)
                a, b = _load_four(moved(far, 8 * i)), _load_four(moved(far, 8 * i + 4 * n))
                (e0, o0), (e1, o1) = unweave(a[0], a[1]), unweave(a[2], a[3])
                (e2, o2), (e3, o3) = unweave(b[0], b[1]), unweave(b[2], b[3])
                _spread_four(moved(near, i), (ZERO, c2, c4, c6), (e0, e1, e2, e3))
                _spread_four(moved(near, i), (c1, c3, c5, c7), (o0, o1, o2, o3))
        else:
            for turn in range(turns):
                i = min(turn * n, last)
                even = _collect_four(moved(near, i), (ZERO, c2, c4, c6))
                odd = _collect_four(moved(near, i), (c1, c3, c5, c7))
                _store_four(moved(far, 8 * i), weave(even[0], odd[0]) + weave(even[1], odd[1]))
                _store_four(
                    moved(far, 8 * i + 4 * n), weave(even[2], odd[2]) + weave(even[3], odd[3])
                )


@inline
def _load_four(at: Pointer) -> Four:
    n = lanes(at)
    return load(at, 0), load(at, n), load(at, 2 * n), load(at, 3 * n)


@inline
def _store_four(at: Pointer, values: Four) -> None:
    n = lanes(at)
    store(at, 0, values[0])
    store(at, n, values[1])
    store(at, 2 * n, values[2])
    store(at, 3 * n, values[3])


@inline
def _spread_four(at: Pointer, channels: Four, values: Four) -> None:
    """Deal the samples of four consecutive vectors out to four channels."""
    (even0, odd0), (even1, odd1) = unweave(values[0], values[1]), unweave(values[2], values[3])
    (x0, x2), (x1, x3) = unweave(even0, even1), unweave(odd0, odd1)
    store(at, channels[0], x0)
    store(at, channels[1], x1)
    store(at, channels[2], x2)
    store(at, channels[3], x3)


@inline
def _collect_four(at: Pointer, channels: Four) -> Four:
    """Undo `_spread_four`."""
    even0, even1 = weave(load(at, channels[0]), load(at, channels[2]))
    odd0, odd1 = weave(load(at, channels[1]), load(at, channels[3]))
    (x0, x1), (x2, x3) = weave(even0, odd0), weave(even1, odd1)
    return x0, x1, x2, x3


@compiled
def scalars(
    memory: Pointer,
    source: tuple[int, int, int],
    target: tuple[int, int, int],
    rows: int,
    count: int,
    weight: float,
    adds: bool,
) -> None:
    """Copy `rows` by `count` values, each side with its distances between rows and values."""
    (start, outer, inner), (to, to_outer, to_inner) = source, target
    if rows > count:
        rows, count, outer, inner, to_outer, to_inner = (
            count,
            rows,
            inner,
            outer,
            to_inner,
            to_outer,
        )
    for row in range(rows):
        x, y = moved(memory, start + row * outer), moved(memory, to + row * to_outer)
        if weight == 1 and not adds:
            for i in range(count):
                y[i * to_inner] = x[i * inner]
        elif weight != 0:
            for i in range(count):
                y[i * to_inner] = weight * x[i * inner] + (y[i * to_inner] if adds else 0)
        elif not adds:
            # What has no weight is not read, so that it spreads no NaN.
            for i in range(count):
                y[i * to_inner] = 0
