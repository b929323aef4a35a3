"""Small operations on `Filters` that the constructions share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ... import _checks
from ...banks.parts import bernstein_basis
from ...filters import Filters
from ...lattice import Lattice, LatticeLike


def centred(name: str, value: Any) -> Filters:
    """Return `Filters` as they are, and an array as one filter centred on zero."""
    if not isinstance(value, Filters):
        taps = value if isinstance(value, torch.Tensor) else torch.from_numpy(np.array(value))
        value = Filters(taps.unsqueeze(0), [-(n // 2) for n in taps.shape])
    if not (value.taps.isfinite().all() and value.taps.any()):
        raise ValueError(f"the taps of {name} must be finite and not all zero")
    filters: Filters = value
    return filters


def zero_phase(name: str, value: Any) -> Filters:
    """Return one filter with `h[n] = h[−n]` in float64, on a box that is centred on zero."""
    filters = centred(name, value)
    if filters.bands != 1:
        raise ValueError(f"{name} must be one filter, got {filters}; pick one with filters[0]")
    both = stack([filters, filters.reversed()])
    error = float((both.taps[0] - both.taps[1]).detach().abs().max())
    if error > 1e-6 * float(both.taps.detach().abs().max()):
        raise ValueError(
            f"{name} must have h[n] = h[−n], but differs from its reverse by {error:.3g}; "
            "use odd sizes, with the origin at −(size // 2)"
        )
    return trim(Filters(both.taps.double().mean(0, keepdim=True), both.origin))


def cross(weights: Sequence[float]) -> Filters:
    """Return `Σ w_i·(z_i + 1/z_i)`."""
    ndim = len(weights)
    _checks.tap_count("the filter", 3**ndim)
    taps = np.zeros((3,) * ndim)
    for axis, weight in enumerate(weights):
        np.moveaxis(taps, axis, -1)[(1,) * (ndim - 1)][::2] = weight
    return Filters(taps[None], (-1,) * ndim)


def shift(filters: Filters, by: Sequence[int]) -> Filters:
    """Return `h[n − by]`."""
    origin = [at + step for at, step in zip(filters.origin, by, strict=True)]
    return Filters(filters.taps, origin, support=filters.support)


def scale(filters: Filters, gain: float | torch.Tensor) -> Filters:
    return Filters(gain * filters.taps, filters.origin, support=filters.support)


def modulate(filters: Filters, u: Sequence[int]) -> Filters:
    """Return `H(ω + πu)`."""
    parity = (filters.positions * filters.positions.new_tensor(u)).sum(-1) % 2
    return Filters(filters.taps * (1 - 2 * parity), filters.origin, support=filters.support)


def stack(parts: Sequence[Filters]) -> Filters:
    """Return all the filters on one box."""
    low = np.min([part.origin for part in parts], axis=0)
    high = np.max([np.add(part.origin, part.shape) for part in parts], axis=0)
    padded = []
    for part in parts:
        margins = np.stack([part.origin - low, high - part.origin - part.shape], axis=1)
        padded.append(torch.nn.functional.pad(part.taps, margins[::-1].ravel().tolist()))
    return Filters(torch.cat(padded), low.tolist())


def add(parts: Sequence[Filters]) -> Filters:
    """Return the sum of all the filters."""
    stacked = stack(parts)
    return Filters(stacked.taps.sum(0, keepdim=True), stacked.origin)


def trim(filters: Filters) -> Filters:
    """Return fixed filters on their least box, with their non-zero taps as the support."""
    used = filters.taps.ne(0).any(0).nonzero()
    low, high = used.amin(0).tolist(), used.amax(0).tolist()
    taps = filters.taps[(slice(None), *[slice(a, b + 1) for a, b in zip(low, high, strict=True)])]
    support = taps.ne(0).any(0).flatten().nonzero().flatten().tolist()
    is_full = len(support) == math.prod(taps.shape[1:])
    return Filters(taps, np.add(filters.origin, low).tolist(), support=None if is_full else support)


def checkerboard(lattice: LatticeLike) -> Lattice:
    """Return the lattice, which must hold the points with an even coordinate sum."""
    found = Lattice(lattice)
    bernstein_basis.check_lattice(found)
    return found


def usual_checkerboard(ndim: int) -> Lattice:
    """Return a matrix of the points with an even coordinate sum whose power `ndim` is 2I."""
    if ndim <= 3:
        return Lattice((2, "quincunx", "fco")[ndim - 1])
    # The companion matrix of zⁿ − 2 doubles into the first coordinate, which `basis` makes the sum.
    basis, companion = np.eye(ndim), np.eye(ndim, k=-1)
    basis[0], companion[0, -1] = 1, 2
    return Lattice(np.rint(np.linalg.solve(basis, companion @ basis)))
