"""The Sobolev exponent, from the spectral radius of the transition operator.

With b the autocorrelation of the lowpass, scaled to `Σb = M`, the operator is
`(T v)[α] = Σ b[Dα − β]·v[β]`. It keeps the sequences that are orthogonal to the polynomials of
degree below 2p, where p is the zero order. If ρ is its spectral radius on them, the exponent is
`−ndim·ln ρ / (2 ln M)`.
"""

import functools
import inspect
import math
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from ..banks import SeparableBank
from ..banks.parts.names import BankLike, load_bank
from ..filters import Filters, Structure, box_positions, enclose, live_positions
from ..lattice import Lattice, integer
from ..lattice.integer import Matrix, Vector
from .common import Side, autocorrelation, fast_size, side_filters
from .regions import Array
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
    """T as a convolution on a torus of `size`, and the polynomials that its domain excludes.

    `points`, `images` and `lags` are the flat places of each β, each D·α and each entry of b.
    """

    size: Vector
    points: NDArray[np.intp]
    images: NDArray[np.intp]
    lags: NDArray[np.intp]
    polynomials: Array
    moments: Array


@functools.lru_cache(maxsize=8)
def _operator(structure: Structure, matrix: Matrix, order: int) -> _Operator:
    lattice = Lattice(matrix)
    if not (lattice.is_dilation and lattice.is_isotropic):
        raise ValueError(
            "a Sobolev exponent needs a matrix whose eigenvalues all have the same modulus, "
            f"above 1, and {lattice} is not one; use another matrix of the same lattice"
        )
    points, reach = _invariant_points(structure, matrix, order), np.array(structure[0]) - 1
    images, lags = points @ np.array(matrix).T, _box(reach)
    size = fast_size(tuple((abs(images).max(0) + abs(points).max(0) + reach + 1).tolist()))
    _checks.tap_count("the transition operator", math.prod(size))
    first, second, third = (
        np.ravel_multi_index(tuple(where.T), size, mode="wrap") for where in (points, images, lags)
    )
    basis = islice(by_degree(points, np.ones((1, len(points)))), 2 * order)
    polynomials = np.concatenate([np.zeros((0, len(points))), *basis])
    return _Operator(size, first, second, third, polynomials, moment_rows(structure, matrix, order))


def _box(radius: NDArray[np.int64]) -> NDArray[np.int64]:
    return box_positions(tuple(2 * radius + 1), tuple(-radius)).reshape(-1, len(radius))


def _invariant_points(structure: Structure, matrix: Matrix, order: int) -> NDArray[np.int64]:
    """Grow a ball of radius `order` until T keeps the sequences on it."""
    from scipy.signal import fftconvolve

    def indicator(points: NDArray[np.int64]) -> Array:
        shape = np.ptp(points, axis=0) + 1
        _checks.tap_count("the transition operator", math.prod(shape.tolist()))
        marks = np.zeros(shape)
        marks[tuple((points - points.min(axis=0)).T)] = 1
        return marks

    def centred(marks: Array) -> NDArray[np.int64]:
        return np.asarray(np.argwhere(marks > 0.5) - np.array(marks.shape) // 2)

    live = indicator(live_positions(structure))
    lags = indicator(centred(fftconvolve(live, np.flip(live))))
    bands, inverse = integer.index(matrix), np.array(integer.scaled_inverse(matrix)).T
    points = _box(np.full(len(matrix), order))
    points = points[abs(points).sum(axis=1) <= order]
    while True:
        scaled = centred(fftconvolve(indicator(points), lags)) @ inverse
        found = scaled[~(scaled % bands).any(axis=1)] // bands
        grown = centred(indicator(np.concatenate([points, found])))
        if len(grown) == len(points):
            return np.asarray(points)
        points = grown


def _spectral_radius(operator: _Operator, b: Array, slope: bool) -> tuple[float, Array]:
    """Return ρ and, if `slope`, its gradient with respect to b."""
    from scipy import fft

    if not np.isfinite(b).all():
        return math.nan, np.full_like(b, math.nan)
    size, points, images, lags, polynomials, _ = operator

    def spectra(rows: Array, places: NDArray[np.intp]) -> Any:
        torus = np.zeros((*rows.shape[:-1], math.prod(size)))
        torus[..., places] = rows
        return fft.rfftn(torus.reshape(*rows.shape[:-1], *size), size)

    def sample(product: Any, places: NDArray[np.intp]) -> Array:
        torus = fft.irfftn(product, size)
        return np.asarray(torus.reshape(*torus.shape[: -len(size)], -1)[..., places])

    kernel = spectra(b, lags)
    radius, right = _dominant(lambda v: sample(kernel * spectra(v, points), images), polynomials)
    if not slope:
        return radius, np.zeros_like(b)
    _, left = _dominant(lambda u: sample(kernel * spectra(u, images), points), polynomials)
    product = spectra(left, images) * spectra(right, points).conj()
    return radius, sample(product, lags) / (left @ right)


def _dominant(transition: Callable[[Array], Array], polynomials: Array) -> tuple[float, Array]:
    """Return the rightmost eigenpair of a map of rows, with the polynomials projected out.

    T maps non-negative spectra to non-negative spectra, so that one is real and is the radius.
    """
    from scipy.sparse.linalg import LinearOperator, eigs

    def apply(rows: Array) -> Array:
        image = transition(rows - rows @ polynomials.T @ polynomials)
        return np.asarray(image - image @ polynomials.T @ polynomials)

    size = polynomials.shape[1]
    if size <= _DENSE:
        values, vectors = np.linalg.eig(apply(np.eye(size)).T)
    else:
        start = np.eye(1, size, size // 2)[0]
        linear = LinearOperator((size, size), apply, dtype=np.float64)
        # Older releases of SciPy take no generator, and restart from a seed of their own.
        seed = {"rng": 0} if "rng" in inspect.signature(eigs).parameters else {}
        # T is far from normal: beside a double eigenvalue, a residual of 1e-10 leaves 5 digits.
        values, vectors = eigs(linear, 1, which="LR", v0=start, tol=1e-14, **seed)
    best = values.real.argmax()
    return float(values[best].real), vectors[:, best].real
