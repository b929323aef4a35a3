"""The structure of a ladder of lifting steps: what each step reads, and the filters that result."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ..._static import static, table
from ...engine.geometry.cosets import high_site
from ...filters import Filters, Structure, enclose
from ...lattice import integer
from ...lattice.integer import Matrix

Points = NDArray[np.int64]


class Rung(NamedTuple):
    """A step that adds to band `target` from the samples at minus these offsets."""

    target: int
    size: int
    offsets: Matrix


class Ladder(NamedTuple):
    matrix: Matrix
    rungs: tuple[Rung, ...]
    symmetric: bool


def make_ladder(matrix: Matrix, sizes: Sequence[int], symmetric: bool) -> Ladder:
    """Lay out steps that predict and update in turn, leaving out those of size zero."""
    ndim, width = len(matrix), 2 * sum(n - 1 + n % 2 for n in sizes if n) + 2
    _checks.tap_count("this bank's filters", width**ndim * 2)
    _checks.tap_count("this bank's steps", width**ndim * max(sizes) ** ndim // 4**ndim)
    rungs = [Rung(1 - k % 2, n, _offsets(matrix, 1 - k % 2, n)) for k, n in enumerate(sizes) if n]
    return Ladder(matrix, tuple(rungs), symmetric)


def _offsets(matrix: Matrix, target: int, size: int) -> Matrix:
    """Return the points of the other coset in a diamond that has `size` of them across.

    An odd number cannot be centred on the target, so it is centred on the target's partner.
    """
    ndim = len(matrix)
    points = np.indices((2 * size - 1,) * ndim).reshape(ndim, -1).T - (size - 1)
    points = points[abs(points).sum(axis=1) < size]
    points += size % 2 * (2 * target - 1) * np.array(high_site(matrix))
    other = (points @ np.array(integer.scaled_inverse(matrix)).T % 2).any(axis=1)
    return tuple(map(tuple, points[other].tolist()))


def filters(ladder: Ladder, steps: Sequence[Tensor], gains: Tensor, dual: bool) -> Filters:
    """Return the analysis filters of these steps' taps, or else the reversed synthesis filters."""
    shape, origin, support = structure(ladder, dual)
    bands = list(table(_impulses, (ladder, dual), gains.dtype, gains.device).unbind(0))
    for k, taps in enumerate(steps):
        # The inverse transpose of a step subtracts the reversed taps from the other band.
        target = ladder.rungs[k].target ^ dual
        places = table(_places, (ladder, dual, k), torch.int64, gains.device)
        products = bands[1 - target].index_select(0, places[0]) * taps.unsqueeze(1)
        products = -products if dual else products
        bands[target] = bands[target].index_add(0, places[1:].flatten(), products.flatten())
    taps = torch.stack(bands) * (gains.reciprocal() if dual else gains).unsqueeze(1)
    symmetry = (((0, 1),), ((-2, 1),)) if ladder.symmetric and len(shape) == 1 else None
    return Filters(taps.unflatten(1, shape), origin, support=support, symmetry=symmetry)


@static
def structure(ladder: Ladder, dual: bool) -> Structure:
    return enclose(np.concatenate(_supports(ladder, dual)[-1]))


@static
def filter_cost(ladder: Ladder) -> float:
    """Return how many times more products the filters take than the steps."""
    shape, _, support = structure(ladder, False)
    count = math.prod(shape) if support is None else len(support)
    return 2 * count / sum(len(rung.offsets) for rung in ladder.rungs)


def _moves(ladder: Ladder, dual: bool, k: int) -> Points:
    """Return how far each tap of step k moves a tap of the other band's filter."""
    target, _, offsets = ladder.rungs[k]
    moves: Points = np.array(offsets) - (2 * target - 1) * np.array(high_site(ladder.matrix))
    return -moves if dual else moves


@functools.lru_cache(maxsize=32)
def _supports(ladder: Ladder, dual: bool) -> list[list[Points]]:
    """Return the positions of both filters' taps before each step, and after the last."""
    site = np.array([high_site(ladder.matrix)])
    history = [[0 * site, -site]]
    for k, rung in enumerate(ladder.rungs):
        bands, target = list(history[-1]), rung.target ^ dual
        added = (bands[1 - target] + _moves(ladder, dual, k)[:, None]).reshape(-1, site.size)
        bands[target] = np.unique(np.concatenate([bands[target], added]), axis=0)
        history.append(bands)
    return history


def _flat(ladder: Ladder, dual: bool, points: Points) -> NDArray[np.intp]:
    shape, origin, _ = structure(ladder, dual)
    return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(points - origin, -1, 0)), shape))


def _impulses(ladder: Ladder, dual: bool) -> NDArray[np.float64]:
    taps = np.zeros((2, math.prod(structure(ladder, dual)[0])))
    taps[[0, 1], _flat(ladder, dual, np.concatenate(_supports(ladder, dual)[0]))] = 1
    return taps


def _places(ladder: Ladder, dual: bool, k: int) -> NDArray[np.intp]:
    """Return the places of step k's source filter, and then where each tap moves them."""
    source = _supports(ladder, dual)[k][1 - (ladder.rungs[k].target ^ dual)]
    moved = source + _moves(ladder, dual, k)[:, None]
    return _flat(ladder, dual, np.concatenate([source[None], moved]))
