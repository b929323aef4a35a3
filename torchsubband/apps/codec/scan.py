"""The order of the stream: one walk over the bands, coarse to fine, for both directions."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import colour, geometry, lowpass
from .contexts import CUES, PHASES, Level, Pass
from .kernels.network import Network
from .kernels.symbols import Coder
from .kernels.trellis import quantize
from .layers import Bands, Layer
from .model import ERROR_PER_BIT, QUIET, SIDE, Weights

# About what a lone coefficient costs, and what a band costs for being coded at all.
_LONE_BITS, _BAND_BITS = 9, 5
# A prediction of chroma must be worth this many bits.
_SLOPE_BITS = 2
# This share of a plan keeps the last few bands from swinging the price.
_SLACK = 0.004


class Scan:
    """Codes the bands of one layer.

    Args:
        source: What `Layer.analyze` returned, or a part of each band. A decoder has none.
        keep: Whether to fill `restored`.

    Attributes:
        restored: The bands in steps, with zeros for those not yet coded.
        started: Whether the lowpass band is complete.
        spent: The bytes of each pass of each band and channel, in the order of coding.
        plan: The bytes that should be spent before each pass, and in the end. The encoder follows
            it by changing its price of a bit.
    """

    def __init__(
        self,
        layer: Layer,
        coder: Coder,
        weights: Weights,
        source: Bands | None = None,
        step: float = 1.0,
        keep: bool = True,
    ) -> None:
        self.layer, self.coder, self.source, self.step = layer, coder, source, step
        self.restored = layer.zeros() if keep else []
        self.started, self._price = False, ERROR_PER_BIT
        self.spent: list[int] = []
        self._total = 0
        self.plan: NDArray[np.float64] | None = None
        self._network = Network(weights)
        self._trust: dict[tuple[int, int, int], NDArray[np.int64]] = {}
        self._last_side = [0] * layer.channels

    def run(self) -> Iterator[int]:
        """Code everything. Before each part, yield how many coefficients a channel will have."""
        layer, done = self.layer, 0
        yield done
        offset = self.coder.number(layer.offset, geometry.OFFSET_BITS)
        predicts = layer.channels == 3 and not layer.exact
        grids = layer.grids if self.source is None else [b.shape[2:] for b in self.source[1:]]
        self._code_low(layer.grids[0])
        level, slopes = None, None
        for j, neighbours in enumerate(layer.neighbours(offset, singly=True)):
            level = Level(layer.channels, grids[j], neighbours, level)
            slopes = colour.Slopes(grids[j], layer.number_type, slopes) if predicts else None
            for group in neighbours.groups:
                if slopes is not None:
                    slopes.start_group()
                for band in range(group.start, group.stop):
                    done += math.prod(level.grid)
                    yield done
                    self._code_band(j + 1, level, band, slopes)

    def _code_low(self, grid: tuple[int, ...]) -> None:
        """Code the lowpass band as each sample's difference from its upper and left neighbours."""
        level = Level(self.layer.channels, grid, geometry.ALONE, None)
        residuals = np.zeros((self.layer.channels, *grid), np.int32)
        if self.source is not None:
            low = np.rint(self.source[0][:, 0] / self.step).astype(np.int32)
            residuals = lowpass.difference(low)
        for channel, residual in enumerate(residuals):
            wanted = None if self.source is None else residual.copy()
            self.spent += [0] * len(PHASES)
            self._code_plane(level, channel, 0, wanted, residual, exact=True)
        if self.restored:
            self.restored[0][:, 0] = lowpass.accumulate(residuals)
        self.started = True

    def _code_band(self, j: int, level: Level, band: int, slopes: colour.Slopes | None) -> None:
        """Code each channel's side information, and then its coefficients unless they are zero."""
        layer, number = self.layer, level.neighbours.order[band]
        shape = (layer.channels, *level.grid)
        out = self.restored[j][:, number] if self.restored else np.zeros(shape, layer.number_type)
        guesses = None
        for channel in range(layer.channels):
            guess = None if guesses is None else guesses[channel - 1]
            wanted, side, start = None, 0, self.coder.size
            self.spent += [0] * len(PHASES)
            self._steer(0)
            if self.source is not None:
                wanted, side = self._prepare(self.source[j][channel, number], guess)
            side = self.coder.symbol(side, SIDE + 2 * channel + (self._last_side[channel] & 1))
            self._last_side[channel] = side
            self._book(0, start)
            if side & 1:
                self._code_plane(level, channel, band, wanted, out[channel], layer.exact)
            if guess is not None and side > 1:
                out[channel] += min(side >> 1, colour.MOST_QUARTERS) / 4 * guess
            if channel == 0 and side & 1 and slopes is not None:
                guesses = slopes.predict(out[0])
        if slopes is not None and guesses is not None:
            slopes.add(out)

    def _prepare(self, band: NDArray[Any], guess: NDArray[Any] | None) -> tuple[NDArray[Any], int]:
        """Return what to code of a band, and twice the quarters of `guess` plus whether to."""
        if self.layer.exact:
            return band, int(band.any())
        wanted, quarters = band * (1 / self.step), 0
        if guess is not None and (energy := float(np.vdot(guess, guess))) > 0:
            best = float(np.vdot(guess, wanted)) / energy
            if best * best * energy > _SLOPE_BITS * self._price:
                quarters = min(max(round(4 * best), 0), colour.MOST_QUARTERS)
                wanted -= quarters / 4 * guess
        squares, lone = np.square(wanted), _LONE_BITS * self._price
        gain = float((squares[squares > lone] - lone).sum())
        return wanted, 2 * quarters + (gain > _BAND_BITS * self._price)

    def _code_plane(
        self,
        level: Level,
        channel: int,
        band: int,
        wanted: NDArray[Any] | None,
        out: NDArray[Any],
        exact: bool,
    ) -> None:
        # Levels with as many bands share what they have learnt about signs.
        key = (level.bands, int(level.neighbours.order[band]), channel)
        trust = self._trust.setdefault(key, np.zeros((2, CUES), np.int64))
        if wanted is None:
            parts = np.zeros(level.known[0].shape, np.int32)
        else:
            parts = level.split(wanted, np.int32 if exact else np.float64)
        restored = np.zeros(parts.shape)
        try:
            for phase, each in level.passes(channel, band, exact):
                values = parts[phase, level.run], restored[phase, level.run]
                start = self.coder.size
                self._steer(phase)
                level.sums[channel][band] += self._code_pass(level, each, *values, trust, exact)
                self._book(phase, start)
        finally:
            # A preview keeps what came before the end.
            level.join(restored, out)

    def _code_pass(
        self,
        level: Level,
        each: Pass,
        wanted: NDArray[Any],
        restored: NDArray[np.float64],
        trust: NDArray[np.int64],
        exact: bool,
    ) -> int:
        known, contexts = level.known.ravel(), np.empty(len(wanted), np.uint8)
        features = (known, each.terms, each.constants)
        self._network.predict(each.network, *features, each.local, QUIET + each.quiet, contexts)
        indices = self._indices(wanted, contexts, known, each)
        signs = (each.cues, trust)
        return self.coder.indices(indices, contexts, exact, known, each.places, *signs, restored)

    def _indices(
        self, wanted: NDArray[Any], contexts: NDArray[np.uint8], known: NDArray[Any], each: Pass
    ) -> NDArray[np.int32]:
        """Quantise what is not yet whole. Training overrides this to see what the network saw."""
        if wanted.dtype == np.int32:
            return wanted
        return quantize(wanted, contexts, self.coder.odds, self.coder.shifts, self._price)

    def _book(self, phase: int, start: int) -> None:
        self.spent[phase - len(PHASES)] += self.coder.size - start
        self._total += self.coder.size - start

    def _steer(self, phase: int) -> None:
        if self.plan is not None:
            end, due = (
                (1 + _SLACK) * self.plan[-1],
                self.plan[len(self.spent) - len(PHASES) + phase],
            )
            # Bytes go about as the price to the power −1/3.
            excess = float((end - due) / max(end - self._total, 1)) ** 3
            self._price = ERROR_PER_BIT * min(max(excess, 0.4), 4)
