"""The order of the stream: one walk over the bands, coarse to fine, for both directions."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import geometry
from .coder import Coder, Integers
from .contexts import FEATURES, PHASES, Group, Level
from .layers import Bands, Layer
from .model import CONTEXTS, PER_OCTAVE, UNIT, Magnitudes, Signs, Weights, predict, shipped_weights

# The squared error, in steps, that the encoder accepts in order to save one bit.
_ERROR_PER_BIT = 0.12
# A lone coefficient must remove this much squared error to be worth its bits.
_LONE_COST = 1.5
# With this many bands, a sign says nothing of those in the next block.
_NARROW = 64
_CHUNK = 8192


class Scan:
    """Codes the bands of one layer, and holds what has been coded.

    Args:
        source: The bands in units of the step. A decoder has none.
    """

    def __init__(
        self,
        layer: Layer,
        coder: Coder,
        source: Bands | None = None,
        weights: Weights | None = None,
    ) -> None:
        self.layer, self.coder, self.source = layer, coder, source
        self.weights = weights or shipped_weights()
        self.low: Integers | None = None
        self.levels: list[Level] = []
        self._magnitudes, self._signs = Magnitudes(self.weights), Signs()

    def run(self) -> Iterator[int]:
        """Code everything. Before each part, yield how many coefficients a channel will have."""
        layer, done = self.layer, 0
        yield done
        offset = self.coder.number(layer.offset, geometry.OFFSET_BITS)
        self._code_low()
        for j, neighbours in enumerate(layer.neighbours(offset)):
            level = Level(layer.channels, layer.grids[j], neighbours)
            coarser = self.levels[-1] if self.levels else None
            self.levels.append(level)
            source = None if self.source is None else self.source[j + 1][:, neighbours.order]
            counts = [self._code_count(level, source, c) for c in range(layer.channels)]
            for i, bands in enumerate(neighbours.groups):
                done += level.sizes[0, bands].size
                yield done
                for channel in (c for c, count in enumerate(counts) if i < count):
                    wanted = None if source is None else source[channel, bands]
                    self._code_group(Group(level, coarser, channel, bands), wanted)

    def checksum(self, start: int) -> int:
        """Return the CRC-32 of the quantised coefficients."""
        for values in (self.low, *(level.padded for level in self.levels)):
            start = zlib.crc32(np.ascontiguousarray(values, "<i4").data, start)
        return start

    def restore(self) -> Bands:
        """Return the bands in units of the step, with zeros for those not yet coded."""
        bands = self.layer.zeros()
        if self.low is not None:
            bands[0][:, 0] = self.low
        for band, level in zip(bands[1:], self.levels, strict=False):
            shift = 0 if self.layer.exact else level.shifts * np.float32(1 / 64)
            band[:, level.neighbours.order] = np.add(level.values, shift, dtype=band.dtype)
        return bands

    def _code_low(self) -> None:
        """Code the lowpass band as each sample's difference from its upper and left neighbours."""
        shape = (self.layer.channels, *self.layer.grids[0])
        low = np.zeros(shape) if self.source is None else self.source[0][:, 0]
        residuals = _difference(np.rint(low).astype(np.int32)).reshape(len(low), -1)
        for residual in residuals:
            for part in _chunks(len(residual)):
                sizes = np.abs(residual[part])
                context = round(PER_OCTAVE * np.log2(sizes.mean() + 1e-9)) + UNIT
                context = self.coder.number(min(max(context, 0), CONTEXTS - 1), 7)
                sizes = self._magnitudes.code(self.coder, sizes, np.full_like(sizes, context))
                some = np.flatnonzero(sizes)
                sizes[some] *= self.coder.signs(residual[part][some])
                residual[part] = sizes
        self.low = _accumulate(residuals.reshape(shape))

    def _code_count(self, level: Level, source: NDArray[Any] | None, channel: int) -> int:
        """Code how many groups of bands are worth coding. The rest are zero."""
        groups, count = level.neighbours.groups, 0
        if source is not None:
            sizes = np.abs(source[channel])
            gains = sizes if self.layer.exact else np.maximum(np.square(sizes) - _LONE_COST, 0)
            by_group = np.add.reduceat(gains.sum((1, 2)), [bands.start for bands in groups])
            # Coding a group's zeros has a price too.
            net = by_group - (0 if self.layer.exact else _LONE_COST / 2)
            count = int(np.concatenate([[0], net.cumsum()]).argmax())
        return self.coder.number(count, len(groups).bit_length())

    def _code_group(self, group: Group, source: NDArray[Any] | None) -> None:
        level = group.level
        for phase, (row, column) in enumerate(PHASES):
            if row >= level.grid[0] or column >= level.grid[1]:
                continue
            features = group.features(phase)
            shape, columns = features.shape[1:], features.reshape(FEATURES, -1)
            values = np.zeros(columns.shape[1], np.int32)
            shifts = np.zeros(len(values), np.int8)
            wanted = values if source is None else source[:, row::2, column::2].ravel()
            for part in _chunks(len(values)):
                sizes, contexts = self._code_sizes(phase, columns[:, part], np.abs(wanted[part]))
                some = (sizes > 0).nonzero()[0]
                if len(some):
                    places = part.start + some
                    signs = self._code_signs(group, phase, places, shape, wanted[places])
                    values[places] = signs * sizes[some]
                    shifts[places] = signs * self._shift(sizes[some], contexts[some])
            group.store(phase, values.reshape(shape))
            level.shifts[group.channel, group.bands, row::2, column::2] = shifts.reshape(shape)

    def _code_sizes(
        self, phase: int, features: Integers, wanted: NDArray[Any]
    ) -> tuple[Integers, Integers]:
        contexts = predict(self.weights, phase, features)
        sizes = wanted if wanted.dtype == np.int32 else self._quantize(wanted, contexts)
        return self._magnitudes.code(self.coder, sizes, contexts), contexts

    def _code_signs(
        self,
        group: Group,
        phase: int,
        places: geometry.Index,
        shape: tuple[int, ...],
        wanted: NDArray[Any],
    ) -> Integers:
        order = group.level.neighbours.order
        if group.channel == 0 and len(order) >= _NARROW:
            return self.coder.signs(wanted)
        where = np.unravel_index(places, shape)
        bands, signs = order[group.bands][where[0]], np.sign(wanted).astype(np.int32)
        cues = group.cues(phase, where)
        return self._signs.code(self.coder, signs, cues, bands, len(order), group.channel)

    def _quantize(self, wanted: NDArray[Any], contexts: Integers) -> Integers:
        """Round each magnitude, or take one less where the bits saved outweigh the error."""
        sizes: Integers = (wanted + 0.5).astype(np.int32)
        some = (sizes > 0).nonzero()[0]
        options, contexts = sizes[some] - np.array([[0], [1]], np.int32), contexts[some]
        error = wanted[some] - options - self._shift(options, contexts) / 64
        cost = error**2 + _ERROR_PER_BIT * self._magnitudes.cost(options, contexts)
        sizes[some] -= cost[1] < cost[0]
        return sizes

    def _shift(self, sizes: Integers, contexts: Integers) -> Integers:
        shifts: Integers = self.weights["shifts"][contexts, np.minimum(sizes, 2)]
        return shifts


def _chunks(length: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, length, _CHUNK)]


def _difference(low: Integers) -> Integers:
    residual = low.copy()
    residual[:, 0, 1:] -= low[:, 0, :-1]
    residual[:, 1:, 0] -= low[:, :-1, 0]
    residual[:, 1:, 1:] -= (low[:, 1:, :-1] + low[:, :-1, 1:]) >> 1
    return residual


def _accumulate(residual: Integers) -> Integers:
    """Undo `_difference`, one antidiagonal at a time."""
    low, (height, width) = residual.copy(), residual.shape[1:]
    low[:, 0], low[:, :, 0] = residual[:, 0].cumsum(1), residual[:, :, 0].cumsum(1)
    for total in range(2, height + width - 1):
        rows = np.arange(max(1, total - width + 1), min(height, total))
        columns = total - rows
        low[:, rows, columns] += (low[:, rows, columns - 1] + low[:, rows - 1, columns]) >> 1
    return low
