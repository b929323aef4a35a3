"""Splits: one level of a bank, ready to run, with its taps built for the current call."""

import abc
import math
from typing import NamedTuple

import torch
from torch import Tensor

from ... import _checks
from ..._static import constant, fixed
from ...filters import Filters
from ...lattice.integer import Matrix, Vector
from .. import operators
from ..backends.choice import wants_kernels
from ..frame import Frame
from ..geometry.borders import MODES
from ..geometry.plan import (
    Level,
    Plan,
    geometry,
    is_upright,
    make_plan,
    mirror_rules,
    mirror_scales,
)
from ..geometry.plan import output_grid as planned_grid
from ..operators import Bands

# A band, and a (start, stop, step) for each axis of the grid.
Region = tuple[int, tuple[tuple[int, int, int], ...]]


class Call(NamedTuple):
    """What all levels of one call share. They work in `dtype`, and the caller gets `result`."""

    mode: str
    dtype: torch.dtype
    device: torch.device
    kernels: bool
    result: torch.dtype = torch.float64


def make_call(frame: Frame, like: Tensor, mode: str, scale: int = 1) -> Call:
    """Describe a call on a signal `scale` times as large as `like`."""
    _checks.choice("mode", mode, MODES)
    kernels = wants_kernels(like, like.numel() * scale)
    return Call(mode, frame.working_dtype, frame.device, kernels, frame.dtype)


class Split(abc.ABC):
    """One level of analysis and synthesis on `(batch, *size)` and `(batch, bands, *grid)`."""

    matrix: Matrix
    bands: int
    call: Call

    @abc.abstractmethod
    def grid(self, level: Level) -> Vector:
        """Return the shape of each band."""

    def padding(self, level: Level) -> tuple[Region, ...]:
        """Return the regions that hold no coefficient, where bands differ in size."""
        return ()

    def extent(self, level: Level) -> Vector:
        """Return the next level's `extent`, if the lowpass band holds padding."""
        return ()

    @abc.abstractmethod
    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        """Return the subbands, cut into lowpass and details if asked."""

    @abc.abstractmethod
    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        """Invert `analyze`."""

    @abc.abstractmethod
    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        """Apply the transpose of `analyze`."""


class FilterSplit(Split):
    """A split by analysis and synthesis filters.

    Args:
        dual: The reversed synthesis filters, if they are not the analysis filters.
        owner: What to call the filters' source in errors.
    """

    def __init__(
        self, matrix: Matrix, analysis: Filters, dual: Filters | None, call: Call, owner: str
    ) -> None:
        if analysis.ndim != len(matrix):
            raise ValueError(
                f"{owner} has {analysis.ndim}-D filters, but its lattice is {len(matrix)}-D"
            )
        self.matrix, self.bands, self.call = matrix, analysis.bands, call
        self._sides = (analysis, analysis if dual is None else dual)
        self._structures = (analysis._structure(), self._sides[1]._structure())
        self._geometry = geometry(matrix, self._structures, fixed(analysis.symmetry))
        self._taps: dict[int, Tensor] = {}
        self._rules = mirror_rules(self._geometry) if call.mode == "mirror" else ()
        if self._rules is None or (self._rules and self._sides[1].symmetry != analysis.symmetry):
            raise ValueError(
                f'mode="mirror" needs linear-phase filters on a rectangular lattice, symmetric '
                f"along each axis and centred on their block, and {owner} has none; "
                'use "periodization" or "symmetric", a LiftingBank, or linear_phase=True with '
                'symmetry="axes", as in a SeparableBank of 1-D linear-phase banks'
            )

    def operands(self, level: Level, *, inverse: bool = False) -> tuple[Tensor, Plan]:
        """Return the taps and plan of the analysis, or of the map whose transpose inverts it."""
        if self._rules and not is_upright(level, self.matrix):
            raise ValueError(
                'mode="mirror" cannot follow a level on a non-rectangular lattice with these '
                'filters; use "periodization"'
            )
        if any(
            n == 1 and rule == "reflect"
            for n, rule in zip(level.size, self._rules or (), strict=False)
        ):
            return self._lone_sample(level, inverse)
        side = int(inverse)
        if side not in self._taps:
            self._taps[side] = self._sides[side]._live_taps().to(self.call.device, self.call.dtype)
        plan = make_plan(self._geometry, self._structures[side], level, self.call.mode, inverse)
        return self._taps[side], plan

    def _lone_sample(self, level: Level, inverse: bool) -> tuple[Tensor, Plan]:
        """One sample has no mirror image; it passes to the lowpass with the nominal DC gain."""
        if len(level.size) > 1:
            raise ValueError(
                f'mode="mirror" with these non-separable filters needs at least 2 samples along '
                f"each axis, got {level.size}; use fewer levels"
            )
        gain = math.sqrt(0.5 if inverse else 2.0)
        plan = make_plan(self._geometry, ((1,), (0,), None), level, "periodization", False)
        taps = constant(((gain,), (0.0,)), self.call.dtype, self.call.device)
        return taps, Plan(plan.extensions, plan.stencil, ((1, 0, 0, 0.0),))

    def grid(self, level: Level) -> Vector:
        return planned_grid(self._geometry, level, self.call.mode)

    def padding(self, level: Level) -> tuple[Region, ...]:
        if self.call.mode != "mirror":
            return ()
        grid = self.grid(level)
        return tuple(
            [
                (
                    band,
                    tuple([(i, i + 1, 1) if a == axis else (0, n, 1) for a, n in enumerate(grid)]),
                )
                for band, axis, i, weight in mirror_scales(self._geometry, level.size)
                if not weight
            ]
        )

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        return operators.apply(x, *self.operands(level), kernels=self.call.kernels, cut=cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        taps, plan = self.operands(level, inverse=True)
        return operators.apply_transposed(bands, taps, plan, kernels=self.call.kernels)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        return operators.apply_transposed(bands, *self.operands(level), kernels=self.call.kernels)
