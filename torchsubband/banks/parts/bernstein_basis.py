"""Half-band filters as Bernstein polynomials in sin²(ω/2), affine in their free values α."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ..._static import static, table, widest
from ...filters import Filters
from ...lattice import Lattice, layout
from ...lattice.integer import Vector

_MAX_DEGREE = 32


def check_lattice(lattice: Lattice) -> None:
    """Raise unless half-band filters suit the lattice, whose alias must be (π, …, π)."""
    if lattice.bands != 2 or any(sum(column) % 2 for column in zip(*lattice.rows, strict=True)):
        raise ValueError(
            'lattice must hold the points with an even coordinate sum, as 2, "quincunx" and "fco" '
            f"do, got {lattice}"
        )


def check_degrees(degrees: Any) -> Vector:
    """Return one degree for each axis; an integer means one axis."""
    entries = degrees if isinstance(degrees, Sequence) else [degrees]
    _checks.integer("the number of degrees", len(entries), 1, _checks.MAX_NDIM)
    chosen = tuple(_checks.integer("each degree", n, 1, _MAX_DEGREE) for n in entries)
    _checks.tap_count("this half-band filter", sum(chosen) * math.prod(2 * n + 1 for n in chosen))
    return chosen


def check_alpha(alpha: Any, degrees: Vector) -> Tensor:
    """Return α as a float64 vector that leaves the filter a zero at (π, …, π)."""
    values = torch.as_tensor(alpha, dtype=torch.float64)
    most = (sum(degrees) - 1) // 2 if len(set(degrees)) == 1 else 0
    if values.ndim != 1 or len(values) > most or not values.isfinite().all():
        raise ValueError(
            f"alpha must list at most {most} finite values for degrees {degrees}, got {alpha!r}; "
            "larger and equal degrees leave more of them free"
        )
    return values


def halfband(degrees: Vector, alpha: Tensor) -> Filters:
    """Return `v₀ + Σ α_k·v_k`."""
    dtype = widest(alpha.device)
    terms = table(basis, (degrees, len(alpha)), dtype, alpha.device)
    taps = terms[0] + torch.tensordot(alpha.to(dtype), terms[1:], 1)
    origin = [-n for n in degrees]
    return Filters(taps.unsqueeze(0), origin, support=_support(degrees))


def basis(degrees: Vector, count: int) -> NDArray[np.float64]:
    """Return the taps of the flat design v₀, and of the change v_k that each α_k makes."""
    index, whole = layout.box(tuple(n + 1 for n in degrees)), math.lcm(*degrees)
    # Whole numbers, since b = ½ needs an exact tie.
    side = len(degrees) * whole - 2 * index @ (whole // np.array(degrees))
    coefficients = [(1 + np.sign(side)) / 2]
    total, diagonals = sum(degrees), index.sum(axis=-1)
    for low in range((total + 1) // 2 - count, (total + 1) // 2):
        coefficients.append(1.0 * (diagonals == total - low) - (diagonals == low))
    taps = np.stack(coefficients)
    for degree in degrees:
        taps = np.tensordot(taps, _polynomials(degree), (1, 0))
    # Taps at even coordinate sums cancel, and must do so exactly.
    taps = taps * _is_odd(degrees)
    taps[(0, *degrees)] = 0.5
    return np.asarray(taps + 0.0)


def _polynomials(degree: int) -> NDArray[np.float64]:
    """Return the taps of `C(N, i)·xⁱ·(1 − x)^(N − i)` for each i, where x is `[−1, 2, −1]/4`."""
    x, rest = np.array([-1, 2, -1]) / 4, np.array([1, 2, 1]) / 4
    factors = ([x] * i + [rest] * (degree - i) for i in range(degree + 1))
    products = [functools.reduce(np.convolve, each) for each in factors]
    return np.stack([float(math.comb(degree, i)) * taps for i, taps in enumerate(products)])


def _is_odd(degrees: Vector) -> NDArray[np.bool_]:
    sums = layout.box(tuple(2 * n + 1 for n in degrees)).sum(axis=-1) - sum(degrees)
    return np.asarray(sums % 2 == 1)


@static
def _support(degrees: Vector) -> Vector:
    live = _is_odd(degrees)
    live[degrees] = True
    return tuple(np.flatnonzero(live).tolist())
