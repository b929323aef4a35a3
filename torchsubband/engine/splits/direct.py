"""`FilterSplit`: a level that applies its filters directly, as one operator."""

import math
from typing import Any

import torch
from torch import Tensor

from ..._static import (
    as_tensor,
    at_least,
    comparable,
    constant,
    fixed,
    if_equal,
    is_known,
    static,
    surely,
)
from ..._tracing import is_exported
from ...filters import Filters, Structure, reversed_structure
from ...lattice.integer import Matrix, Vector
from .. import operators
from ..geometry import plan as plans
from ..geometry.extents import Region
from ..geometry.plan import Level, Plan
from ..operators import Bands
from .base import Call, Operands, Split


class FilterSplit(Split):
    """A split by analysis and synthesis filters.

    Args:
        dual: The reversed synthesis filters, if they are not the analysis filters.
        owner: What to call the filters' source in errors.
        reverse: Whether `dual` is still to be reversed, which costs nothing here.
    """

    takes_channels = True

    def __init__(
        self,
        matrix: Matrix,
        analysis: Filters,
        dual: Filters | None,
        call: Call,
        owner: str,
        *,
        reverse: bool = False,
    ) -> None:
        if analysis.ndim != len(matrix):
            raise ValueError(
                f"{owner} has {analysis.ndim}-D filters, but its lattice is {len(matrix)}-D"
            )
        self.matrix, self.bands, self.call = matrix, analysis.bands, call
        self._sides, self._reverse = (analysis, dual), reverse
        # Only a convolution cares in which order the taps come.
        flips = call.backend not in ("tiny", "numba")
        self._flipped = (flips, flips or reverse)
        sides = fixed(
            tuple(
                [
                    (f.shape, f.origin, f.support, f.symmetry)
                    for f in (analysis, dual)
                    if f is not None
                ]
            )
        )
        self._structures, self._geometry, alike = _describe(matrix, sides, reverse)
        self._taps: dict[int, Tensor] = {}
        self.pads = call.mode == "mirror"
        self._rules = plans.mirror_rules(self._geometry) if call.mode == "mirror" else ()
        if self._rules is None or (self._rules and not alike):
            raise ValueError(
                f'mode="mirror" needs linear-phase filters on a rectangular lattice, symmetric '
                f"along each axis and centred on their block, and {owner} has none; "
                'use "periodization" or "symmetric", a LiftingBank, or linear_phase=True with '
                'symmetry="axes", as in a SeparableBank of 1-D linear-phase banks'
            )

    def taps(self, inverse: bool) -> Tensor:
        """Return one side's taps, in the call's dtype and the order of a stencil."""
        analysis, dual = self._sides
        side = int(inverse and dual is not None)
        if side not in self._taps:
            taps = (dual if side and dual is not None else analysis)._live_taps()
            if self._flipped[side] and not (side and self._reverse):
                taps = taps.flip(1)
            self._taps[side] = taps.to(self.call.device, self.call.dtype)
        return self._taps[side]

    def is_like(self, other: "FilterSplit") -> bool:
        """Whether two splits differ only in the values of their taps."""
        ours, theirs = [(s.bands, s._structures, s._geometry, s._flipped) for s in (self, other)]
        return ours == theirs

    def with_groups(self, taps: Tensor) -> "FilterSplit":
        """Take `(groups, bands, count)` for the one side that will run, and return the split."""
        self._taps, self.takes_channels = {0: taps, 1: taps}, False
        return self

    def operands(self, level: Level, *, inverse: bool = False) -> Operands:
        taps = self.taps(inverse)
        if self._rules and "reflect" in self._rules:
            taps = self._with_lone_samples(taps, level.size)
        return (taps,), (self._plan(level, inverse),)

    def grid(self, level: Level) -> Vector:
        return plans.grid((self._plan(level, False),), level.size)

    def padding(self, level: Level) -> tuple[Region, ...]:
        if not self.pads:
            return ()
        whole, regions = tuple([(0, n, 1) for n in self.grid(level)]), []
        for axis, border in enumerate(self._plan(level, False).borders):
            size, stride, count = level.size[axis], self.matrix[axis][axis], whole[axis][1]
            for band in range(1, self.bands if stride == 2 else 1):
                if not surely((kept := border.coefficients(size, stride, band)) == count):
                    regions.append((band, (*whole[:axis], (kept, count, 1), *whole[axis + 1 :])))
        return tuple(regions)

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        taps, factors = self.operands(level)
        if plans.can_be_empty(factors[0]) and 0 in comparable(grid := self.grid(level)):
            shape = (x.shape[0], self.bands, *grid, *x.shape[1 + len(grid) :])
            return operators.as_bands(x.new_zeros(shape), cut)
        return operators.analysis(factors, x, taps, self.call.backend, cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        taps, factors = self.operands(level, inverse=True)
        return operators.synthesis(factors, bands, taps, level.size, self.call.backend)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        taps, factors = self.operands(level)
        return operators.synthesis(factors, bands, taps, level.size, self.call.backend)

    def _plan(self, level: Level, inverse: bool) -> Plan:
        side, flipped = self._structures[int(inverse)], self._flipped[int(inverse)]
        where = (level.basis, level.multiple, self.call.mode)
        return plans.make_plan(self._geometry, side, *where, inverse, flipped)

    def _with_lone_samples(self, taps: Tensor, size: Vector) -> Tensor:
        """One sample has no mirror image; it passes to the lowpass with the nominal DC gain."""
        mirrored = [n for n, rule in zip(size, self._rules or (), strict=True) if rule == "reflect"]
        unknown = is_exported() and not all([is_known(n) for n in mirrored])
        if not unknown and all([n != 1 for n in mirrored]):
            return taps
        if len(size) > 1 and unknown:
            return if_equal(taps, [at_least(n, 2) for n in mirrored], mirrored)
        if len(size) > 1:
            raise ValueError(
                f'mode="mirror" with these non-separable filters needs at least 2 samples along '
                f"each axis, got {size}; use fewer levels"
            )
        gain = constant(((math.sqrt(2),),), taps.dtype, taps.device)
        lone = torch.nn.functional.pad(gain, (0, taps.shape[-1] - 1, 0, self.bands - 1))
        return torch.where(as_tensor(size[0], taps.device) == 1, lone, taps)


@static
def _describe(
    matrix: Matrix, sides: tuple[tuple[Any, ...], ...], reverse: bool
) -> tuple[tuple[Structure, Structure], plans.Geometry, bool]:
    """Return both sides' structures, their geometry, and whether they have the same symmetry."""
    first, second = [(side[:3], side[3]) for side in (sides[0], sides[-1])]
    if reverse and len(sides) > 1:
        second = reversed_structure(*second)
    structures = (first[0], second[0])
    return structures, plans.geometry(matrix, structures, first[1]), first[1] == second[1]
