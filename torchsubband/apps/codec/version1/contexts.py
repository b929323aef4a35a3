"""What is known around a coefficient when its turn comes, as integer features."""

import functools
import itertools

import numpy as np
from numpy.typing import NDArray

from ..contexts import PHASES
from ..geometry import Index, Neighbours
from .coder import Integers

FEATURES = 28
CUES = 7

_MARGIN = 2
_LOG_BITS = 20
_LARGEST = 2**16 - 1
_WINDOW = list(itertools.product(range(-_MARGIN, _MARGIN + 1), repeat=2))


class Level:
    """The coefficients of one level that are known so far, `(C, bands, *grid)`, the rest zero.

    Attributes:
        values: The quantised coefficients, in the order of coding.
        sizes: Their magnitudes, capped so that sums cannot overflow.
    """

    def __init__(self, channels: int, grid: tuple[int, ...], neighbours: Neighbours) -> None:
        self.neighbours, self.grid = neighbours, grid
        shape = (channels, len(neighbours.order))
        self.padded = np.zeros((*shape, *(n + 2 * _MARGIN for n in grid)), np.int32)
        self.values = self.padded[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        self.sizes = np.zeros((*shape, *grid), np.uint16)
        self.totals = np.zeros((channels, *grid), np.int32)


class Group:
    """The surroundings of a run of bands in one channel."""

    def __init__(self, level: Level, coarser: Level | None, channel: int, bands: slice) -> None:
        self.level, self.channel, self.bands = level, channel, bands
        count, (height, width) = bands.stop - bands.start, level.grid
        # Each pass keeps its magnitudes apart, with a margin, so that a shift is a flat slice.
        self._own = np.zeros((len(PHASES), count, (height + 5) // 2, (width + 5) // 2), np.int32)
        self._known, self._sum = 0, np.zeros((count, 1, 1), np.int64)
        planes = [
            *self._from_siblings(),
            *self._from_parents(coarser),
            *self._from_channels(),
            *self._from_position(),
        ]
        self._outside = np.empty((len(planes), count, height, width), np.int16)
        for stored, plane in zip(self._outside, planes, strict=True):
            stored[...] = plane

    def features(self, phase: int) -> Integers:
        """Return `(FEATURES, bands, rows, columns)` for the coefficients of one pass."""
        row, column = PHASES[phase]
        outside = self._outside[..., row::2, column::2]
        features = np.zeros((FEATURES, *outside.shape[1:]), np.int32)
        features[5:] = outside
        if phase:
            features[:4] = _log(self._around(phase))[..., : outside.shape[2], : outside.shape[3]]
            upright = self.level.neighbours.slant[self.bands] <= 0
            features[:2, upright] = features[1::-1, upright]
            features[4] = _log(256 * self._sum // self._known)
        return features

    def cues(self, phase: int, where: tuple[Index, ...]) -> Integers:
        """Return `(CUES, n)` signs that may tell the signs at some places of a pass."""
        padded, (row, column) = self.level.padded, PHASES[phase]
        height, width = padded.shape[2:]
        rows = (self.bands.start + where[0]) * height + 2 * where[1] + row + _MARGIN
        places = rows * width + 2 * where[2] + column + _MARGIN
        steps = np.array([1, width, width + 1, width - 1])
        near = places + np.concatenate([steps, -steps])[:, None]
        own = np.sign(padded[self.channel].take(near))
        cues = np.zeros((CUES, len(places)), np.int32)
        cues[:4] = own[:4] + own[4:]
        for other in range(self.channel):
            cues[4 + other] = np.sign(padded[other].take(places))
            # Whether two channels rise together depends on the colours at that spot.
            cues[6] += cues[4 + other] * (own * np.sign(padded[other].take(near))).sum(0)
        return np.sign(cues)

    def store(self, phase: int, values: Integers) -> None:
        """Take note of the coefficients of one pass."""
        row, column = PHASES[phase]
        here = (self.channel, self.bands, slice(row, None, 2), slice(column, None, 2))
        sizes = np.minimum(np.abs(values), _LARGEST)
        self.level.values[here], self.level.sizes[here] = values, sizes
        self.level.totals[self.channel, row::2, column::2] += sizes.sum(0, dtype=np.int32)
        self._own[phase, :, 1 : 1 + sizes.shape[1], 1 : 1 + sizes.shape[2]] = sizes
        self._sum += sizes.sum((1, 2), keepdims=True)
        self._known += sizes[0].size

    def _around(self, phase: int) -> Integers:
        """Sum the magnitudes known in the row, in the column, diagonally, and two steps away."""
        width, flat = self._own.shape[3], self._own.reshape(len(PHASES), -1)
        sums = np.zeros((4, flat.shape[1]), np.int32)
        length = flat.shape[1] - 2 * width - 2
        for kind, source, y, x in _known(phase):
            start = (y + 1) * width + x + 1
            sums[kind, :length] += flat[source, start : start + length]
        return sums.reshape(4, *self._own.shape[1:])

    def _from_siblings(self) -> list[Integers | int]:
        if self.bands.start == 0:
            return [0] * 8
        sizes, neighbours = self.level.sizes[self.channel], self.level.neighbours
        earlier = neighbours.earlier[self.bands]
        first, second, third = (
            _gather(sizes, earlier[:, a:b]) for a, b in ((0, 2), (2, 6), (6, 16))
        )
        aligned = _gather(sizes, neighbours.aligned[self.bands])
        mean = 64 * self.level.totals[self.channel].astype(np.int64) // self.bands.start
        near = first + second
        planes = [first, second, third, aligned, mean, _box(near), _box(mean), _mean(near)]
        return [_log(plane) for plane in planes]

    def _from_parents(self, coarser: Level | None) -> list[Integers | int]:
        if coarser is None:
            return [0] * 3
        parents = coarser.sizes[self.channel, self.level.neighbours.parent[self.bands]]
        rows, columns = (
            np.arange(n) * m // n for n, m in zip(self.level.grid, coarser.grid, strict=True)
        )
        wide = parents.astype(np.int32)
        planes = [_log(plane).take(rows, 1).take(columns, 2) for plane in (wide, _box(wide))]
        return [*planes, _log(_mean(wide))]

    def _from_channels(self) -> list[Integers | int]:
        if self.channel == 0:
            return [0] * 7
        sizes, around = self.level.sizes, self.level.neighbours.around[self.bands]
        first, last = (sizes[c, self.bands].astype(np.int32) for c in (0, self.channel - 1))
        near, last_near = _gather(sizes[0], around), _gather(sizes[self.channel - 1], around[:, :2])
        planes = [first, _box(first), near, last, _box(last) + last_near, _mean(last)]
        return [*(_log(plane) for plane in planes), 32 * self.channel]

    def _from_position(self) -> list[Integers | int]:
        border = np.full(self.level.grid, 32, np.int32)
        border[1:-1, 1:-1] = 0
        slant = np.abs(self.level.neighbours.slant[self.bands, None, None]).astype(np.int32)
        bands, rank = _log(np.array([len(self.level.neighbours.order), self.bands.start]))
        return [border, slant, bands, rank, 32 * (self.bands.start == 0)]


@functools.cache
def _known(phase: int) -> list[tuple[int, int, int, int]]:
    """List each neighbour that an earlier pass holds: its kind, that pass, and its offset there."""
    known = []
    for y, x in _WINDOW:
        (down, row), (right, column) = (
            divmod(PHASES[phase][0] + y, 2),
            divmod(PHASES[phase][1] + x, 2),
        )
        if (source := PHASES.index((row, column))) < phase:
            kind = {(0, 1): 0, (1, 0): 1, (1, 1): 2}.get((abs(y), abs(x)), 3)
            known.append((kind, source, down, right))
    return known


@functools.cache
def _log_table() -> Integers:
    octaves = [16 * e + (16 * np.arange(2**e) >> e) for e in range(_LOG_BITS)]
    return np.concatenate(octaves).astype(np.int32)


def _log(values: NDArray[np.integer]) -> Integers:
    """Return 16·log₂(1 + x), with straight lines between the powers of two."""
    return _log_table().take(values, mode="clip")


def _gather(sizes: NDArray[np.uint16], bands: Index) -> Integers:
    total: Integers = sizes[bands.T].sum(0, np.int32)
    return total


def _box(planes: NDArray[np.integer]) -> NDArray[np.integer]:
    """Sum each 3×3 square, with nothing beyond the borders."""
    rows = planes.copy()
    rows[..., 1:, :] += planes[..., :-1, :]
    rows[..., :-1, :] += planes[..., 1:, :]
    total = rows.copy()
    total[..., 1:] += rows[..., :-1]
    total[..., :-1] += rows[..., 1:]
    return total


def _mean(planes: Integers) -> NDArray[np.int64]:
    return np.asarray(256 * planes.sum((1, 2), np.int64, keepdims=True) // planes[0].size)
