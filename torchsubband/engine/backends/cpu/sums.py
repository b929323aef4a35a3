"""The compiled sums, over `rows` rows of `width` samples."""

from .lookahead import fetch
from .native import Pointer, compiled, inline, moved
from .simd import fma, lanes, load, load_first, splat, store, store_first

# The source, the two targets, and the distances between rows in the source and in the targets.
Places = tuple[int, int, int, int, int]
# Each term's offset, two values and two taps, and the four bounds of a `Job`.
Terms = tuple[Pointer, Pointer, Pointer, int, int, int, int]


@compiled
def combine(memory: Pointer, places: Places, rows: int, width: int, terms: Terms) -> None:
    """Write two weighted sums of shifted rows, four vectors at a time.

    The last vectors overlap the ones before, which is faster than storing part of one.
    """
    source, first, second, source_pitch, target_pitch = places
    offsets, values, _, start, only_first, only_second, stop = terms
    n, zero = lanes(memory), splat(memory, 0.0)
    if width < n:
        _combine_narrow(memory, places, rows, width, terms)
        return
    if rows >= 4 and width < 16 * n and width % (4 * n):
        s1, s2, s3 = source_pitch, 2 * source_pitch, 3 * source_pitch
        d1, d2, d3 = target_pitch, 2 * target_pitch, 3 * target_pitch
        high, wide = 4, n
    else:
        s1 = d1 = min(n, width - n)
        s2 = d2 = min(2 * n, width - n)
        s3 = d3 = min(3 * n, width - n)
        high, wide = 1, min(4 * n, width)
    row = 0
    while row < rows:
        row, column = min(row, rows - high), 0
        while column < width:
            column = min(column, width - wide)
            p0 = moved(memory, source + row * source_pitch + column)
            p1, p2, p3 = moved(p0, s1), moved(p0, s2), moved(p0, s3)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            for _ in range(start, stop, 6):
                fetch(memory)
            t = start
            while t < only_first:
                at, a, b = (
                    offsets[t],
                    splat(memory, values[2 * t]),
                    splat(memory, values[2 * t + 1]),
                )
                x0, x1, x2, x3 = load(p0, at), load(p1, at), load(p2, at), load(p3, at)
                a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
                b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
                t += 1
            while t < only_second:
                at, a = offsets[t], splat(memory, values[2 * t])
                x0, x1, x2, x3 = load(p0, at), load(p1, at), load(p2, at), load(p3, at)
                a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
                t += 1
            while t < stop:
                at, b = offsets[t], splat(memory, values[2 * t + 1])
                x0, x1, x2, x3 = load(p0, at), load(p1, at), load(p2, at), load(p3, at)
                b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
                t += 1
            to = moved(memory, first + row * target_pitch + column)
            store(to, 0, a0)
            store(to, d1, a1)
            store(to, d2, a2)
            store(to, d3, a3)
            to = moved(to, second - first)
            store(to, 0, b0)
            store(to, d1, b1)
            store(to, d2, b2)
            store(to, d3, b3)
            column += wide
        row += high


@inline
def _combine_narrow(memory: Pointer, places: Places, rows: int, width: int, terms: Terms) -> None:
    source, first, second, source_pitch, target_pitch = places
    offsets, values, _, start, only_first, only_second, stop = terms
    for row in range(rows):
        a = b = splat(memory, 0.0)
        for t in range(start, stop):
            x = load_first(memory, source + row * source_pitch + offsets[t], width)
            if t < only_second:
                a = fma(splat(memory, values[2 * t]), x, a)
            if t < only_first or t >= only_second:
                b = fma(splat(memory, values[2 * t + 1]), x, b)
        store_first(memory, first + row * target_pitch, width, a)
        store_first(memory, second + row * target_pitch, width, b)


@compiled
def correlate(
    memory: Pointer, places: Places, rows: int, width: int, terms: Terms, sums: int
) -> None:
    """Differentiate `combine` by its shared terms, four at a time, given gradients at its targets.

    `sums` has a vector for each tap.
    """
    source, first, second, source_pitch, target_pitch = places
    offsets, values, taps, start, stop, _, _ = terms
    n, zero = lanes(memory), splat(memory, 0.0)
    tail = width % n
    for t in range(start, stop, 4):
        at0, at1 = offsets[t], offsets[min(t + 1, stop - 1)]
        at2, at3 = offsets[min(t + 2, stop - 1)], offsets[min(t + 3, stop - 1)]
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
        for row in range(rows):
            p = moved(memory, source + row * source_pitch)
            p0, p1, p2, p3 = moved(p, at0), moved(p, at1), moved(p, at2), moved(p, at3)
            left = moved(memory, first + row * target_pitch)
            right, i = moved(left, second - first), 0
            while i < width - tail:
                if not i & (4 * n - 1):
                    fetch(memory)
                a, b = load(left, i), load(right, i)
                x0, x1, x2, x3 = load(p0, i), load(p1, i), load(p2, i), load(p3, i)
                a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
                b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
                i += n
            if tail:
                a, b = load_first(left, i, tail), load_first(right, i, tail)
                x0, x1 = load_first(p0, i, tail), load_first(p1, i, tail)
                x2, x3 = load_first(p2, i, tail), load_first(p3, i, tail)
                a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
                b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
        found = (a0, b0, a1, b1, a2, b2, a3, b3)
        for k in range(2 * min(4, stop - t)):
            at, weight = sums + taps[2 * t + k] * n, splat(memory, values[2 * t + k])
            store(memory, at, fma(weight, found[k], load(memory, at)))
