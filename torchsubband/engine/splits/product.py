"""The separable product of splits, each acting on its own run of axes."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ..._static import sizes, static
from ..._tracing import is_traced
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from .. import operators
from ..backends import choice, portable
from ..geometry import plan as plans
from ..geometry.extents import Region
from ..geometry.plan import Level
from ..operators import Bands, Taps
from .base import Operands, Split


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
        self._counts = tuple([factor.bands for factor in factors])
        self.takes_channels = all([factor.takes_channels for factor in factors])
        self.pads = any([factor.pads for factor in factors])
        self._products: dict[bool, tuple[Taps, Tensor]] = {}

    def grid(self, level: Level) -> Vector:
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            return self._dense().grid(level)
        return tuple([n for i, part in enumerate(levels) for n in self._factors[i].grid(part)])

    def padding(self, level: Level) -> tuple[Region, ...]:
        if not self.pads:
            return ()
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            return self._dense().padding(level)
        regions = tuple([self._factors[i].padding(part) for i, part in enumerate(levels)])
        if not any([len(group) for group in regions]):
            return ()
        return _product_regions(regions, self._counts, self._ndims, self.grid(level))

    def extent(self, level: Level) -> Vector:
        if not self.pads:
            return ()
        levels = _factor_levels(level, self._ndims) or ()
        own = [self._factors[i].extent(part) for i, part in enumerate(levels)]
        if not any([len(extent) for extent in own]):
            return ()
        boxes = [own[i] or _whole_extent(self._factors[i], part) for i, part in enumerate(levels)]
        return tuple([n for box in boxes for n in box])

    def operands(self, level: Level, *, inverse: bool = False) -> Operands | None:
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            return self._dense().operands(level, inverse=inverse)
        taps: Taps = ()
        factors: plans.Plans = ()
        for factor, part in zip(self._factors, levels, strict=True):
            if (own := factor.operands(part, inverse=inverse)) is None:
                return None
            taps, factors = taps + own[0], factors + own[1]
        if len(taps) == 1 or not choice.is_portable(self.call.backend, taps[0]):
            return taps, factors
        if not portable.fuses(taps, len(self.matrix)):
            return taps, factors
        counts = sizes([own.shape[-2] for own in taps])
        return (self._product(taps, inverse),), (plans.product(factors, counts),)

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        if operands := self.operands(level):
            return operators.analysis(operands[1], x, operands[0], self.call.backend, cut)
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            return self._dense().analyze(x, level, cut=cut)
        batch, start = x.shape[0], 1
        for factor, part in zip(self._factors, levels, strict=True):
            x = analyze_axes(factor, x, part, start).flatten(0, 1)
            start += len(part.size)
        return operators.as_bands(x.reshape(batch, self.bands, *x.shape[1:]).contiguous(), cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        return self._merge(bands, level, inverse=True)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        return self._merge(bands, level, inverse=False)

    def _merge(self, bands: Bands, level: Level, inverse: bool) -> Tensor:
        if operands := self.operands(level, inverse=inverse):
            return operators.synthesis(
                operands[1], bands, operands[0], level.size, self.call.backend
            )
        levels = _factor_levels(level, self._ndims)
        if levels is None:
            dense = self._dense()
            return dense.synthesize(bands, level) if inverse else dense.adjoint(bands, level)
        y = operators.join(bands).flatten(0, 1)
        start = y.ndim
        for factor, part in zip(self._factors[::-1], levels[::-1], strict=True):
            start -= len(part.size)
            y = y.reshape(y.shape[0] // factor.bands, factor.bands, *y.shape[1:])
            y = merge_axes(factor, (y,), part, start, inverse)
        return y

    def _product(self, taps: Taps, inverse: bool) -> Tensor:
        """Return the outer product of the factors' taps, which all levels share if they can."""
        known, product = self._products.get(inverse, ((), taps[0]))
        if len(known) and all([a is b for a, b in zip(known, taps, strict=True)]):
            return product
        product = taps[0]
        for own in taps[1:]:
            *groups, bands, count = product.shape
            if product.is_cpu and not (groups or is_traced()):
                # The same, in less time.
                product = torch.kron(product.contiguous(), own.contiguous())
                continue
            pairs = product.reshape(*groups, bands, 1, count, 1) * own.unsqueeze(-2).unsqueeze(-4)
            product = pairs.reshape(*groups, bands * own.shape[-2], count * own.shape[-1])
        self._products[inverse] = (taps, product)
        return product


def _factor_levels(level: Level, ndims: Vector) -> list[Level] | None:
    """Return each factor's share of a level, or None if its basis mixes their axes."""
    shares = _shares(level.basis, level.multiple, ndims)
    if shares is None:
        return None
    size, _, _, extent = level
    return [Level(size[a:b], basis, multiple, extent[a:b]) for a, b, basis, multiple in shares]


@static
def _shares(
    basis: Matrix, multiple: Vector, ndims: Vector
) -> tuple[tuple[int, int, Matrix, Vector], ...] | None:
    runs = [(sum(ndims[:i]), sum(ndims[: i + 1])) for i in range(len(ndims))]
    shares = tuple((a, b, tuple(row[a:b] for row in basis[a:b]), multiple[a:b]) for a, b in runs)
    return shares if integer.block_diagonal(tuple(share[2] for share in shares)) == basis else None


def _product_regions(
    regions: tuple[tuple[Region, ...], ...], counts: Vector, ndims: Vector, grid: Vector
) -> tuple[Region, ...]:
    whole = tuple([(0, n, 1) for n in grid])
    return tuple(
        [
            (band, whole[: sum(ndims[:i])] + box + whole[sum(ndims[: i + 1]) :])
            for i, group in enumerate(regions)
            for own, box in group
            for band in _bands_with(counts, i, own)
        ]
    )


@static
def _bands_with(counts: Vector, factor: int, own: int) -> Vector:
    """Return the bands of the product in which one factor has its band `own`."""
    later = math.prod(counts[factor + 1 :])
    return tuple(band for band in range(math.prod(counts)) if band // later % counts[factor] == own)


def _whole_extent(factor: Split, level: Level) -> Vector:
    """Return the extent of a factor whose lowpass band holds no padding."""
    spacing = layout.spacing(layout.next_basis(level.basis, factor.matrix))
    return tuple([n * step for n, step in zip(factor.grid(level), spacing, strict=True)])


def analyze_axes(factor: Split, x: Tensor, level: Level, start: int) -> Tensor:
    """Analyse the axes of `(batch, *size)` that begin at `start`."""
    stop = start + len(level.size)
    operands = factor.operands(level)
    if operands is not None and len(operands[0]) == 1:
        plan = plans.embed(operands[1][0], start - 1, x.ndim - stop)
        return operators.analysis((plan,), x, operands[0], factor.call.backend)[0]
    first = x.ndim - len(level.size)
    x = x.movedim(tuple(range(start, stop)), tuple(range(first, x.ndim)))
    [y] = factor.analyze(x.flatten(0, first - 1), level)
    y = y.reshape(*x.shape[:first], *y.shape[1:])
    return y.movedim(tuple(range(first, y.ndim)), (1, *range(start + 1, stop + 1)))


def merge_axes(factor: Split, bands: Bands, level: Level, start: int, inverse: bool) -> Tensor:
    """Undo, or transpose, `analyze_axes`."""
    stop, shape = start + len(level.size), bands[0].shape
    operands = factor.operands(level, inverse=inverse)
    if operands is not None and len(operands[0]) == 1:
        plan = plans.embed(operands[1][0], start - 1, len(shape) - 1 - stop)
        size = (*shape[2 : start + 1], *level.size, *shape[stop + 1 :])
        return operators.synthesis((plan,), bands, operands[0], size, factor.call.backend)
    first, own = len(shape) - 1 - len(level.size), (1, *range(start + 1, stop + 1))
    y = operators.join(bands).movedim(own, tuple(range(first, len(shape))))
    bands = (y.flatten(0, first - 1),)
    x = factor.synthesize(bands, level) if inverse else factor.adjoint(bands, level)
    x = x.reshape(*y.shape[:first], *x.shape[1:])
    return x.movedim(tuple(range(first, x.ndim)), tuple(range(start, stop)))
