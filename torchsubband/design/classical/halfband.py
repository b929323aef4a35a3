"""Half-band filters in any dimension (Cooklev, Nishihara, Yoshida and Sablatash)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ...banks.parts import bernstein_basis
from ...filters import Filters, box_positions
from . import _taps

_GRID = 256
_MAX_SIDE = 41


def bernstein_halfband(
    degrees: int | Sequence[int], *, alpha: Tensor | Sequence[float] | None = None
) -> Filters:
    """Return a zero-phase filter with `A(z) + A(−z) = 1`, as a Bernstein polynomial.

    `A = Σ b_i·Π_k C(N_k, i_k)·x_k^i_k·(1 − x_k)^(N_k − i_k)`, with `x_k = sin²(ω_k/2)`. In the flat
    design b is 1, ½ or 0 as `Σ i_k/N_k` is below, at or above half the number n of axes. For
    equal degrees N its zero at (π, …, π) has order `2⌈nN/2⌉`. The box has sides `2·N_k + 1`.

    Args:
        degrees: N for each axis. One integer gives a 1-D filter.
        alpha: For equal degrees, the values of b on the last diagonals `Σ i_k` of the stopband,
            the one nearest to (π, …, π) first. Each costs two orders of the zero and buys
            selectivity; see `bernstein_alpha`. The taps are differentiable in them.

    >>> (32 * tsb.design.bernstein_halfband(3).taps).tolist()
    [[-1.0, 0.0, 9.0, 16.0, 9.0, 0.0, -1.0]]
    >>> (8 * tsb.design.bernstein_halfband((1, 1)).taps).tolist()
    [[[0.0, 1.0, 0.0], [1.0, 4.0, 1.0], [0.0, 1.0, 0.0]]]
    """
    chosen = bernstein_basis.check_degrees(degrees)
    weights = torch.zeros(0, dtype=torch.float64)
    if alpha is not None:
        weights = bernstein_basis.check_alpha(alpha, chosen)
    return bernstein_basis.halfband(chosen, weights)


def bernstein_alpha(degree: int, zeros: int, *, edge: float = 0.65) -> Tensor:
    """Return the α that give a 2-D `bernstein_halfband` the least stopband energy.

    The stopband is the triangle `ω₁ + ω₂ ≥ 2·edge·π`, as in `losses.Stopband`.
    The filter is affine in α, so this is a linear least-squares problem. The result is float64
    `(degree − zeros/2,)`.

    Args:
        degree: N, for both axes.
        zeros: The even order of the zero at (π, π) to keep, up to 2N.

    >>> alpha = tsb.design.bernstein_alpha(3, zeros=2)
    >>> alpha.round(decimals=6).tolist()
    [0.099022, -0.377208]
    >>> tsb.design.bernstein_halfband((3, 3), alpha=alpha)
    Filters(bands=1, shape=(7, 7), origin=(-3, -3))
    """
    degrees = bernstein_basis.check_degrees((degree, degree))
    count = degree - _half_order(zeros, degree)
    width = 2 - 2 * _checks.number("edge", edge, 0.5, 0.995, closed=True)
    # Gauss-Legendre on the unit square, collapsed onto the triangle.
    nodes, weights = np.polynomial.legendre.leggauss(20 + 4 * degree)
    u, v = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2, indexing="ij")
    omega = 1 - width * np.stack([u * v, u * (1 - v)], axis=-1).reshape(-1, 2)
    basis = Filters(bernstein_basis.basis(degrees, count), (-degree, -degree))
    values = (
        basis.response(omega).real.numpy() * np.sqrt(np.outer(weights, weights) * u).ravel()
    ).T
    return torch.from_numpy(np.linalg.lstsq(values[:, 1:], -values[:, 0], rcond=None)[0])


def least_squares_halfband(
    shape: Sequence[int], *, zeros: int = 4, slope: float = 1.0, edge: float = 0.6
) -> Filters:
    """Return the 2-D half-band filter of least stopband energy on a rectangular support.

    The stopband is `(|ω₁| + slope·|ω₂|)/(1 + slope) ≥ edge·π`, and the error in the
    passband mirrors it. `slope=1` gives a diamond, and `slope=3` the hexagon with vertices
    (0, ±2π/3) and (±π, ±π/3).

    Args:
        shape: The two odd sides of the support.
        zeros: The even order of the zero at (π, π), which is exact.

    >>> hexagon = tsb.design.least_squares_halfband((9, 15), slope=3)
    >>> hexagon.response([[1, 0], [0, 1]]).real.round(decimals=4).tolist()
    [[0.9988, 0.0012]]
    """
    from scipy.linalg import null_space

    if not isinstance(shape, Sequence) or len(shape) != 2:
        raise ValueError(f"shape must give two odd sides, got {shape!r}")
    sides = tuple(_checks.integer("each side", n, 3, _MAX_SIDE) for n in shape)
    if any(n % 2 == 0 for n in sides):
        raise ValueError(f"shape must give two odd sides, got {shape!r}")
    reach = np.array(sides) // 2
    half = _half_order(zeros, int(reach.sum()))
    points = box_positions(tuple(reach + 1), (0, 0)).reshape(-1, 2)
    points = points[points.sum(axis=1) % 2 == 1]
    copies = 2.0 ** (points > 0).sum(axis=1)

    powers = np.array([p for p in np.ndindex(half, half) if sum(p) < half])
    moments = copies * np.prod((points / reach) ** (2 * powers[:, None]), axis=-1)
    wanted = np.eye(len(powers))[0] / 2
    taps = np.linalg.lstsq(moments, wanted, rcond=None)[0]
    if abs(moments @ taps - wanted).max() > 1e-12:
        raise ValueError(
            f"no half-band filter of shape {sides} has zeros={zeros}; "
            "lower the order, or enlarge the shape"
        )
    omega = _stopband(slope, edge)
    waves = (
        copies
        * np.cos(np.pi * omega[:, :1] * points[:, 0])
        * np.cos(np.pi * omega[:, 1:] * points[:, 1])
    )
    free = null_space(moments)
    taps += free @ np.linalg.lstsq(waves @ free, -0.5 - waves @ taps, rcond=None)[0]

    quadrant = np.zeros(reach + 1)
    quadrant[0, 0], quadrant[*points.T] = 0.5, taps
    return _taps.trim(
        _taps.centred("the result", np.pad(quadrant, [(n, 0) for n in reach], "reflect"))
    )


def _half_order(zeros: Any, most: int) -> int:
    if _checks.integer("zeros", zeros, 2, 2 * most) % 2:
        raise ValueError(f"a zero-phase filter's zero has even order, got {zeros}; use {zeros + 1}")
    return int(zeros) // 2


def _stopband(slope: float, edge: float) -> NDArray[np.float64]:
    """Return the midpoints of a grid on [0, 1]² that lie in the stopband."""
    weights = np.array([1, _checks.number("slope", slope, 0, closed=True)])
    omega = (box_positions((_GRID, _GRID), (0, 0)).reshape(-1, 2) + 0.5) / _GRID
    edge = _checks.number("edge", edge, 0.5, 0.95, closed=True)
    stopband: NDArray[np.float64] = omega[omega @ weights / weights.sum() >= edge]
    return stopband
