"""Cutting a signal into tiles that overlap, so that memory does not grow with its size."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ...lattice.integer import Vector


class Span(NamedTuple):
    """A tile along one axis, which is to give the samples from `start` to `stop`."""

    start: int
    stop: int


def tiles(size: Vector, side: int, unit: Vector) -> Iterator[tuple[Span, ...]]:
    """Cover `size` by nearly equal tiles, about `side` long at most, cut at multiples of `unit`."""
    return itertools.product(*[_spans(n, side, step) for n, step in zip(size, unit, strict=True)])


def _spans(size: int, side: int, unit: int) -> list[Span]:
    units = -(-size // unit)
    count = min(-(-size // side), units)
    cuts = [min(units * i // count * unit, size) for i in range(count + 1)]
    return [Span(cuts[i], cuts[i + 1]) for i in range(count)]
