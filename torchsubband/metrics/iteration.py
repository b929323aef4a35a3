"""Scaling functions and wavelets, by iterating a bank's filters."""

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from ..banks.parts.names import BankLike
from ..filters import Filters, enclose, live_positions
from ..lattice import integer
from .common import Side, fast_size, side_filters


def scaling_function(
    bank: BankLike, iterations: int = 6, *, side: Side = "synthesis"
) -> tuple[Tensor, Tensor]:
    """Return samples of the φ with `φ(x) = √M Σ g_0[n]·φ(D x − n)`, by iteration from a box.

    The result is `points`, `(*box, ndim)`, and `values`, `(*box)`. The points are `D⁻ʲn` after j
    iterations, so on a non-rectangular lattice their grid is slanted. The analysis side uses the
    reversed analysis filters, which gives the dual function.

    >>> points, values = tsb.metrics.scaling_function("db2", 8)
    >>> points.shape, round(values.sum().item() / 2**8, 9)
    (torch.Size([766, 1]), 1.0)
    """
    points, values = _iterate(bank, iterations, side, slice(0, 1))
    return points, values[0]


def wavelets(
    bank: BankLike, iterations: int = 6, *, side: Side = "synthesis"
) -> tuple[Tensor, Tensor]:
    """Return samples of each `ψ_k(x) = √M Σ g_k[n]·φ(D x − n)`, as `scaling_function` does.

    `values` has shape `(M − 1, *box)`, on the same points.

    >>> tsb.metrics.wavelets(tsb.load("haar", ndim=2), 3)[1].shape
    torch.Size([3, 8, 8])
    """
    return _iterate(bank, iterations, side, slice(1, None))


def _iterate(bank: BankLike, iterations: int, side: Side, bands: slice) -> tuple[Tensor, Tensor]:
    _checks.integer("iterations", iterations, 1, _checks.MAX_LEVELS)
    found, filters = side_filters(bank, side)
    if not found._iterates():
        raise ValueError(f"{found.lattice} is not a dilation, so its iteration has no limit")
    filters = filters.reversed() if side == "analysis" else filters
    matrix, live = found.lattice.rows, live_positions(filters._structure())
    powers = [integer.power(matrix, j) for j in range(iterations)]
    stretched = [live @ np.array(power, dtype=np.float64).T for power in powers]
    corners = np.sum([[points.min(axis=0), points.max(axis=0)] for points in stretched], axis=0)
    count = filters[bands].bands * np.prod(np.ptp(corners, axis=0) + 1)
    _checks.tap_count(f"{iterations} iterations", int(count))
    shape, origin, _ = enclose(corners.astype(np.int64))
    size, dims = fast_size(shape), tuple(range(1, len(shape) + 1))
    spectrum = torch.ones(())
    for j, (power, points) in enumerate(zip(powers, stretched, strict=True)):
        factor = filters[bands if j == iterations - 1 else 0]
        taps = factor._scatter(power, tuple(points.min(axis=0).astype(int).tolist()), size)
        spectrum = spectrum * torch.fft.rfftn(taps, dim=dims) * found.lattice.bands**0.5
    values = torch.fft.irfftn(spectrum, size, dims)[:, *[slice(n) for n in shape]]
    inverse = np.linalg.matrix_power(np.linalg.inv(matrix), iterations)
    return Filters(values, origin).positions.double() @ torch.from_numpy(inverse).T, values
