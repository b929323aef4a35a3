"""A stencil's terms, listed for pairs of channels. None of this depends on a size."""

import collections
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....lattice.integer import Vector
from ...geometry.stencil import Stencil, Term, reach
from .records import Job

Integers = NDArray[np.int64]
# The taps of two channels, and the offset of the sample that they multiply.
Pair = tuple[int, int, Vector]


class Jobs(NamedTuple):
    """`Job` records, and for each term its source band, its two taps, and where it reads.

    `blocks` and `components` are `(terms, ndim)`, and count from the stencil's least offset. A
    job's second channel reads the first's terms `lags` blocks later, as `(jobs, ndim)`.
    """

    records: Integers
    bands: Integers
    taps: Integers
    blocks: Integers
    components: Integers
    lags: Integers


@functools.lru_cache(maxsize=256)
def splitting(stencil: Stencil, bands: int, count: int) -> Jobs:
    """List a stencil from one source to `bands` targets, which pair up within each phase."""
    records, parts, start = [], [], 0
    for phase, group in enumerate(stencil.terms):
        terms = np.array([(0, tap, tap, *offset) for tap, offset in group])
        for first in range(0, bands, 2):
            second, stop = min(first + 1, bands - 1), start + len(terms)
            records.append(Job(first, phase, second, phase, start, stop, stop, stop))
            parts.append(
                np.add(terms, [0, first * count, second * count, *[0] * len(stencil.stride)])
            )
            start = stop
    return _jobs(stencil, records, parts, np.zeros((len(records), len(stencil.stride)), np.int64))


@functools.lru_cache(maxsize=256)
def merging(stencil: Stencil, bands: int, count: int) -> Jobs:
    """List a transposed stencil from `bands` sources to one target, whose phases pair up."""
    parts: list[Integers] = []
    records, start, ndim = [], 0, len(stencil.stride)
    each_band = np.arange(bands)[:, None, None] * [1, count, count, *[0] * ndim]
    lags: list[Integers] = []
    for first, second, lag in _partners(stencil):
        bounds, lags = [start], [*lags, np.floor_divide(lag, stencil.stride)]
        moved = tuple(
            (tap, tuple(np.subtract(at, lag).tolist())) for tap, at in stencil.terms[second]
        )
        for pairs in _segments(stencil.terms[first], moved):
            terms = np.array([(0, a, b, *offset) for a, b, offset in pairs], np.int64)
            parts.append(np.add(terms.reshape(-1, 3 + ndim), each_band).reshape(-1, 3 + ndim))
            bounds.append(start := start + len(parts[-1]))
        records.append(Job(0, first, 0, second, *bounds))
    return _jobs(stencil, records, parts, np.array(lags))


def _partners(stencil: Stencil) -> Iterator[tuple[int, int, Vector]]:
    """Pair the phases that read the same samples, and then those that are left.

    With several axes the second may read them whole blocks later. With one, they never need to.
    """
    alike, single, none = collections.defaultdict(list), [], (0,) * len(stencil.stride)
    for phase, group in enumerate(stencil.terms):
        offsets = [offset for _, offset in group]
        least = min(offsets) if offsets and len(none) > 1 else none
        lead = tuple(n - n % step for n, step in zip(least, stencil.stride, strict=True))
        shape = frozenset(tuple(np.subtract(offset, lead).tolist()) for offset in offsets)
        alike[shape].append((lead, phase))
    for phases in map(sorted, alike.values()):
        for (early, first), (late, second) in zip(phases[::2], phases[1::2], strict=False):
            yield first, second, tuple(np.subtract(late, early).tolist())
        single += [phase for _, phase in phases[len(phases) // 2 * 2 :]]
    for first, second in zip(single[::2], [*single[1::2], *single[-1:]], strict=False):
        yield first, second, none


def _segments(first: tuple[Term, ...], second: tuple[Term, ...]) -> list[list[Pair]]:
    """Return the terms that two channels share, and those of each alone."""
    others = collections.defaultdict(list)
    for tap, offset in second[::-1]:
        others[offset].append(tap)
    shared, alone = [], []
    for tap, offset in first:
        if others[offset]:
            shared.append((tap, others[offset].pop(), offset))
        else:
            alone.append((tap, tap, offset))
    rest = [[(tap, tap, offset) for tap in taps] for offset, taps in others.items()]
    return [shared, alone, list(itertools.chain(*rest))]


def _jobs(stencil: Stencil, records: list[Job], parts: list[Integers], lags: Integers) -> Jobs:
    terms = np.concatenate(parts)
    blocks, components = np.divmod(terms[:, 3:] - reach(stencil)[0], stencil.stride)
    columns = (records, terms[:, 0], terms[:, 1:3], blocks, components, lags)
    return Jobs(*(np.ascontiguousarray(column, np.int64) for column in columns))
