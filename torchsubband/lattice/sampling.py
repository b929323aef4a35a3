"""Which lattices there are, and which passbands they can sample without aliasing."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from . import integer, layout
from .integer import Vector
from .lattice import Lattice, LatticeLike

_MAX_LATTICES = 2**16
_MAX_FREQUENCIES = 2**24


def enumerate_lattices(bands: int, ndim: int) -> list[Lattice]:
    """Return every lattice with `|det| = bands` once, in the form of `Lattice.hermite`.

    That basis serves one level. A pyramid needs one of the same lattice that `is_dilation`.

    >>> tsb.design.enumerate_lattices(2, ndim=2)
    [Lattice((1, 2)), Lattice((2, 1)), Lattice([[2, 1], [0, 1]])]
    """
    bands = _checks.integer("bands", bands, 1, _checks.MAX_BANDS)
    ndim = _checks.integer("ndim", ndim, 1, _checks.MAX_NDIM)
    diagonals, count = [], 0
    for diagonal in _factorings(bands, ndim):
        diagonals.append(diagonal)
        count += math.prod(n ** (ndim - 1 - i) for i, n in enumerate(diagonal))
        if count > _MAX_LATTICES:
            raise ValueError(
                f"over {_MAX_LATTICES} lattices have bands={bands} and ndim={ndim}; "
                "ask for fewer bands or axes"
            )
    lattices = []
    for diagonal in diagonals:
        choices = [
            [(0,) * i + (n, *rest) for rest in itertools.product(range(n), repeat=ndim - 1 - i)]
            for i, n in enumerate(diagonal)
        ]
        lattices += [Lattice(rows) for rows in itertools.product(*choices)]
    return lattices


def self_aliasing_frequencies(lattice: LatticeLike) -> Tensor:
    """Return the frequencies that sampling folds onto their own negatives, `(count, ndim)`.

    They are fractions of π in (−1, 1], and `count` is `(bands − 1)·2^ndim`. The passband of a
    real filter cannot have one inside it and be admissible.

    >>> tsb.design.self_aliasing_frequencies("quincunx").tolist()
    [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
    """
    found = Lattice(lattice)
    bands, ndim = found.bands, found.ndim
    if bands * 2**ndim > _MAX_FREQUENCIES:
        raise ValueError(f"{found} has over {_MAX_FREQUENCIES} of them; use fewer bands or axes")
    # In units of π/bands, where the arithmetic is exact.
    halves = np.array(layout.alias_numerators(found.rows))[1:, None]
    points = halves + bands * layout.box((2,) * ndim).reshape(-1, ndim)
    wrapped = bands - (bands - points.reshape(-1, ndim)) % (2 * bands)
    return torch.from_numpy(np.unique(wrapped, axis=0) / bands)


def is_admissible(
    passband: Callable[[Tensor], Any] | Any, lattice: LatticeLike, *, resolution: int | None = None
) -> bool:
    """Whether no two frequencies of a passband alias, so that sampling it loses nothing.

    Args:
        passband: A boolean mask over the bins of a DFT, or a function that marks the frequencies
            `(..., ndim)` inside, given as fractions of π in [−1, 1). A function is tried on a
            grid that avoids simple boundaries, so closed regions may touch their aliases.
        resolution: The least number of grid points per axis; by default about a million in all.
            An overlap thinner than the grid's spacing can go unseen.

    >>> diamond = lambda omega: omega.abs().sum(-1) <= 1
    >>> tsb.design.is_admissible(diamond, "quincunx"), tsb.design.is_admissible(diamond, (2, 1))
    (True, False)
    """
    found = Lattice(lattice)
    period = integer.period(found.rows)
    if callable(passband):
        grid = _frequency_grid(period, resolution)
        mask = torch.as_tensor(passband(grid))
        # In 1-D a comparison such as `omega.abs() < 0.5` keeps the last axis.
        mask = mask.squeeze(-1) if mask.ndim == grid.ndim else mask
        if mask.shape != grid.shape[:-1]:
            raise ValueError(
                f"passband must map frequencies (..., {found.ndim}) to booleans (...), but gave "
                f"{tuple(mask.shape)} for {tuple(grid.shape)}"
            )
    elif resolution is None:
        mask = torch.as_tensor(passband)
    else:
        raise ValueError("resolution is for a passband given as a function; a mask has its own")
    if mask.dtype != torch.bool:
        raise ValueError(f"passband must be boolean, got {mask.dtype}; compare it with a threshold")
    size = tuple(mask.shape)
    if len(size) != found.ndim or layout.round_up(size, period) != size:
        raise ValueError(
            f"a mask for {found} must have sizes that are multiples of {period}, got {size}"
        )
    # Two frequencies alias if they have the same phase at each of the lattice's basis vectors.
    whole = math.lcm(*size)
    bins = mask.nonzero().numpy(force=True) * (whole // np.array(size))
    phases = bins @ (np.array(found.rows) % whole) % whole
    return len(np.unique(np.ascontiguousarray(phases).view(f"V{8 * found.ndim}"))) == len(bins)


def _factorings(number: int, count: int) -> Iterator[Vector]:
    if count == 1:
        yield (number,)
        return
    small = [n for n in range(1, math.isqrt(number) + 1) if number % n == 0]
    for first in sorted({*small, *(number // n for n in small)}):
        for rest in _factorings(number // first, count - 1):
            yield (first, *rest)


def _frequency_grid(period: Vector, resolution: int | None) -> Tensor:
    ndim = len(period)
    least = round(2 ** (20 / ndim)) if resolution is None else resolution
    size = layout.round_up((_checks.integer("resolution", least, 1),) * ndim, period)
    if math.prod(size) > _MAX_FREQUENCIES:
        raise ValueError(
            f"a grid of {size} has over {_MAX_FREQUENCIES} frequencies; lower the resolution"
        )
    # No rational combination of these offsets is whole, so no point lies on a rational plane.
    offsets = np.exp(np.arange(1, ndim + 1) / ndim) % 1
    return torch.from_numpy(2 * (layout.box(size) + offsets) / np.array(size) - 1)
