"""The deepest useful level of a transform, by the rule of `pywt.dwtn_max_level`."""

from collections.abc import Sequence

from ..banks import Bank, SeparableBank
from ..lattice.integer import Vector


def filter_lengths(bank: Bank) -> Vector:
    """Return, for each axis, the span of the analysis and the reversed synthesis filters."""
    if isinstance(bank, SeparableBank):
        return tuple([n for factor in bank.factors for n in filter_lengths(factor)])
    analysis, dual = bank._analysis_and_dual()
    dual = analysis if dual is None else dual
    boxes = zip(analysis.origin, analysis.shape, dual.origin, dual.shape, strict=True)
    return tuple([max(a + m, b + n) - min(a, b) for a, m, b, n in boxes])


def halvings(size: Sequence[int], length: int) -> int:
    """Return how often every axis can be halved and still be as long as a filter, less one."""
    count = 0
    while all([n >= max(length - 1, 1) * 2 ** (count + 1) for n in size]):
        count += 1
    return count
