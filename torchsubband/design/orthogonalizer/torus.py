"""A bank on a periodic grid as one small matrix a frequency, and back.

Row k of a matrix holds `H_k(ω + α)/√M` for the M alias frequencies α. It differs from the
polyphase matrix by a unitary factor on the right, which matrix averaging leaves alone, and it
needs only a rectangular FFT whatever the lattice.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ..._static import static, table, widest
from ...filters import Filters, box_positions
from ...lattice import Lattice, integer, layout
from ...lattice.integer import Matrix, Vector


def periods(filters: Filters, matrix: Matrix, period: Any) -> Matrix:
    """Return the matrix whose columns are the periods, after checking that it suits the rest."""
    if filters.ndim != len(matrix):
        raise ValueError(f"the filters are {filters.ndim}-D, but the lattice is {len(matrix)}-D")
    period = period.tolist() if hasattr(period, "tolist") else period
    is_nested = isinstance(period, (list, tuple)) and any(isinstance(n, Sequence) for n in period)
    if is_nested or isinstance(period, Lattice):
        rows = Lattice(period).rows
    else:
        rows = integer.diagonal_matrix(_per_axis("period", period, len(matrix)))
    if len(rows) != len(matrix) or not _is_sublattice(rows, matrix):
        raise ValueError(
            f"period={period!r} does not fit {Lattice(matrix)}, of which each period must be a "
            f"point; use multiples of {integer.period(matrix)}"
        )
    if filters.bands * math.prod(integer.period(rows)) > _checks.MAX_TAPS:
        raise ValueError(
            f"period={period!r} would give over {_checks.MAX_TAPS} taps; use a shorter one"
        )
    return rows


def alias_matrices(filters: Filters, matrix: Matrix, period: Matrix) -> Tensor:
    """Return complex `(frequencies, filters, bands)`, unitary for an orthogonal bank."""
    device = filters.taps.device
    wide = Filters(filters.taps.to(widest(device)), filters.origin, support=filters.support)
    spectrum = wide.spectrum(integer.period(period)).flatten(1)
    bins = table(_bins, (matrix, period), torch.int64, device)
    return spectrum[:, bins].movedim(0, 1) / math.sqrt(integer.index(matrix))


def to_filters(
    matrices: Tensor, start: Filters, matrix: Matrix, period: Matrix, shape: Any
) -> Filters:
    """Invert `alias_matrices`, to one period about the centre of `start`, cut to `shape`."""
    size, device = integer.period(period), matrices.device
    box = size if shape is None else _per_axis("shape", shape, len(size))
    if any(n > most for n, most in zip(box, size, strict=True)):
        raise ValueError(f"shape={shape!r} exceeds the period {size}; use a longer period")
    bins = table(_bins, (matrix, period), torch.int64, device).flatten()
    gain = math.sqrt(integer.index(matrix)) * math.prod(size) / integer.index(period)
    spectrum = matrices.new_zeros(start.bands, math.prod(size))
    spectrum = spectrum.index_add(1, bins, gain * matrices.movedim(1, 0).flatten(1))
    axes = tuple(range(1, len(size) + 1))
    taps = torch.fft.ifftn(spectrum.unflatten(1, size), dim=axes).real
    origin = _centred(start.shape, start.origin, box)
    taps = taps.roll([-n for n in origin], axes)[(slice(None), *[slice(n) for n in box])]
    if not integer.is_rectangular(period):
        arguments = (start.shape, start.origin, box, period)
        taps = taps * table(_one_period, arguments, taps.dtype, device)
    return Filters(taps.to(start.taps.dtype).contiguous(), origin)


def unbounded_error(filters: Filters, matrix: Matrix) -> float:
    """Return the spectral norm of `A·Aᵀ − I` on a grid too large for the filters to wrap."""
    size = tuple(2 * n for n in filters.shape)
    # The error is a trigonometric polynomial, which a finer grid resolves better.
    while math.prod(size) * 2**filters.ndim <= 2**12:
        size = tuple(2 * n for n in size)
    grid = integer.diagonal_matrix(layout.round_up(size, integer.period(matrix)))
    with torch.no_grad():
        a = alias_matrices(filters, matrix, grid)
        gram = a @ a.mH if a.shape[-2] <= a.shape[-1] else a.mH @ a
        return float((torch.linalg.eigvalsh(gram) - 1).abs().max())


def classes(points: NDArray[np.int64], period: Matrix) -> NDArray[np.intp]:
    """Number the points `(count, ndim)` so that those a period apart get the same number."""
    keys = points @ np.array(integer.scaled_inverse(period)).T % integer.index(period)
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _per_axis(name: str, value: Any, ndim: int) -> Vector:
    entries = value if isinstance(value, (list, tuple)) else [value] * ndim
    if len(entries) != ndim:
        raise ValueError(f"{name} must be one integer or {ndim}, got {value!r}")
    return tuple([_checks.integer(name, n, 1) for n in entries])


@static
def _is_sublattice(period: Matrix, matrix: Matrix) -> bool:
    steps = integer.multiply(integer.scaled_inverse(matrix), period)
    return not any(value % integer.index(matrix) for row in steps for value in row)


@static
def _centred(shape: Vector, origin: Vector, box: Vector) -> Vector:
    return tuple(at + (n - size) // 2 for n, at, size in zip(shape, origin, box, strict=True))


def _bins(matrix: Matrix, period: Matrix) -> NDArray[np.intp]:
    """Return the flat DFT bins `(frequencies, bands)` that sampling folds onto one another."""
    size = np.array(integer.period(period))
    # The frequencies 2π·P⁻ᵀk alias where their k differ by a point of the lattice (D⁻¹P)ᵀ.
    steps = np.array(integer.multiply(integer.scaled_inverse(matrix), period))
    folding = tuple(map(tuple, (steps.T // integer.index(matrix)).tolist()))
    k = layout.box(layout.spacing(folding)).reshape(-1, 1, len(size))
    base = k @ np.array(integer.scaled_inverse(period)) * size // integer.index(period)
    offsets = np.array(layout.alias_numerators(matrix)) * size // integer.index(matrix)
    bins = np.moveaxis(base + offsets, -1, 0)
    return np.asarray(np.ravel_multi_index(tuple(bins), tuple(size), mode="wrap"))


def _one_period(shape: Vector, origin: Vector, box: Vector, period: Matrix) -> NDArray[np.bool_]:
    """Mark in `box` the copy of each tap that is nearest to the centre of the start."""
    points = box_positions(box, _centred(shape, origin, box)).reshape(-1, len(box))
    distance = np.square(2 * (points - origin) - np.array(shape) + 1).sum(axis=1)
    order = np.argsort(distance, kind="stable")
    nearest = order[np.unique(classes(points[order], period), return_index=True)[1]]
    return np.isin(np.arange(len(points)), nearest).reshape(box)
