"""Tables that filter a tile's flat channels, one pass for each factor of a bank.

A job fills `length` values at `first` and at `second` with two weighted sums of the same terms,
so that each value loaded serves twice. A term is an `offset` from the job's `source`, and the
index of the tap in each sum.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.stencil import Stencil
from .tiles import Axis, Integers

Passes = tuple[NDArray[Any], NDArray[Any]]

_JOB = np.dtype([(name, "i8") for name in ("source", "first", "second", "length", "start", "stop")])
_TERM = np.dtype([("offset", "i8"), ("first", "u4"), ("second", "u4")])


class Sums(NamedTuple):
    """One factor as `out[targets][i] += taps[which]·in[sources][i + offsets]` over its channels."""

    targets: Integers
    sources: Integers
    offsets: Integers
    which: Integers

    def transposed(self, shift: int = 0) -> "Sums":
        return Sums(self.sources, self.targets, shift - self.offsets, self.which)


class Pass(NamedTuple):
    """Sums into `count` channels, `stride` apart, repeated from each start in `repeats`.

    `source` and `target` are buffers of the scratch memory. With `slide`, a job may write into
    the unused tail of the channel before its own.
    """

    sums: Sums
    count: int  # type: ignore[assignment]
    stride: int
    repeats: Iterable[int]
    length: int
    source: int
    target: int
    slide: bool = False


def analysis_sums(
    stencil: Stencil, axes: Sequence[Axis], pitches: Sequence[int], taps: Integers
) -> Sums:
    """Restate a stencil, given the index of each of its taps as `(bands, count)`."""
    terms = np.array(
        [(p, t, *offset) for p, group in enumerate(stencil.terms) for t, offset in group]
    )
    shifts, components = np.divmod(terms[:, 2:] - [axis.origin for axis in axes], stencil.stride)
    targets = np.arange(len(taps))[:, None] * math.prod(stencil.phases) + terms[:, 0]
    sources = np.ravel_multi_index(tuple(components.T), stencil.stride)
    columns = np.broadcast_arrays(targets, sources, shifts @ pitches, taps[:, terms[:, 1]])
    return Sums(*(column.ravel() for column in columns))


def tabulate(passes: Iterable[Pass]) -> Passes:
    jobs, terms, start = [], [np.zeros(0, _TERM)], 0
    for step in passes:
        pairs = []
        for first, second, lag, shared in _pairs(step):
            pairs.append((first, second - lag, step.length + lag, start, start + len(shared)))
            terms.append(shared)
            start += len(shared)
        for repeat, (first, second, *rest) in itertools.product(step.repeats, pairs):
            target = step.target + repeat
            jobs.append((step.source + repeat, target + first, target + second, *rest))
    return np.array(jobs, _JOB), np.concatenate(terms)


def _pairs(step: Pass) -> Iterable[tuple[int, int, int, NDArray[Any]]]:
    """Pair the channels that read the same values, the second perhaps `lag` values later."""
    sums = step.sums
    order = np.lexsort((sums.offsets, sums.sources, sums.targets))
    ends = np.searchsorted(sums.targets[order], np.arange(1, step.count))
    alike: dict[bytes, list[tuple[int, int, Integers, Integers]]] = {}
    for channel, own in enumerate(np.split(order, ends)):
        lead = int(sums.offsets[own].min()) if step.slide and len(own) else 0
        reads = sums.sources[own] * step.stride + sums.offsets[own]
        entry = (lead, channel * step.stride, reads, sums.which[own])
        alike.setdefault((reads - lead).tobytes(), []).append(entry)
    for channels in alike.values():
        channels.sort(key=lambda entry: entry[0])
        for i in range(0, len(channels), 2):
            # A channel without a partner is paired with itself.
            first, second = channels[i], channels[min(i + 1, len(channels) - 1)]
            terms = np.empty(len(first[2]), _TERM)
            terms["offset"], terms["first"], terms["second"] = first[2], first[3], second[3]
            yield first[1], second[1], second[0] - first[0], terms
