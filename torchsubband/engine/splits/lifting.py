"""A split that runs lifting steps, which stay invertible under rounding and at any border."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._static import constant, sized
from ..._tracing import is_eager, is_traced
from ...lattice import layout
from ...lattice.integer import Matrix, Vector
from .. import operators
from ..geometry import cosets as plans
from ..geometry import extents
from ..geometry.cosets import Cosets, Margins
from ..geometry.extents import Region
from ..geometry.plan import Level, Plan
from ..geometry.plan import grid as planned_grid
from ..operators import Bands
from .base import Call, Split

# Taps are rounded to multiples of 2⁻¹⁶ and values stay below 2³¹, so float64 holds every sum.
TAP_BITS = 16
_VALUE_BITS = 31
_FLOAT32_BITS = 24


class Step(NamedTuple):
    """Adds `Σ taps[i]·other[p − offsets[i]]` to the sample of band `target` at each position p."""

    target: int
    offsets: Matrix
    taps: Tensor


class _Layout(NamedTuple):
    """The cosets of a level, the grid of each band, and with mirror borders the extent."""

    cosets: Cosets
    grid: Vector
    extent: Vector


class LiftingSplit(Split):
    """Separates the two cosets, runs the steps, and scales each band by its gain.

    Args:
        rounds: Round what each step adds, half up. Gradients pass straight through.
    """

    bands = 2

    def __init__(
        self, matrix: Matrix, steps: Sequence[Step], gains: Tensor, call: Call, *, rounds: bool
    ) -> None:
        if call.mode not in ("periodization", "mirror"):
            raise ValueError(
                f"integer=True is for transforms that do not expand, got mode={call.mode!r}; "
                'use "mirror" or "periodization"'
            )
        self.matrix, self.call, self._rounds = matrix, call, rounds
        self._steps = steps
        self._taps = [step.taps.to(call.device, call.dtype).unsqueeze(0) for step in steps]
        self._gains = gains.to(call.device, call.dtype)

    def grid(self, level: Level) -> Vector:
        return self._layout(level).grid

    def padding(self, level: Level) -> tuple[Region, ...]:
        where = self._layout(level)
        return (*_padding(where, 0, True), *_padding(where, 1, True))

    def extent(self, level: Level) -> Vector:
        cosets, _, extent = self._layout(level)
        return extents.next_extent(cosets, extent) if cosets.mirror else ()

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        where = self._layout(level)
        plan = plans.separation(where.cosets, level.multiple, False)
        bands = list(operators.analysis((plan,), x, self._identity(2), self.call.backend, True))
        for k, step in enumerate(self._steps):
            bands[step.target] = bands[step.target] + self._lift(bands, k, where)
        if (move := plans.relocation(where.cosets)) is not None:
            bands[1] = self._filter(bands[1].squeeze(1), self._identity(1), move)
        gains = self._level_gains(where)
        low, high = [_mask(bands[band], where, band, True) * gains[band] for band in (0, 1)]
        self._check_range(low, high)
        return (low, high) if cut else (torch.cat([low, high], 1),)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        where = self._layout(level)
        parts = self._enter(bands, where, self._level_gains(where).reciprocal())
        for k in range(len(self._steps) - 1, -1, -1):
            target = self._steps[k].target
            parts[target] = parts[target] - self._lift(parts, k, where)
        x = self._leave(parts, where, level, inverse=True)
        self._check_range(x)
        return x

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        where = self._layout(level)
        parts = self._enter(bands, where, self._level_gains(where))
        for k in range(len(self._steps) - 1, -1, -1):
            target, offsets, _ = self._steps[k]
            plan, margins = plans.step_plan(where.cosets, target, offsets)
            size = tuple([n - plan.borders[i].extra for i, n in enumerate(where.grid)])
            spread = self._spread((parts[target],), (self._taps[k],), plan, size)
            if where.cosets.mirror:
                spread = _fold(spread, where, 1 - target, margins)
            parts[1 - target] = parts[1 - target] + spread.unsqueeze(1)
        return self._leave(parts, where, level, inverse=False)

    def _layout(self, level: Level) -> _Layout:
        cosets = plans.find_cosets(self.matrix, level.basis, self.call.mode == "mirror")
        grid = planned_grid((plans.separation(cosets, level.multiple, False),), level.size)
        if not cosets.mirror or len(level.extent):
            return _Layout(cosets, grid, level.extent if cosets.mirror else ())
        steps = zip(level.size, layout.spacing(level.basis), strict=True)
        return _Layout(cosets, grid, tuple([n * step for n, step in steps]))

    def _filter(self, x: Tensor, taps: tuple[Tensor], plan: Plan) -> Tensor:
        return operators.analysis((plan,), x, taps, self.call.backend)[0]

    def _spread(self, bands: Bands, taps: tuple[Tensor], plan: Plan, size: Vector) -> Tensor:
        return operators.synthesis((plan,), bands, taps, size, self.call.backend)

    def _identity(self, size: int) -> tuple[Tensor]:
        rows = ((1.0,),) if size == 1 else ((1.0, 0.0), (0.0, 1.0))
        return (constant(rows, self.call.dtype, self.call.device),)

    def _level_gains(self, where: _Layout) -> Tensor:
        if self._rounds or not where.cosets.mirror:
            return self._gains
        # Where no step acts, the samples pass to the lowpass with the nominal DC gain.
        nominal = constant((math.sqrt(2), 1.0), self.call.dtype, self.call.device)
        acts = sized(extents.has_highpass, (where.cosets,), where.extent, self.call.device)
        return torch.where(acts, self._gains, nominal)

    def _lift(self, bands: list[Tensor], k: int, where: _Layout) -> Tensor:
        """Return what step k adds to its target."""
        target, offsets, _ = self._steps[k]
        plan, margins = plans.step_plan(where.cosets, target, offsets)
        source = bands[1 - target].squeeze(1)
        if where.cosets.mirror:
            source = _reflect(source, where, 1 - target, margins)
        change = self._filter(source, (self._taps[k],), plan)
        return round_through(change) if self._rounds else change

    def _enter(self, bands: Bands, where: _Layout, gains: Tensor) -> list[Tensor]:
        """Undo, or transpose, all that follows the steps."""
        parts = bands if len(bands) == 2 else (bands[0][:, :1], bands[0][:, 1:])
        low, high = [_mask(parts[band], where, band, True) * gains[band] for band in (0, 1)]
        if (move := plans.relocation(where.cosets)) is not None:
            high = self._spread((high,), self._identity(1), move, where.grid).unsqueeze(1)
        return [low, high]

    def _leave(self, parts: list[Tensor], where: _Layout, level: Level, inverse: bool) -> Tensor:
        plan = plans.separation(where.cosets, level.multiple, inverse)
        return self._spread(tuple(parts), self._identity(2), plan, level.size)

    def _check_range(self, *results: Tensor) -> None:
        """Refuse integers that the result would round or wrap, where looking costs no stall."""
        if not self._rounds:
            return
        dtype = self.call.result
        if dtype.itemsize < 4 or dtype == torch.complex32:
            raise TypeError(
                f"integer=True cannot keep its coefficients exact in {dtype}; "
                "convert the input with .int() or .float()"
            )
        if not (is_eager() and self.call.device.type == "cpu"):
            return
        bits = _FLOAT32_BITS if dtype in (torch.float32, torch.complex64) else _VALUE_BITS
        for result in results:
            ends = torch.aminmax(result.detach()) if result.numel() else (0,)
            if (peak := max(abs(float(end)) for end in ends)) >= 2**bits:
                raise ValueError(
                    f"integer=True is exact in {dtype} only for values below 2**{bits}, and this "
                    f"transform reaches {peak:.4g}; scale the input down, or use fewer levels"
                )


def round_through(x: Tensor) -> Tensor:
    """Round half up, with the gradient of the identity."""
    fixed = x.detach()
    rounded = (fixed + 0.5).floor()
    return rounded if is_eager() and not x.requires_grad else rounded + (x - fixed)


def _padding(where: _Layout, band: int, relocated: bool) -> tuple[Region, ...]:
    cosets, grid, extent = where
    return extents.padding(cosets, band, relocated, grid, extent) if cosets.mirror else ()


def _mask(x: Tensor, where: _Layout, band: int, relocated: bool) -> Tensor:
    """Zero a band's padding, whatever it holds."""
    cosets, grid, extent = where
    if not cosets.mirror or not (is_traced() or len(_padding(where, band, relocated))):
        return x
    mask = sized(extents.holds_data, (cosets, band, relocated, extent), grid, x.device)
    return torch.where(mask, x, 0)


def _reflections(where: _Layout, band: int, margins: Margins, like: Tensor) -> Sequence[Tensor]:
    cosets, grid, extent = where
    return sized(extents.reflections, (cosets, band, margins, extent), grid, like.device)


def _reflect(x: Tensor, where: _Layout, band: int, margins: Margins) -> Tensor:
    """Continue a band `(batch, *grid)` beyond the extent."""
    widths = [n for pair in margins[::-1] for n in pair]
    padded = torch.nn.functional.pad(_mask(x, where, band, False), widths)
    places, sources, counts = _reflections(where, band, margins, x)
    flat = padded.flatten(1)
    images = torch.where(counts, flat.index_select(1, sources), 0)
    # Unlike `index_add`, `scatter_add` keeps no values for the backward pass.
    add = Tensor.scatter_add_ if is_eager() else torch.scatter_add
    return add(flat, 1, places.expand_as(images), images).view_as(padded)


def _fold(x: Tensor, where: _Layout, band: int, margins: Margins) -> Tensor:
    """Apply the transpose of `_reflect`."""
    places, sources, counts = _reflections(where, band, margins, x)
    flat = x.flatten(1)
    images = torch.where(counts, flat.index_select(1, places), 0)
    x = flat.scatter_add(1, sources.expand_as(images), images).view_as(x)
    x = torch.nn.functional.pad(x, [-n for pair in margins[::-1] for n in pair])
    return _mask(x, where, band, False)
