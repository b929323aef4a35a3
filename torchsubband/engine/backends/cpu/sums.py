"""The compiled sums within a tile. `passes` says what their tables mean."""

from typing import Any

from .copies import Array, fetch, unsigned
from .native import inline
from .simd import fma, lanes, load, splat, store, total

# Jobs and their terms.
Passes = tuple[Array, Array]


@inline
def combine(scratch: Array, taps: Array, passes: Passes, queue: Array) -> None:
    """Run each job: two weighted sums of the same shifted channels, four vectors at a time."""
    jobs, terms = passes
    width, zero = lanes(scratch), splat(scratch, 0.0)
    for j in range(len(jobs)):
        source, first, second, length, start, stop = _unpack(jobs[j])
        whole = length - length % (4 * width)
        for i in range(0, whole, 4 * width):
            for _ in range(start, stop, 4):
                fetch(queue)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            for t in range(start, stop):
                term = terms[unsigned(t)]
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
                term = terms[unsigned(t)]
                x0 = load(scratch, source + term.offset + i)
                a0 = fma(splat(taps, taps[term.first]), x0, a0)
                b0 = fma(splat(taps, taps[term.second]), x0, b0)
            store(scratch, first + i, a0)
            store(scratch, second + i, b0)


@inline
def correlate(scratch: Array, gradient: Array, passes: Passes, queue: Array) -> None:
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
                if i & (4 * width - 1) == 0:
                    fetch(queue)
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
def _unpack(job: Any) -> tuple[int, int, int, int, int, int]:
    return job.source, job.first, job.second, job.length, job.start, job.stop


@inline
def _store_four(array: Array, at: int, vectors: tuple[Any, Any, Any, Any]) -> None:
    for k in range(4):
        store(array, at + k * lanes(array), vectors[k])
