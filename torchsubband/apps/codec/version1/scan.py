"""The order of the stream: one walk over the bands, coarse to fine."""

import zlib
from collections.abc import Iterator

import numpy as np

from .. import geometry, lowpass
from ..contexts import PHASES
from ..layers import Layer
from .coder import Integers, Reader
from .contexts import FEATURES, Group, Level
from .model import Magnitudes, Signs, predict, shipped_weights

# With this many bands, a sign says nothing of those in the next block.
_NARROW = 64
_CHUNK = 8192


class Scan:
    """Reads the bands of one layer.

    Attributes:
        restored: The bands in steps, with zeros for those not yet read.
        started: Whether the lowpass band is complete.
    """

    def __init__(self, layer: Layer, reader: Reader) -> None:
        self.layer, self.restored, self.started = layer, layer.zeros(), False
        self._reader, self._weights = reader, shipped_weights()
        self._magnitudes, self._signs = Magnitudes(self._weights), Signs()
        self._integers: list[Integers] = []

    def run(self) -> Iterator[int]:
        """Read everything. Before each part, yield how many coefficients a channel will have."""
        layer, done, coarser = self.layer, 0, None
        yield done
        offset = self._reader.number(geometry.OFFSET_BITS)
        self._read_low()
        for j, neighbours in enumerate(layer.neighbours(offset, singly=False)):
            level, groups = Level(layer.channels, layer.grids[j], neighbours), neighbours.groups
            self._integers.append(level.padded)
            # Each channel says how many groups it has. The rest are zero.
            counts = [self._reader.number(len(groups).bit_length()) for _ in range(layer.channels)]
            for i, bands in enumerate(groups):
                done += level.sizes[0, bands].size
                yield done
                for channel in (c for c, count in enumerate(counts) if i < count):
                    self._read_group(Group(level, coarser, channel, bands), self.restored[j + 1])
            coarser = level

    def checksum(self, start: int) -> int:
        """Return the CRC-32 of the quantised coefficients."""
        for values in self._integers:
            start = zlib.crc32(np.ascontiguousarray(values, "<i4").data, start)
        return start

    def _read_low(self) -> None:
        residuals = np.zeros((self.layer.channels, *self.layer.grids[0]), np.int32)
        for residual in residuals.reshape(len(residuals), -1):
            for part in _chunks(len(residual)):
                contexts = np.full_like(residual[part], self._reader.number(7))
                sizes = self._magnitudes.read(self._reader, contexts)
                some = np.flatnonzero(sizes)
                sizes[some] *= self._reader.signs(len(some))
                residual[part] = sizes
        self._integers.append(low := lowpass.accumulate(residuals))
        self.restored[0][:, 0], self.started = low, True

    def _read_group(self, group: Group, out: np.ndarray) -> None:
        level = group.level
        for phase, (row, column) in enumerate(PHASES):
            if row >= level.grid[0] or column >= level.grid[1]:
                continue
            features = group.features(phase)
            shape, columns = features.shape[1:], features.reshape(FEATURES, -1)
            values, shifts = np.zeros((2, columns.shape[1]), np.int32)
            for part in _chunks(len(values)):
                contexts = predict(self._weights, phase, columns[:, part])
                sizes = self._magnitudes.read(self._reader, contexts)
                if len(some := np.flatnonzero(sizes)):
                    places, sizes = part.start + some, sizes[some]
                    signs = self._read_signs(group, phase, np.unravel_index(places, shape))
                    values[places] = signs * sizes
                    shift = self._weights["shifts"][contexts[some], np.minimum(sizes, 2)]
                    shifts[places] = signs * shift
            group.store(phase, values.reshape(shape))
            restored = values if self.layer.exact else values + shifts / 64
            bands = level.neighbours.order[group.bands]
            out[group.channel, bands, row::2, column::2] = restored.reshape(shape)

    def _read_signs(self, group: Group, phase: int, where: tuple[geometry.Index, ...]) -> Integers:
        order = group.level.neighbours.order
        if group.channel == 0 and len(order) >= _NARROW:
            return self._reader.signs(len(where[0]))
        bands, cues = order[group.bands][where[0]], group.cues(phase, where)
        return self._signs.read(self._reader, cues, bands, len(order), group.channel)


def _chunks(length: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, length, _CHUNK)]
