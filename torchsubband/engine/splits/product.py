"""The separable product of splits, each acting on its own run of axes."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ..._static import sizes, static
from ...lattice import integer, layout
from ...lattice.integer import Vector
from .. import operators
from ..geometry.plan import Level
from ..operators import Bands, Plans, Taps
from .direct import FilterSplit, Region, Split


class ProductSplit(Split):
    """Runs as one operator where all factors are filters, and otherwise factor by factor.

    Args:
        dense: Builds the same split from the product filters. It serves levels at which an
            earlier lattice has mixed the factors' axes.
    """

    def __init__(self, factors: Sequence[Split], dense: Callable[[], Split]) -> None:
        self.matrix = integer.block_diagonal(tuple([factor.matrix for factor in factors]))
        self.bands = math.prod([factor.bands for factor in factors])
        self.call = factors[0].call
        self._factors, self._dense = factors, dense
        self._ndims = tuple([len(factor.matrix) for factor in factors])

    def grid(self, level: Level) -> Vector:
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            return self._dense().grid(level)
        return tuple([n for i, part in enumerate(levels) for n in self._factors[i].grid(part)])

    def padding(self, level: Level) -> tuple[Region, ...]:
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            return self._dense().padding(level)
        regions = tuple([self._factors[i].padding(part) for i, part in enumerate(levels)])
        counts = tuple([factor.bands for factor in self._factors])
        return _product_regions(regions, counts, self._ndims, self.grid(level))

    def extent(self, level: Level) -> Vector:
        levels = _factor_levels(level, self._ndims) or ()
        own = [self._factors[i].extent(part) for i, part in enumerate(levels)]
        if not any([len(extent) for extent in own]):
            return ()
        boxes = [own[i] or _whole_extent(self._factors[i], part) for i, part in enumerate(levels)]
        return tuple([n for box in boxes for n in box])

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            return self._dense().analyze(x, level, cut=cut)
        if operands := self._operands(levels, inverse=False):
            return operators.analysis(x, *operands, self.call.kernels, cut)
        batch, start = x.shape[0], 1
        for factor, part in zip(self._factors, levels, strict=True):
            x = _analyze_axes(factor, x, part, start).flatten(0, 1)
            start += len(part.size)
        return operators.as_bands(x.unflatten(0, (batch, self.bands)), cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        return self._merge(bands, level, inverse=True)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        return self._merge(bands, level, inverse=False)

    def _merge(self, bands: Bands, level: Level, inverse: bool) -> Tensor:
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            dense = self._dense()
            return dense.synthesize(bands, level) if inverse else dense.adjoint(bands, level)
        if operands := self._operands(levels, inverse):
            return operators.synthesis(bands, *operands, self.call.kernels)
        y = operators.join(bands).flatten(0, 1)
        start = y.ndim
        for factor, part in zip(self._factors[::-1], levels[::-1], strict=True):
            start -= len(part.size)
            y = y.unflatten(0, (y.shape[0] // factor.bands, factor.bands))
            y = _merge_axes(factor, y, part, start, inverse)
        return y

    def _operands(self, levels: tuple[Level, ...], inverse: bool) -> tuple[Taps, Plans] | None:
        """Return each factor's taps and plan, if all have them, to run as one operator."""
        operands = [
            factor.operands(part, inverse=inverse)
            for factor, part in zip(self._factors, levels, strict=True)
            if isinstance(factor, FilterSplit)
        ]
        if len(operands) < len(levels):
            return None
        return tuple([taps for taps, _ in operands]), tuple([plan for _, plan in operands])


@static
def _factor_levels(level: Level, ndims: Vector) -> tuple[Level, ...] | None:
    """Return each factor's share of a level, or None if its basis mixes their axes."""
    levels, start = [], 0
    for ndim in ndims:
        axes = slice(start, start + ndim)
        basis = tuple(row[axes] for row in level.basis[axes])
        levels.append(Level(level.size[axes], basis, level.multiple[axes], level.extent[axes]))
        start += ndim
    whole = integer.block_diagonal(tuple(part.basis for part in levels))
    return tuple(levels) if whole == level.basis else None


@static
def _product_regions(
    regions: tuple[tuple[Region, ...], ...], counts: Vector, ndims: Vector, grid: Vector
) -> tuple[Region, ...]:
    whole = tuple((0, n, 1) for n in grid)
    return tuple(
        (band, whole[: sum(ndims[:i])] + box + whole[sum(ndims[: i + 1]) :])
        for i, group in enumerate(regions)
        for own, box in group
        for band in range(math.prod(counts))
        if band // math.prod(counts[i + 1 :]) % counts[i] == own
    )


def _whole_extent(factor: Split, level: Level) -> Vector:
    """Return the extent of a factor whose lowpass band holds no padding."""
    spacing = layout.spacing(layout.next_basis(level.basis, factor.matrix))
    return tuple([n * step for n, step in zip(factor.grid(level), spacing, strict=True)])


def _analyze_axes(factor: Split, x: Tensor, level: Level, start: int) -> Tensor:
    """Analyse the axes of `(batch, *size)` that begin at `start`."""
    stop = start + len(level.size)
    if isinstance(factor, FilterSplit):
        taps, plan = factor.operands(level)
        plan = operators.embed(plan, sizes(x.shape[1:start]), sizes(x.shape[stop:]))
        return operators.apply(x, taps, plan, kernels=factor.call.kernels)[0]
    last = tuple(range(start - stop, 0))
    x = x.movedim(tuple(range(start, stop)), last)
    y = torch.unflatten(factor.analyze(x.flatten(0, last[0] - 1), level)[0], 0, x.shape[: last[0]])
    return y.movedim((last[0] - 1, *last), (1, *range(start + 1, stop + 1)))


def _merge_axes(factor: Split, y: Tensor, level: Level, start: int, inverse: bool) -> Tensor:
    """Undo, or transpose, `_analyze_axes`."""
    stop = start + len(level.size)
    if isinstance(factor, FilterSplit):
        taps, plan = factor.operands(level, inverse=inverse)
        plan = operators.embed(plan, sizes(y.shape[2 : start + 1]), sizes(y.shape[stop + 1 :]))
        return operators.apply_transposed((y,), taps, plan, kernels=factor.call.kernels)
    last = tuple(range(start - stop, 0))
    y = y.movedim((1, *range(start + 1, stop + 1)), (last[0] - 1, *last))
    bands = (y.flatten(0, last[0] - 2),)
    x = factor.synthesize(bands, level) if inverse else factor.adjoint(bands, level)
    return torch.unflatten(x, 0, y.shape[: last[0] - 1]).movedim(last, tuple(range(start, stop)))
