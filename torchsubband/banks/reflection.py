"""`OrthogonalReflection`: mirror borders that keep a bank orthogonal."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from .._static import table
from ..engine import operators
from ..engine.geometry.plan import Geometry, Level, mirror_rules, mirror_scales
from ..engine.operators import Bands
from ..engine.splits.direct import Call, Region, Split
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
        self._inner, self._geometry = inner, geometry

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
        for axis in range(len(level.size)):
            arguments = (self._geometry, level.size, axis, power)
            x = x * table(_sample_weights, arguments, x.dtype, x.device)
        return x

    def _coefficients(self, bands: Bands, level: Level, power: int) -> Tensor:
        y = operators.join(bands)
        for axis, count in enumerate(self.grid(level)):
            arguments = (self._geometry, level.size, axis, count, power)
            y = y * table(_coefficient_weights, arguments, y.dtype, y.device)
        return y


def _sample_weights(geometry: Geometry, size: Vector, axis: int, power: int) -> NDArray[np.float64]:
    weights = np.ones(size[axis])
    if size[axis] > 1 and (mirror_rules(geometry) or ())[axis] == "reflect":
        weights[[0, -1]] = math.sqrt(2) ** power
    return weights.reshape(-1, *[1] * (len(size) - 1 - axis))


def _coefficient_weights(
    geometry: Geometry, size: Vector, axis: int, count: int, power: int
) -> NDArray[np.float64]:
    weights = np.ones((len(geometry.symmetry or ()), count))
    for band, along, index, weight in mirror_scales(geometry, size):
        if along == axis and weight:
            weights[band, index] = math.sqrt(weight) ** power
    return weights.reshape(-1, *[1] * axis, count, *[1] * (len(size) - 1 - axis))
