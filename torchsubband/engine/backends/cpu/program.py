"""Laying out a level's scratch memory, and putting its tables together."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ....lattice.integer import Vector
from ...geometry.plan import Plan
from . import passes, tiles, transfers
from .passes import Pass, Passes, Sums
from .transfers import Factor, Side, Strides, Transfer, row_major

# The values in the widest vector.
_ALIGN = 16

Tables = tuple[Transfer | Passes | tuple[Transfer, Transfer], ...]


class Operator(NamedTuple):
    """The separable product of plans, with the shape `(bands, count)` of each one's taps."""

    plans: tuple[Plan, ...]
    taps: tuple[Vector, ...]
    itemsize: int


class Program(NamedTuple):
    """A kernel's tables, the tiles in one item of the batch, and the memory that a tile needs."""

    tables: Tables
    tiles: int
    scratch: int
    stretches: int


@functools.lru_cache(maxsize=256)
def transform(operator: Operator, synthesis: bool) -> Program:
    """Plan the analysis or its transpose. The passes alternate between two buffers."""
    layout, count = _Layout(operator, synthesis), len(operator.plans)
    buffers = [layout.buffer(f % 2) for f in range(count + 1)]
    steps = [layout.forward(f, buffers[f], buffers[f + 1]) for f in range(count)]
    inward = layout.transfer(synthesis, buffers[0], inward=True)
    outward = layout.transfer(not synthesis, buffers[-1], inward=False)
    return _program((inward, passes.tabulate(steps), outward), (inward, outward), layout.buffer(2))


@functools.lru_cache(maxsize=128)
def tap_gradient(operator: Operator) -> Program:
    """Plan reverse-mode differentiation of the analysis within each tile.

    Every pass keeps its input and the gradient of its output in buffers of their own, so that
    the gradients stay zero wherever the flat channels hold no sample.
    """
    layout, count = _Layout(operator, synthesis=False), len(operator.plans)
    inputs = [layout.buffer(f) for f in range(count)]
    gradients = [layout.buffer(count + f) for f in range(count)]
    steps = [layout.forward(f, inputs[f], inputs[f + 1]) for f in range(count - 1)]
    steps += [layout.backward(f, gradients[f], gradients[f - 1]) for f in range(count - 1, 0, -1)]
    products = [layout.forward(f, inputs[f], gradients[f]) for f in range(count)]
    signal = layout.transfer(False, inputs[0], inward=True)
    bands = layout.transfer(True, gradients[-1], inward=True)
    tables = ((signal, bands), passes.tabulate(steps), passes.tabulate(products))
    return _program(tables, (signal, bands), layout.buffer(2 * count))


def _program(tables: Tables, sides: tuple[Transfer, Transfer], scratch: int) -> Program:
    stretches = sum(int((tiles["end"] - tiles["low"]).max()) for tiles, *_ in sides)
    return Program(tables, len(sides[0][0]), scratch, stretches)


class _Layout:
    """A buffer is an array of channels, with an axis for each factor; a channel is a flat tile."""

    def __init__(self, operator: Operator, synthesis: bool) -> None:
        self.operator, self.synthesis = operator, synthesis
        self.stencils = [plan.stencil for plan in operator.plans]
        self.axes = [axis for plan in operator.plans for axis in tiles.plan_axes(plan)]
        ends = itertools.accumulate((len(stencil.size) for stencil in self.stencils), initial=0)
        self.spans = [range(*pair) for pair in itertools.pairwise(ends)]
        self.bands = [bands for bands, _ in operator.taps]
        components = [math.prod(stencil.stride) for stencil in self.stencils]
        outputs = [k * math.prod(s.phases) for k, s in zip(self.bands, self.stencils, strict=True)]
        self.before, self.after = (outputs, components) if synthesis else (components, outputs)
        widths = list(map(max, components, outputs))
        shape = tiles.tile_shape(self.axes, synthesis, math.prod(widths) * operator.itemsize)
        self.tilings = [
            tiles.tiling(a, n, synthesis) for a, n in zip(self.axes, shape, strict=True)
        ]
        lengths = [max(tile.length for tile in tiling.patterns) for tiling in self.tilings]
        self.pitches, self.size = row_major(lengths), math.prod(lengths)
        # An odd number of vectors keeps the channels from competing for the same cache sets.
        self.channel = (-(-self.size // _ALIGN) | 1) * _ALIGN
        self.strides = row_major(widths, self.channel)
        self.channels = math.prod(widths)

    def buffer(self, number: int) -> int:
        """Return where a buffer starts. A spare channel on each side absorbs overruns."""
        return (number * (self.channels + 1) + 1) * self.channel + 2 * _ALIGN * number

    def forward(self, f: int, source: int, target: int) -> Pass:
        sums = self._sums(f).transposed(self._halo(f)) if self.synthesis else self._sums(f)
        return Pass(sums, self.after[f], *self._extent(f, f + 1), source, target, self.synthesis)

    def backward(self, f: int, source: int, target: int) -> Pass:
        return Pass(self._sums(f).transposed(), self.before[f], *self._extent(f, f), source, target)

    def transfer(self, banded: bool, start: int, *, inward: bool) -> Transfer:
        sizes = [axis.grid if banded else axis.extension.size for axis in self.axes]
        samples, band_samples = row_major(sizes), row_major(self.bands, math.prod(sizes))
        strides, factors = [], []
        for f, (stencil, span) in enumerate(zip(self.stencils, self.spans, strict=True)):
            steps = stencil.phases if banded else stencil.stride
            for i, step, channel in zip(
                span, steps, row_major(steps, self.strides[f]), strict=True
            ):
                strides.append(Strides(step, channel, self.pitches[i], samples[i]))
            bands = (self.bands[f], math.prod(steps) * self.strides[f], band_samples[f])
            factors.append(Factor(span, *bands) if banded else Factor(span))
        side = Side(banded, strides, factors, start, self.operator.itemsize)
        return transfers.transfer(self.axes, self.tilings, side, inward=inward)

    def _sums(self, f: int) -> Sums:
        shapes, span = self.operator.taps, slice(self.spans[f].start, self.spans[f].stop)
        taps = sum(map(math.prod, shapes[:f])) + np.arange(math.prod(shapes[f])).reshape(shapes[f])
        return passes.analysis_sums(self.stencils[f], self.axes[span], self.pitches[span], taps)

    def _halo(self, f: int) -> int:
        return sum(self.axes[i].halo * self.pitches[i] for i in self.spans[f])

    def _extent(self, f: int, done: int) -> tuple[int, list[int], int]:
        """Return a pass's stride and repeats, and the valid length after `done` passes."""
        counts = [*self.after[:f], 1, *self.before[f + 1 :]]
        repeats = np.indices(counts).reshape(len(counts), -1).T @ self.strides
        return self.strides[f], repeats.tolist(), self.size - sum(map(self._halo, range(done)))
