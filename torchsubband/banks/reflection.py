"""`OrthogonalReflection`: mirror borders that keep a bank orthogonal."""

from typing import Any

import torch
from torch import Tensor

from .._static import sized
from ..engine import operators
from ..engine.geometry.borders import Border, band_weights, reads
from ..engine.geometry.extents import Region
from ..engine.geometry.plan import Geometry, Level, mirror_borders, mirror_rules
from ..engine.operators import Bands
from ..engine.splits.base import Call, Split
from ..filters import Filters
from ..lattice.integer import Vector
from ..registry import register
from .base import Bank
from .parts.names import BankLike, load_bank


@register
class OrthogonalReflection(Bank):
    """A linear-phase bank whose `mode="mirror"` is as orthogonal as its filters are.

    Reflection counts a sample on the mirror once and all others twice, which spoils
    orthogonality at the borders. Here such samples are multiplied by √2, and coefficients on the
    mirror are divided by √2 (Simoncelli 1988, appendix C). The price, for filters of odd length,
    is that a constant leaks into the highpass near the borders. Other modes are unchanged.

    >>> bank = tsb.OrthogonalReflection(tsb.design.qmf(9))
    >>> a = bank(torch.eye(32), mode="mirror").flatten(1)
    >>> round(float((a @ a.T - torch.eye(32)).abs().max()), 4)
    0.0013
    """

    def __init__(self, bank: BankLike) -> None:
        found = load_bank(bank)
        super().__init__(found.lattice)
        self.bank = found
        if found._maps_integers() or mirror_rules(self._geometry()) is None:
            raise ValueError(
                "OrthogonalReflection needs a bank without rounding on a rectangular lattice, "
                f"with filters symmetric along each axis, and this {type(found).__name__} is "
                "not one; use design.qmf, or linear_phase=True"
            )

    def analysis_filters(self) -> Filters:
        return self.bank.analysis_filters()

    def synthesis_filters(self) -> Filters:
        return self.bank.synthesis_filters()

    def arguments(self) -> dict[str, Any]:
        return {"bank": self.bank}

    def _geometry(self) -> Geometry:
        return Geometry(self.lattice.rows, (), (), self.analysis_filters().symmetry)

    def _split(self, call: Call) -> Split:
        split = self.bank._split(call)
        return _WeightedSplit(split, self._geometry()) if call.mode == "mirror" else split

    def _parts(self) -> list[Bank]:
        return [self.bank]

    def _iterates(self) -> bool:
        return self.bank._iterates()

    def _most_zeros(self) -> int | None:
        return self.bank._most_zeros()


class _WeightedSplit(Split):
    """A split between two diagonal scalings."""

    def __init__(self, inner: Split, geometry: Geometry) -> None:
        self.matrix, self.bands, self.call = inner.matrix, inner.bands, inner.call
        self._inner, self._borders = inner, mirror_borders(geometry, True)

    def grid(self, level: Level) -> Vector:
        return self._inner.grid(level)

    def padding(self, level: Level) -> tuple[Region, ...]:
        return self._inner.padding(level)

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        y = self._inner.analyze(self._samples(x, level, 1), level)
        return operators.as_bands(self._coefficients(y, level, 1), cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        x = self._inner.synthesize((self._coefficients(bands, level, -1),), level)
        return self._samples(x, level, -1)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        x = self._inner.adjoint((self._coefficients(bands, level, 1),), level)
        return self._samples(x, level, 1)

    def _samples(self, x: Tensor, level: Level, power: int) -> Tensor:
        for axis, (border, n) in enumerate(zip(self._borders, level.size, strict=True)):
            if border.counts_ends_twice():
                weights = sized(_sample_weights, (border,), (n,), x.device).to(x.dtype)
                x = x * (weights ** (power / 2)).view(-1, *[1] * (len(level.size) - 1 - axis))
        return x

    def _coefficients(self, bands: Bands, level: Level, power: int) -> Tensor:
        y, ndim = operators.join(bands), len(level.size)
        for axis, (border, n) in enumerate(zip(self._borders, level.size, strict=True)):
            arguments = (border, self.matrix[axis][axis])
            weights = sized(_coefficient_weights, arguments, (n,), y.device).to(y.dtype)
            shape = (self.bands, *[1] * axis, -1, *[1] * (ndim - 1 - axis))
            y = y * (weights ** (power / 2)).view(shape)
        return y


def _sample_weights(border: Border, size: Vector, device: torch.device) -> Tensor:
    """Return how often the inverse counts each sample."""
    [(_, weights)] = reads(border, torch.arange(size[0], device=device), size[0])
    assert weights is not None
    return weights


def _coefficient_weights(border: Border, stride: int, size: Vector, device: torch.device) -> Tensor:
    """Return how often the inverse counts each coefficient, and 1 for padding."""
    weights = band_weights(border, stride, size, device)
    return weights.masked_fill(weights == 0, 1)
