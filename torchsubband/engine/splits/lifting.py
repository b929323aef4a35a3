"""A split that runs lifting steps, which stay invertible under rounding and at any border."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._static import constant, is_eager, table
from ...lattice.integer import Matrix, Vector
from .. import operators
from ..geometry import cosets as plans
from ..geometry.cosets import Cosets, Margins
from ..geometry.plan import Level
from ..operators import Bands
from .direct import Call, Region, Split

# Taps are rounded to multiples of 2⁻¹⁶ and values stay below 2³¹, so float64 holds every sum.
TAP_BITS = 16
_VALUE_BITS = 31
_FLOAT32_BITS = 24


class Step(NamedTuple):
    """Adds `Σ taps[i]·other[p − offsets[i]]` to the sample of band `target` at each position p."""

    target: int
    offsets: Matrix
    taps: Tensor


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
        return self._cosets(level).grid

    def padding(self, level: Level) -> tuple[Region, ...]:
        cosets = self._cosets(level)
        return (*plans.padding(cosets, 0, True), *plans.padding(cosets, 1, True))

    def extent(self, level: Level) -> Vector:
        return plans.next_extent(self._cosets(level))

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        cosets, kernels = self._cosets(level), self.call.kernels
        plan = plans.separation(cosets, level, False)
        bands = list(operators.apply(x, self._identity(2), plan, kernels=kernels, cut=True))
        for k, step in enumerate(self._steps):
            bands[step.target] = bands[step.target] + self._lift(bands, k, cosets)
        if (move := plans.relocation(cosets)) is not None:
            [bands[1]] = operators.apply(bands[1][:, 0], self._identity(1), move, kernels=kernels)
        gains = self._level_gains(cosets)
        low, high = [_mask(bands[band], cosets, band, True) * gains[band] for band in (0, 1)]
        self._check_range(low, high)
        return (low, high) if cut else (torch.cat([low, high], 1),)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        cosets = self._cosets(level)
        parts = self._enter(bands, cosets, self._level_gains(cosets).reciprocal())
        for k in range(len(self._steps) - 1, -1, -1):
            target = self._steps[k].target
            parts[target] = parts[target] - self._lift(parts, k, cosets)
        x = self._leave(parts, cosets, level, inverse=True)
        self._check_range(x)
        return x

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        cosets = self._cosets(level)
        parts = self._enter(bands, cosets, self._level_gains(cosets))
        for k in range(len(self._steps) - 1, -1, -1):
            target, offsets, _ = self._steps[k]
            plan, margins = plans.step_plan(cosets, target, offsets)
            spread = operators.apply_transposed(
                (parts[target],), self._taps[k], plan, kernels=self.call.kernels
            )
            if cosets.extent:
                spread = _fold(spread, cosets, 1 - target, margins)
            parts[1 - target] = parts[1 - target] + spread.unsqueeze(1)
        return self._leave(parts, cosets, level, inverse=False)

    def _cosets(self, level: Level) -> Cosets:
        return plans.find_cosets(self.matrix, level, self.call.mode == "mirror")

    def _identity(self, size: int) -> Tensor:
        rows = ((1.0,),) if size == 1 else ((1.0, 0.0), (0.0, 1.0))
        return constant(rows, self.call.dtype, self.call.device)

    def _level_gains(self, cosets: Cosets) -> Tensor:
        if self._rounds or not plans.lacks_highpass(cosets):
            return self._gains
        # No step acts, so the samples pass to the lowpass with the nominal DC gain.
        return constant((math.sqrt(2), 1.0), self.call.dtype, self.call.device)

    def _lift(self, bands: list[Tensor], k: int, cosets: Cosets) -> Tensor:
        """Return what step k adds to its target."""
        target, offsets, _ = self._steps[k]
        plan, margins = plans.step_plan(cosets, target, offsets)
        source = bands[1 - target].squeeze(1)
        if cosets.extent:
            source = _reflect(source, cosets, 1 - target, margins)
        [change] = operators.apply(source, self._taps[k], plan, kernels=self.call.kernels)
        return round_through(change) if self._rounds else change

    def _enter(self, bands: Bands, cosets: Cosets, gains: Tensor) -> list[Tensor]:
        """Undo, or transpose, all that follows the steps."""
        parts = bands if len(bands) == 2 else bands[0].split(1, 1)
        low, high = [_mask(parts[band], cosets, band, True) * gains[band] for band in (0, 1)]
        if (move := plans.relocation(cosets)) is not None:
            one, kernels = self._identity(1), self.call.kernels
            high = operators.apply_transposed((high,), one, move, kernels=kernels).unsqueeze(1)
        return [low, high]

    def _leave(self, parts: list[Tensor], cosets: Cosets, level: Level, inverse: bool) -> Tensor:
        plan, kernels = plans.separation(cosets, level, inverse), self.call.kernels
        return operators.apply_transposed(tuple(parts), self._identity(2), plan, kernels=kernels)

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
            values = result.numpy(force=True)
            if (peak := max(values.max(initial=0), -values.min(initial=0))) >= 2**bits:
                raise ValueError(
                    f"integer=True is exact in {dtype} only for values below 2**{bits}, and this "
                    f"transform reaches {peak:.4g}; scale the input down, or use fewer levels"
                )


def round_through(x: Tensor) -> Tensor:
    """Round half up, with the gradient of the identity."""
    fixed = x.detach()
    rounded = (fixed + 0.5).floor()
    return rounded if is_eager() and not x.requires_grad else rounded + (x - fixed)


def _mask(x: Tensor, cosets: Cosets, band: int, relocated: bool) -> Tensor:
    """Zero a band's padding, whatever it holds."""
    if not plans.padding(cosets, band, relocated):
        return x
    mask = table(plans.holds_data, (cosets, band, relocated), torch.bool, x.device)
    return torch.where(mask, x, 0)


def _reflect(x: Tensor, cosets: Cosets, band: int, margins: Margins) -> Tensor:
    """Continue a band `(batch, *grid)` beyond the extent."""
    widths = [n for pair in margins[::-1] for n in pair]
    padded = torch.nn.functional.pad(_mask(x, cosets, band, False), widths)
    outside, sources = table(plans.reflections, (cosets, band, margins), torch.int64, x.device)
    flat = padded.flatten(1)
    images = flat.index_select(1, sources)
    # Unlike `index_add`, `scatter_add` keeps no values for the backward pass.
    add = Tensor.scatter_add_ if is_eager() else torch.scatter_add
    return add(flat, 1, outside.expand_as(images), images).view_as(padded)


def _fold(x: Tensor, cosets: Cosets, band: int, margins: Margins) -> Tensor:
    """Apply the transpose of `_reflect`."""
    outside, sources = table(plans.reflections, (cosets, band, margins), torch.int64, x.device)
    flat = x.flatten(1)
    images = flat.index_select(1, outside)
    x = flat.scatter_add(1, sources.expand_as(images), images).view_as(x)
    for axis, (before, _) in enumerate(margins):
        x = x.narrow(axis + 1, before, cosets.grid[axis])
    return _mask(x, cosets, band, False)
