"""`FIRBank`: fixed filters."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._exactness import EXACT, check_declared, round_trip_error
from .._static import widest
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
from ..filters import Filters, Symmetry
from ..lattice import LatticeLike
from ..registry import register
from .base import Bank
from .parts.filter_arrays import tabulated
from .parts.restorable import has_values
from .parts.rounding import Values

_SIDES = ("analysis_taps", "synthesis_taps")


@register
class FIRBank(Bank):
    """A bank of fixed filters, kept in float64. With more filters than cosets it is a frame.

    Args:
        synthesis: By default the reversed analysis filters, as in an orthogonal bank.
        approximate: Say that the filters are only nearly PR. Otherwise they are marked so
            with a warning.

    >>> haar = tsb.FIRBank(2, tsb.Filters(torch.tensor([[1, 1], [-1, 1]]) / 2**0.5, origin=-1))
    >>> haar.perfect_reconstruction
    True
    """

    analysis_taps: Tensor
    synthesis_taps: Tensor

    def __init__(
        self,
        lattice: LatticeLike,
        analysis: Filters,
        synthesis: Filters | None = None,
        *,
        approximate: bool = False,
    ) -> None:
        super().__init__(lattice)
        self._check("analysis", analysis)
        self.bands = analysis.bands
        synthesis = analysis.reversed() if synthesis is None else synthesis
        self._check("synthesis", synthesis)
        self.approximate = _checks.flag("approximate", approximate)
        for name, side in zip(_SIDES, (analysis, synthesis), strict=True):
            taps = side.taps.detach().to(widest(side.taps.device), copy=True)
            self.register_buffer(name, taps.contiguous())
        self._origins = (analysis.origin, synthesis.origin)
        self._supports: tuple[tuple[int, ...] | None, ...] = (analysis.support, synthesis.support)
        self._symmetries: tuple[Symmetry | None, ...] = (None, None)
        self._values_changed()
        if not approximate and not (error := self._error()) <= EXACT:
            self.approximate = True
            warnings.warn(
                f"these filters do not reconstruct perfectly (the error is {error:.3g}), so "
                "inverse() is not exact; check their origins, or pass approximate=True",
                stacklevel=3,
            )

    @property
    def perfect_reconstruction(self) -> bool:
        return not self.approximate and self._error() <= EXACT

    def analysis_filters(self) -> Filters:
        return self._filters(0)

    def synthesis_filters(self) -> Filters:
        filters = self._filters(1)
        reverse = tuple([1 - o - n for o, n in zip(filters.origin, filters.shape, strict=True)])
        same_size = self.analysis_taps.shape == self.synthesis_taps.shape
        filters._lopsided = not same_size or reverse != self._origins[0]
        return filters

    def arguments(self) -> dict[str, Any]:
        filters = {"analysis": self.analysis_filters(), "synthesis": self.synthesis_filters()}
        marked = {"approximate": True} if self.approximate else {}
        return {"lattice": self.lattice, **filters, **marked}

    def _split(self, call: Call) -> Split:
        sides = self._filters(0), self._filters(1)
        return FilterSplit(self.lattice.rows, *sides, call, "this FIRBank", reverse=True)

    def _tap_builders(self) -> tuple[str, ...]:
        return ()

    def _filters(self, side: int) -> Filters:
        taps = self._unrounded(_SIDES[side])
        support, symmetry = self._supports[side], self._symmetries[side]
        return Filters(taps, self._origins[side], support=support, symmetry=symmetry)

    def _check(self, name: str, filters: Filters) -> None:
        if not isinstance(filters, Filters):
            raise TypeError(f"{name} must be a Filters(taps, origin), got {type(filters).__name__}")
        if filters.bands < self.lattice.bands or filters.ndim != self.lattice.ndim:
            raise ValueError(
                f"{self.lattice} needs {self.lattice.bands} {self.lattice.ndim}-D filters or more, "
                f"but {name} is {filters}; functional.analyze takes any number of filters"
            )
        if name == "synthesis" and filters.bands != self.bands:
            raise ValueError(f"analysis has {self.bands} filters, but synthesis is {filters}")
        if not filters.taps.isfinite().all():
            raise ValueError(f"the {name} taps must be finite")
        check_declared(name, filters)

    def _error(self) -> float:
        return round_trip_error(self.analysis_filters(), self.synthesis_filters(), self.lattice)

    def _originals(self) -> Iterator[Values]:
        yield from super()._originals()
        # A checkpoint may hold another wavelet than this was built with.
        if self.analysis_taps.shape[:-1] == (2,):
            for taps in tabulated(self.analysis_taps.shape[1]):
                yield dict(zip(_SIDES, taps.split(2), strict=True))

    def _values_changed(self) -> None:
        self._keep_exact()
        both = (self.analysis_taps, self.synthesis_taps)
        if not all(map(has_values, both)):
            return
        sides = [taps.detach().cpu().double().numpy() for taps in both]
        self._symmetries = tuple(map(_symmetry, sides, self._origins))
        # Transforms skip the taps outside the support, so it must cover any that were loaded.
        self._supports = tuple(
            None
            if support and np.delete(taps.reshape(len(taps), -1), support, 1).any()
            else support
            for taps, support in zip(sides, self._supports, strict=True)
        )


def _symmetry(taps: NDArray[np.float64], origin: tuple[int, ...]) -> Symmetry | None:
    """Return each band's symmetry along each axis; fixed taps are part of the structure."""
    bands = []
    for band in taps:
        tolerance, axes = 1e-13 * abs(band).max(), []
        for axis, used in enumerate(np.nonzero(abs(band) > tolerance)):
            if not len(used):
                return None
            low, high = int(used.min()), int(used.max())
            core = np.moveaxis(band, axis, 0)[low : high + 1]
            signs = [sign for sign in (1, -1) if abs(core - sign * core[::-1]).max() <= tolerance]
            if not signs:
                return None
            axes.append((2 * origin[axis] + low + high, signs[0]))
        bands.append(tuple(axes))
    return tuple(bands)
