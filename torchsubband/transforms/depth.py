"""The deepest useful level of a transform, by the rule of `pywt.dwtn_max_level`."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from .. import _checks
from ..banks import Bank
from ..lattice import integer
from ..lattice.integer import Vector

# For each axis: the least size that the last level may leave, and by what factor a level shrinks.
Demand: TypeAlias = tuple[tuple[int, float], ...]


def filter_lengths(bank: Bank) -> Vector:
    """Return, for each axis, the span of the analysis and the reversed synthesis filters."""
    lengths: list[int] = []
    for factor in bank._axis_factors():
        analysis, dual = factor._analysis_and_dual()
        dual = analysis if dual is None else dual
        boxes = zip(analysis.origin, analysis.shape, dual.origin, dual.shape, strict=True)
        lengths += [max(a + m, b + n) - min(a, b) for a, m, b, n in boxes]
    return tuple(lengths)


def demand_of(bank: Bank) -> Demand:
    """Ask of M bands with L taps for L − M + 1 coefficients, which is PyWavelets' L − 1 for two."""
    shrinks: list[float] = []
    for factor in bank._axis_factors():
        rows, ndim = factor.lattice.rows, factor.lattice.ndim
        mean = [factor.lattice.bands ** (1 / ndim)] * ndim
        shrinks += integer.diagonal(rows) if integer.is_rectangular(rows) else mean
    if max(shrinks) <= 1:
        raise ValueError('levels="max" needs a bank that decimates; give a number of levels')
    pairs = zip(filter_lengths(bank), shrinks, strict=True)
    return tuple((max(length - math.ceil(shrink) + 1, 1), shrink) for length, shrink in pairs)


def deepest(size: Sequence[int], demand: Demand) -> int:
    """Return the most levels that leave every decimated axis as long as `demand` asks."""
    axes = [(size[i], least, shrink) for i, (least, shrink) in enumerate(demand) if shrink > 1]
    for count in range(_checks.MAX_LEVELS):
        # The mean factor of a non-rectangular lattice is rounded, and must not cost a level.
        if any([n < int(least * shrink ** (count + 1) + 0.999) for n, least, shrink in axes]):
            return count
    return _checks.MAX_LEVELS
