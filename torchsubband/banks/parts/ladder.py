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
from ...filters import Filters, Structure, box_positions, enclose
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
    return tuple(map(tuple, points[_off_lattice(matrix, points)].tolist()))


def filters(ladder: Ladder, steps: Sequence[Tensor], gains: Tensor) -> tuple[Filters, Filters]:
    """Return the analysis filters of these steps' taps, and the reversed synthesis filters.

    Both filters are built on the analysis support, followed by one zero that stands for the rest.
    """
    dtype, device = gains.dtype, gains.device
    bands = list(table(_impulses, (ladder,), dtype, device).unbind(0))
    for k, taps in enumerate(steps):
        target, index = ladder.rungs[k].target, table(_sources, (ladder, k), torch.int64, device)
        moved = bands[1 - target].index_select(1, index).view(len(ladder.rungs[k].offsets), -1)
        bands[target] = torch.addmm(bands[target], taps.unsqueeze(0), moved)
    both, sides = torch.cat(bands, 1), []
    scale = gains.unsqueeze(1)
    symmetry = (((0, 1),), ((-2, 1),)) if ladder.symmetric and len(ladder.matrix) == 1 else None
    for dual in (False, True):
        shape, origin, support = structure(ladder, dual)
        taps = both.index_select(1, table(_places, (ladder, dual), torch.int64, device)).view(2, -1)
        taps = taps * table(_signs, (ladder,), dtype, device) / scale if dual else taps * scale
        sides.append(Filters(taps.view(2, *shape), origin, support=support, symmetry=symmetry))
    return sides[0], sides[1]


@static
def structure(ladder: Ladder, dual: bool) -> Structure:
    return enclose(_opposite(ladder, _support(ladder)) if dual else _support(ladder))


@static
def filter_cost(ladder: Ladder) -> float:
    """Return how many times more products the filters take than the steps."""
    shape, _, support = structure(ladder, False)
    count = math.prod(shape) if support is None else len(support)
    return 2 * count / sum(len(rung.offsets) for rung in ladder.rungs)


def _moves(ladder: Ladder, k: int) -> Points:
    """Return how far each tap of step k moves a tap of the other band's filter."""
    target, _, offsets = ladder.rungs[k]
    moves: Points = np.array(offsets) - (2 * target - 1) * np.array(high_site(ladder.matrix))
    return moves


def _starts(ladder: Ladder) -> Points:
    """Return where each band's filter has its one tap before any step."""
    return np.outer([0, -1], high_site(ladder.matrix))


def _opposite(ladder: Ladder, points: Points) -> Points:
    """Steps have determinant 1, so each dual filter is the other band's, reflected to here."""
    opposite: Points = _starts(ladder)[1] - points
    return opposite


@functools.lru_cache(maxsize=32)
def _support(ladder: Ladder) -> Points:
    """Return the positions at which either analysis filter has a tap, in raster order."""
    bands = list(_starts(ladder)[:, None])
    for k, rung in enumerate(ladder.rungs):
        added = (bands[1 - rung.target] + _moves(ladder, k)[:, None]).reshape(
            -1, len(ladder.matrix)
        )
        bands[rung.target] = np.unique(np.concatenate([bands[rung.target], added]), axis=0)
    return np.asarray(np.unique(np.concatenate(bands), axis=0))


def _numbers(ladder: Ladder, points: Points) -> NDArray[np.intp]:
    """Return each point's place in the support, or one past its end."""
    (shape, origin, _), support = structure(ladder, False), _support(ladder)
    numbers = np.full(np.add(shape, 1), len(support))
    numbers[tuple((support - origin).T)] = np.arange(len(support))
    return np.asarray(numbers[tuple(np.moveaxis(np.clip(points - origin, -1, shape), -1, 0))])


def _impulses(ladder: Ladder) -> NDArray[np.float64]:
    taps = np.zeros((2, 1, len(_support(ladder)) + 1))
    taps[[0, 1], 0, _numbers(ladder, _starts(ladder))] = 1
    return taps


def _sources(ladder: Ladder, k: int) -> NDArray[np.intp]:
    """Return what each tap of step k moves to each place."""
    support = _support(ladder)
    rows = [np.append(_numbers(ladder, support - move), len(support)) for move in _moves(ladder, k)]
    return np.concatenate(rows)


def _places(ladder: Ladder, dual: bool) -> NDArray[np.intp]:
    """Return where the two filters, side by side, hold each tap of one side's box."""
    shape, origin, _ = structure(ladder, dual)
    points = box_positions(shape, origin).reshape(-1, len(shape))
    first = _numbers(ladder, _opposite(ladder, points) if dual else points)
    second = first + len(_support(ladder)) + 1
    return np.concatenate([second, first] if dual else [first, second])


def _signs(ladder: Ladder) -> NDArray[np.float64]:
    """A dual filter changes sign on the other band's coset."""
    shape, origin, _ = structure(ladder, True)
    odd = _off_lattice(ladder.matrix, box_positions(shape, origin).reshape(-1, len(shape)))
    return np.outer([1.0, -1.0], np.where(odd, -1, 1))


def _off_lattice(matrix: Matrix, points: Points) -> NDArray[np.bool_]:
    return np.asarray((points @ np.array(integer.scaled_inverse(matrix)).T % 2).any(axis=1))
