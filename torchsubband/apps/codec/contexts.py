"""What is known around a coefficient when its turn comes, and where in memory that lies."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .geometry import Index, Neighbours

# A band is coded in four passes, one for each parity of row and column.
PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))
CUES = 10
# The earlier bands, nearest first, make one feature for each of these runs.
SIBLINGS = (slice(0, 1), slice(1, 3), slice(3, 7), slice(7, 15))
# The features that the kernel itself reads: the totals at a place and around it, and the mask.
TOTALS, INSIDE = 15, 22
# From this many detail bands on, a level has networks of its own.
_MANY = 8

_WINDOW = list(itertools.product(range(-2, 3), range(-2, 3)))
_HERE, _ROW, _COLUMN = [(0, 0)], [(0, -1), (0, 1)], [(-1, 0), (1, 0)]
_FALLING, _RISING = [(-1, -1), (1, 1)], [(-1, 1), (1, -1)]
_CROSS = _ROW + _COLUMN
_RING = _CROSS + _FALLING + _RISING
_OUTER_RING = [move for move in _WINDOW if move not in _RING + _HERE]
_FAR_ROW, _FAR_COLUMN = [(0, -2), (0, 2)], [(-2, 0), (2, 0)]
# Two planes come before the channels', and three after each channel's bands.
_ZEROS, _MASK = 0, 1
_TOTAL, _PARENT, _COARSER = range(3)


class Wiring(NamedTuple):
    """What one band of one channel reads. A move is a position in the 5×5 window.

    Attributes:
        terms: For each pass, rows of a feature, a plane and a move.
        cues: Rows of a plane and two moves.
    """

    terms: list[Index]
    cues: Index


class Pass(NamedTuple):
    """The arguments of the kernels for one pass. Places count in `Level.known`, flattened."""

    network: int
    terms: Index
    constants: NDArray[np.float32]
    local: int
    quiet: int
    cues: Index
    places: tuple[int, int]


class Level:
    """The coefficients of one level that are known so far, in half steps; the rest are zero.

    Each plane keeps its four passes apart, with margins of zeros. The same neighbour of all the
    places of a pass is then one run of memory.

    Attributes:
        known: `(planes, 4, places)`, capped to 16 bits.
        run: The places of a pass that hold coefficients, and the margins between their rows.
        sums: The sum of the magnitudes in each channel and band.
    """

    def __init__(
        self, channels: int, grid: Sequence[int], neighbours: Neighbours, coarser: "Level | None"
    ) -> None:
        self.grid, self.neighbours, self.bands = tuple(grid), neighbours, len(neighbours.order)
        self._coarser, self._parents = coarser, [-1] * channels
        self._rows, self._width = (grid[0] + 1) // 2, (grid[1] + 1) // 2 + 1
        self.run = slice(self._width + 1, (self._rows + 1) * self._width + 1)
        self._size = self.run.stop + self._width + 1
        self.known = np.zeros((self.plane(channels, 0), len(PHASES), self._size), np.int16)
        self.sums = [[0] * self.bands for _ in range(channels)]
        self._moves = self.run.start + _moves() @ (self._size, self._width, 1)
        mask = np.full(grid, 3, np.int16)
        mask[1:-1, 1:-1] = 1
        self.known[_MASK] = self.split(mask, np.int16)
        if coarser is not None:
            places = coarser.join(np.arange(coarser.known[0].size).reshape(len(PHASES), -1))
            self._above = self.split(enlarge(places, grid), np.intp)
            for channel in range(channels):
                self._inherit(channel, _COARSER, coarser.bands + _TOTAL)

    def plane(self, channel: int, band: int) -> int:
        """Return the number of a band's plane."""
        return _plane(self.bands, channel, band)

    def split(self, band: NDArray[Any], dtype: Any) -> NDArray[Any]:
        """Return a band `(rows, columns)` in the layout of a plane."""
        plane = np.zeros((len(PHASES), self._size), dtype)
        for part, (row, column) in zip(self._parts(plane), PHASES, strict=True):
            part[...] = band[row::2, column::2]
        return plane

    def join(self, plane: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Undo `split`."""
        band = np.empty(self.grid, plane.dtype) if out is None else out
        for part, (row, column) in zip(self._parts(plane), PHASES, strict=True):
            band[row::2, column::2] = part
        return band

    def passes(self, channel: int, band: int, exact: bool) -> Iterable[tuple[int, Pass]]:
        """Yield each pass that is not empty. Add to `sums` before asking for the next."""
        neighbours, coarser, many = self.neighbours, self._coarser, self.bands >= _MANY
        wiring, area, above = _wire(neighbours, channel, band), math.prod(self.grid), 0
        if coarser is not None:
            parent = int(neighbours.parent[band])
            above = _log_mean(coarser.sums[channel][parent], math.prod(coarser.grid))
            if self._parents[channel] != parent:
                self._parents[channel] = parent
                self._inherit(channel, _PARENT, parent)
        constants = [
            _log_mean(self.sums[channel][neighbours.earlier[band, 0]], area) if band else 0,
            _log_mean(self.sums[0][band], area) if channel else 0,
            above,
            32 * channel,
            min(abs(int(neighbours.slant[band])), 64),
            min(int(neighbours.radius[band]) // 4, 127),
            _log(self.bands),
            _log(band),
            32 * (band == 0),
            32 * exact,
        ]
        # Zeros nearby are evidence only if enough is known. Among many bands a parent says little.
        local = 0 if coarser is None or (many and band < 4) else 13 if many else 14
        kind, stride, done = 2 * many + (channel > 0), self.known[0].size, 0
        for phase, (row, column) in enumerate(PHASES):
            if count := ((self.grid[0] + 1 - row) // 2) * ((self.grid[1] + 1 - column) // 2):
                moves, terms, cues = self._moves[phase], wiring.terms[phase], wiring.cues
                starts = terms[:, :2].copy()
                starts[:, 1] = terms[:, 1] * stride + moves[terms[:, 2]]
                mean = _log_mean(self.sums[channel][band], max(done, 1))
                here = phase * self._size + self.run.start
                own, total = (self.plane(channel, b) * stride + here for b in (band, self.bands))
                inputs = np.array([mean, *constants], np.float32)
                signs = cues[:, :1] * stride + moves[cues[:, 1:]]
                network = len(PHASES) * kind + phase
                yield phase, Pass(network, starts, inputs, local, 8 * kind, signs, (own, total))
                done += count

    def _inherit(self, channel: int, kind: int, band: int) -> None:
        assert self._coarser is not None
        source = self._coarser.known[self._coarser.plane(channel, band)]
        source.take(
            self._above, out=self.known[self.plane(channel, self.bands + kind)], mode="clip"
        )

    def _parts(self, plane: NDArray[Any]) -> list[NDArray[Any]]:
        parts, (height, width) = plane[:, self.run].reshape(len(PHASES), self._rows, -1), self.grid
        return [
            parts[phase, : (height + 1 - row) // 2, : (width + 1 - column) // 2]
            for phase, (row, column) in enumerate(PHASES)
        ]


def enlarge(planes: NDArray[Any], grid: Sequence[int]) -> NDArray[Any]:
    """Repeat the samples of the last two axes to fill a finer grid."""
    rows, columns = (np.arange(n) * m // n for n, m in zip(grid, planes.shape[-2:], strict=True))
    return np.asarray(planes.take(rows, -2).take(columns, -1))


@functools.lru_cache(maxsize=4096)
def _wire(neighbours: Neighbours, channel: int, band: int) -> Wiring:
    count = len(neighbours.order)

    def planes(channel: int, bands: Iterable[int]) -> list[int]:
        return [_plane(count, channel, each) for each in bands]

    nearest = neighbours.earlier[band, :band].tolist()
    own, siblings = planes(channel, [band]), planes(channel, nearest)
    total, parent, coarser = (planes(channel, [count + k]) for k in (_TOTAL, _PARENT, _COARSER))
    luma = planes(0, [band] * (channel > 0))
    chroma = planes(1, [band] * (channel > 1))
    # Turning the window with the band lets one network serve every direction.
    lines = [_ROW, _COLUMN] if neighbours.slant[band] > 0 else [_COLUMN, _ROW]
    lines += [_FALLING, _RISING] if neighbours.tilt[band] > 0 else [_RISING, _FALLING]
    features: list[tuple[Sequence[int], Sequence[tuple[int, ...]]]] = [
        *((own, moves) for moves in (*lines, _OUTER_RING)),
        *((siblings[part], _HERE) for part in SIBLINGS),
        (planes(channel, neighbours.aligned[band, : 5 * (band > 5)].tolist()), _HERE),
        (siblings[:2], _RING if count < _MANY else _CROSS),
        (luma, _HERE),
        (chroma, _HERE),
        (parent, _HERE),
        (parent, _FAR_ROW + _FAR_COLUMN),
        (total, _HERE),
        (total, _RING),
        (coarser, _HERE),
        (luma, _RING),
        (planes(0, [count + _TOTAL] * (channel > 0)), _HERE),
        (planes(0, nearest[: 4 * (channel > 0)]), _HERE),
        (chroma, _CROSS),
        ([_MASK], _HERE),
    ]
    terms = np.array(
        [
            (feature, plane, _move(*move))
            for feature, (sources, moves) in enumerate(features)
            for plane, move in itertools.product(sources, moves)
        ]
    )
    # A band's own later passes are still zero, and need not be added up.
    sources, others = _moves()[:, terms[:, 2], 0], terms[:, 1] != own[0]
    around = (_ROW, _COLUMN, _FALLING, _RISING, _FAR_ROW, _FAR_COLUMN)
    cues = [(own[0], _move(*pair[0]), _move(*pair[1])) for pair in around]
    for source in (siblings[:1], siblings[1:2], luma, chroma):
        cues.append((source[0] if source else _ZEROS, _move(0, 0), _move(0, 0)))
    return Wiring(
        [terms[others | (sources[phase] < phase)] for phase in range(len(PHASES))],
        np.array(cues),
    )


@functools.cache
def _moves() -> Index:
    """Return `(4, 25, 3)`: from each pass by each move, the pass reached and the offset in it."""
    return np.array(
        [
            [
                (PHASES.index(((row + y) % 2, (column + x) % 2)), (row + y) // 2, (column + x) // 2)
                for y, x in _WINDOW
            ]
            for row, column in PHASES
        ]
    )


def _move(y: int, x: int) -> int:
    return 5 * y + x + 12


def _plane(bands: int, channel: int, band: int) -> int:
    return 2 + channel * (bands + 3) + band


def _log(value: int) -> int:
    """Return 16·log₂(1 + x), with straight lines between the powers of two."""
    octave = (value + 1).bit_length() - 1
    return 16 * octave + (16 * (value + 1) >> octave) - 16


def _log_mean(total: int, count: int) -> int:
    return _log(256 * total // count)
