"""The zeros of a lowpass filter at the alias frequencies."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._static import table
from ..banks import Bank, SeparableBank
from ..banks.parts.names import BankLike, load_bank
from ..filters import Filters, Structure, live_positions
from ..lattice import Lattice
from ..lattice.integer import Matrix
from .common import Side, on_cpu, side_filters, unit_taps

MAX_ORDER = 256

# From one order to the next, the distance from exact zeros grows by less than the first factor once
# the zeros have run out, and by more than the second where it leaves the level of rounding.
_GRADUAL, _SUDDEN = 1e2, 1e4


def zero_order(bank: BankLike, *, side: Side = "analysis", tolerance: float | None = None) -> int:
    """Return the order to which the lowpass filter vanishes at every alias frequency.

    Order p means that H and all its derivatives below p are zero there. The highpass filters of
    the other side then have p vanishing moments.

    Args:
        tolerance: How far the unit-norm filter may lie from one with exact zeros. By default
            1e-9, or 1e-6 if the bank's parameters are not float64; and a distance that leaps from
            the level of rounding and then grows steadily past that bound counts from the leap.

    >>> tsb.metrics.zero_order("db4"), tsb.metrics.zero_order("bior2.4", side="synthesis")
    (4, 2)
    """
    found = load_bank(bank)
    if isinstance(found, SeparableBank):
        return min(zero_order(part, side=side, tolerance=tolerance) for part in found._parts())
    return measured_order(found, side_filters(found, side)[1], tolerance)


def measured_order(bank: Bank, filters: Filters, tolerance: float | None = None) -> int:
    is_default = tolerance is None
    if tolerance is None:
        tolerance = 1e-9 if all(p.dtype == torch.float64 for p in bank.parameters()) else 1e-6
    _checks.number("tolerance", tolerance, 0, 1)
    lowpass = on_cpu(filters[0])
    if bank.lattice.bands == 1 or not lowpass.taps.any():
        raise ValueError(
            "a zero order needs a lattice that decimates and a lowpass that is not zero"
        )
    taps, errors = unit_taps(lowpass)[0].numpy(), [0.0]
    for rows in _moments_by_degree(lowpass._structure(), bank.lattice.rows):
        errors.append(float(np.hypot(errors[-1], np.linalg.norm(rows @ taps))))
        if not errors[-1] <= tolerance:
            return _last_leap(errors) if is_default else len(errors) - 2
    return len(errors) - 1


def _last_leap(errors: list[float]) -> int:
    """Return the order, given the distance from each order up to the first beyond the tolerance.

    A long coiflet lies within 1e-10 of a filter with more zeros, but within 1e-15 of its own.
    """
    order = len(errors) - 2
    while order > 0 and errors[order + 1] < _GRADUAL * errors[order]:
        order -= 1
    leaps = order > 0 and errors[order + 1] > _SUDDEN * max(errors[order], 1e-16)
    return order if leaps else len(errors) - 2


def moments(filters: Filters, matrix: Matrix, order: int) -> Tensor:
    """Return numbers whose norm is the unit lowpass's distance from having zeros of `order`."""
    taps = unit_taps(filters[0])[0]
    return table(moment_rows, (filters._structure(), matrix, order), taps.dtype, taps.device) @ taps


def moment_rows(structure: Structure, matrix: Matrix, order: int) -> NDArray[np.float64]:
    """Return orthonormal rows that annihilate exactly the filters with zeros of `order`."""
    none = np.zeros((0, len(live_positions(structure))))
    return np.concatenate([none, *islice(_moments_by_degree(structure, matrix), order)])


def orders(name: str, value: Any) -> tuple[int, int]:
    """Return an order, or a pair of them, as the pair (analysis, synthesis)."""
    pair = value if isinstance(value, (tuple, list)) else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{name} must be an integer or a pair (analysis, synthesis), got {value}")
    first, second = (_checks.integer(name, entry, 0, MAX_ORDER) for entry in pair)
    return first, second


def by_degree(
    points: NDArray[np.int64], rows: NDArray[np.float64]
) -> Iterator[NDArray[np.float64]]:
    """Yield an orthonormal basis of `rows` times the polynomials on `points`, degree by degree.

    This is Arnoldi's recurrence. Monomials would lose all precision by degree 15.
    """
    centred = points - (points.max(axis=0) + points.min(axis=0)) / 2
    coordinates = (centred / np.maximum(abs(centred).max(axis=0), 1)).T
    basis = rows[:0]
    while True:
        for _ in range(2):
            rows = rows - rows @ basis.T @ basis
        _, lengths, directions = np.linalg.svd(rows, full_matrices=False)
        rows = directions[lengths > 1e-9]
        if not len(rows):
            return
        yield rows
        basis = np.concatenate([basis, rows])
        _checks.tap_count("the moments of this order", basis.size)
        rows = (coordinates[:, None] * rows).reshape(-1, len(points))


def _moments_by_degree(structure: Structure, matrix: Matrix) -> Iterator[NDArray[np.float64]]:
    points = live_positions(structure)
    phase = np.pi * Lattice(matrix).alias_frequencies[1:].numpy() @ points.T
    # The aliases come in pairs ±ω, so these rows span the cosines and the sines.
    return by_degree(points, np.cos(phase) + np.sin(phase))
