"""The Sobolev exponent, from the spectral radius of the transition operator.

With b the autocorrelation of the lowpass, scaled to `Σb = M`, the operator is
`(T v)[α] = Σ b[Dα − β]·v[β]`. It keeps the sequences that are orthogonal to the polynomials of
degree below 2p, where p is the zero order. If ρ is its spectral radius on them, the exponent is
`−ndim·ln ρ / (2 ln M)`.
"""

import functools
import math
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from ..banks import SeparableBank
from ..banks.names import BankLike, load_bank
from ..filters import Filters, Structure, box_positions, enclose, live_positions
from ..lattice import Lattice, integer
from ..lattice.integer import Matrix
from .common import Side, autocorrelation, side_filters
from .zeros import by_degree, measured_order, moment_rows

# Up to this many points, all eigenvalues cost less than Arnoldi's method for one.
_DENSE = 128


def sobolev_exponent(bank: BankLike, *, side: Side = "analysis") -> float:
    """Return how many square-integrable derivatives the scaling function has.

    The lattice must be an isotropic dilation. The value is exact if the function's shifts are
    stable, and otherwise a lower bound. At or below zero, the iteration does not converge.

    >>> round(tsb.metrics.sobolev_exponent("db3"), 6)
    1.415037
    """
    found = load_bank(bank)
    if isinstance(found, SeparableBank):
        return min(sobolev_exponent(part, side=side) for part in found._parts())
    filters = side_filters(found, side)[1]
    order, taps = measured_order(found, filters), filters.taps[0].numpy()
    if abs(taps.sum()) < 1e-9 * abs(taps).sum():
        raise ValueError("band 0 has no DC gain, so this bank has no scaling function")
    shape, origin, support = enclose(np.argwhere(taps))
    box = tuple(slice(start, start + n) for start, n in zip(origin, shape, strict=True))
    trimmed = Filters(taps[box][None], origin, support=support)
    return float(exponent(trimmed, found.lattice.rows, order))


def exponent(filters: Filters, matrix: Matrix, order: int) -> Tensor:
    """Return the exponent, up to `order`, of the nearest lowpass with zeros of that order."""
    operator = _operator(filters._structure(), matrix, order)
    taps = filters._live_taps()[0]
    rows = torch.from_numpy(operator.moments).to(taps)
    taps = taps - rows @ taps @ rows
    if filters.support is not None:
        places = torch.tensor(filters.support, device=taps.device)
        taps = taps.new_zeros(math.prod(filters.shape)).index_add(0, places, taps)
    bands = integer.index(matrix)
    b = bands * autocorrelation((taps / taps.sum()).view(1, *filters.shape)).flatten()
    radius, slope = _spectral_radius(operator, b.detach().cpu().double().numpy(), b.requires_grad)
    moved = (b - b.detach()) @ torch.from_numpy(slope).to(b)
    return -len(matrix) * (radius + moved).log() / (2 * math.log(bands))


class _Operator(NamedTuple):
    """The entries `T[rows, columns] = b[lags]`, and the polynomials that T's domain excludes."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    lags: NDArray[np.intp]
    polynomials: NDArray[np.float64]
    moments: NDArray[np.float64]


@functools.lru_cache(maxsize=8)
def _operator(structure: Structure, matrix: Matrix, order: int) -> _Operator:
    lattice = Lattice(matrix)
    if not (lattice.is_dilation and lattice.is_isotropic):
        raise ValueError(
            "a Sobolev exponent needs a matrix whose eigenvalues all have the same modulus, "
            f"above 1, and {lattice} is not one; use another matrix of the same lattice"
        )
    ndim, live, shape = len(matrix), live_positions(structure), np.array(structure[0])
    _checks.tap_count("the transition operator", len(live) ** 2)
    lags = _unique((live[:, None] - live).reshape(-1, ndim))
    cube = box_positions((2 * order + 1,) * ndim, (-order,) * ndim).reshape(-1, ndim)
    points = cube[abs(cube).sum(axis=1) <= order]
    while True:
        columns, which, images = _images(points, lags, matrix)
        grown = _unique(np.concatenate([points, images]))
        if len(grown) == len(points):
            break
        points = grown
    rows = np.searchsorted(_keys(points, points), _keys(images, points))
    flat = np.ravel_multi_index(tuple((lags + shape - 1).T), tuple(2 * shape - 1))
    basis = islice(by_degree(points, np.ones((1, len(points)))), 2 * order)
    polynomials = np.concatenate([np.zeros((0, len(points))), *basis])
    return _Operator(rows, columns, flat[which], polynomials, moment_rows(structure, matrix, order))


def _images(
    points: NDArray[np.int64], lags: NDArray[np.int64], matrix: Matrix
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.int64]]:
    """Return the pairs of a point and a lag whose sum is some D·α, and those α."""
    bands, inverse = integer.index(matrix), np.array(integer.scaled_inverse(matrix)).T
    _checks.tap_count("the transition operator", len(points) * len(lags) // bands)
    left, right = points @ inverse, lags @ inverse
    digits = bands ** np.arange(len(matrix))
    first, second = np.nonzero((left % bands @ digits)[:, None] == -right % bands @ digits)
    return first, second, (left[first] + right[second]) // bands


def _keys(points: NDArray[np.int64], within: NDArray[np.int64]) -> NDArray[np.intp]:
    """Number points in raster order, on the box around `within`."""
    box = tuple(np.ptp(within, axis=0) + 1)
    return np.asarray(np.ravel_multi_index(tuple((points - within.min(axis=0)).T), box))


def _unique(points: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the distinct points in raster order, without sorting them."""
    low = points.min(axis=0)
    seen = np.zeros(np.ptp(points, axis=0) + 1, dtype=bool)
    seen[tuple((points - low).T)] = True
    return np.asarray(np.argwhere(seen) + low)


def _spectral_radius(
    operator: _Operator, b: NDArray[np.float64], slope: bool
) -> tuple[float, NDArray[np.float64]]:
    """Return ρ and, if `slope`, its gradient with respect to b."""
    from scipy.sparse import coo_array

    if not np.isfinite(b).all():
        return math.nan, np.full_like(b, math.nan)
    rows, columns, lags, polynomials, _ = operator
    transition = coo_array((b[lags], (rows, columns)), shape=(polynomials.shape[1],) * 2)
    radius, right = _dominant(transition, polynomials)
    if not slope:
        return radius, np.zeros_like(b)
    left = _dominant(transition.T, polynomials)[1]
    return radius, np.bincount(lags, left[rows] * right[columns], len(b)) / (left @ right)


def _dominant(
    transition: Any, polynomials: NDArray[np.float64]
) -> tuple[float, NDArray[np.float64]]:
    """Return the rightmost eigenvalue of the operator with the polynomials projected out.

    T maps non-negative spectra to non-negative spectra, so that one is real and is the radius.
    """
    from scipy.sparse.linalg import LinearOperator, eigs

    def apply(v: NDArray[np.float64]) -> NDArray[np.float64]:
        image = transition @ (v - polynomials.T @ (polynomials @ v))
        return np.asarray(image - polynomials.T @ (polynomials @ image))

    size = transition.shape[0]
    if size <= _DENSE:
        transition = transition.toarray()
        values, vectors = np.linalg.eig(apply(np.eye(size)))
    else:
        start = np.eye(1, size, size // 2)[0]
        linear = LinearOperator((size, size), apply, dtype=np.float64)
        values, vectors = eigs(linear, 1, which="LR", v0=start, tol=1e-12, rng=0)
    best = values.real.argmax()
    return float(values[best].real), vectors[:, best].real
