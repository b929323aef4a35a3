"""`LiftingBank`: a ladder of steps that predict and update in turn."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .. import _checks
from .._static import table, widest
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
from ..engine.splits.lifting import TAP_BITS, LiftingSplit, Step, round_through
from ..filters import Filters
from ..lattice import LatticeLike
from ..registry import register
from .base import Bank, perturb_
from .parts import cascade, choices, conditioning, ladder, moments

# Steps pass over the data more often, so they win only on a CPU, and only if filters take this many
# times the work.
_STEPS_PAY = 6.0


@register
class LiftingBank(Bank):
    """A biorthogonal bank on any two-channel lattice, made of steps that each undo exactly.

    The input is split into its two cosets. The first step adds a filtered copy of band 0 to band 1
    (a prediction), the second one of band 1 to band 0 (an update), and so on. `taps` holds the
    steps' free taps. A new bank predicts by interpolation. `mode="mirror"` works at any size.

    Args:
        steps: The number of steps.
        size: The taps per axis in each step, or a list with a size for each. A step reads the
            diamond of that width: 4 is 4×4 taps on quincunx. A first size of 0 starts by updating.
        symmetric: Make each step symmetric about its centre, which gives linear phase. Odd sizes
            need False.
        zeros: The vanishing moments to keep for every value of `taps`: the order of the zero of
            the analysis lowpass and of the synthesis lowpass, as a pair or one for both. At most
            the size of the last steps, and by default 2. With 0 the DC gain is free too.
        integer: Round each step, so that integers give integers and invert bit for bit, with
            straight-through gradients. Taps are rounded to multiples of 2⁻¹⁶ and the bands are not
            scaled. `LiftingBank(2, steps=2, size=2, integer=True)` is JPEG 2000's reversible 5/3.
        signs: The sign of each band.

    >>> bank = tsb.LiftingBank("quincunx", integer=True)
    >>> x = torch.randint(256, (7, 9))
    >>> y = bank(x, mode="mirror")
    >>> y.dtype, torch.equal(bank.inverse(y, x.shape, mode="mirror"), x)
    (torch.int64, True)
    """

    signs: Tensor
    _choices = ("signs",)

    def __init__(
        self,
        lattice: LatticeLike,
        steps: int = 4,
        size: int | Sequence[int] = 4,
        *,
        symmetric: bool = True,
        zeros: int | Sequence[int] | None = None,
        integer: bool = False,
        signs: Sequence[int] | None = None,
    ) -> None:
        super().__init__(lattice)
        if self.lattice.bands != 2:
            raise ValueError(
                f"LiftingBank needs a lattice of 2 bands, got {self.lattice.bands} on "
                f"{self.lattice}; combine two-channel banks with SeparableBank or TreeBank"
            )
        self.steps = _checks.integer("steps", steps, 1, _checks.MAX_STAGES)
        self.symmetric = _checks.flag("symmetric", symmetric)
        self.integer = _checks.flag("integer", integer)
        self.sizes = _step_sizes(size, self.steps, symmetric)
        self._ladder = ladder.make_ladder(self.lattice.rows, self.sizes, symmetric)
        self.zeros = self._checked_zeros(zeros)
        self.register_buffer("signs", cascade.band_signs(signs, 2, False))

        rungs = self._ladder.rungs
        self._counts = [len(rung.offsets) // (2 if symmetric else 1) for rung in rungs]
        self.taps = nn.Parameter(torch.tensor(self._interpolating(1.0, 0.5)))

    def analysis_filters(self) -> Filters:
        return self._sides()[0]

    def synthesis_filters(self) -> Filters:
        return self._sides()[1].reversed()

    def arguments(self) -> dict[str, Any]:
        size = self.sizes[0] if len(set(self.sizes)) == 1 else self.sizes
        options = {"symmetric": self.symmetric, "zeros": self.zeros, "integer": self.integer}
        return {"lattice": self.lattice, "steps": self.steps, "size": size, **options}

    def _interpolating(self, *weights: float) -> list[float]:
        """Return taps whose first steps interpolate, times these weights; the others are zero."""
        taps = [np.zeros(count) for count in self._counts]
        for k, (rung, weight) in enumerate(zip(self._ladder.rungs, weights, strict=False)):
            taps[k] = (-weight if rung.target else weight) * moments.interpolator(self._ladder, k)
        return [float(tap) for tap in np.concatenate(taps)]

    def _free_taps(self) -> Sequence[Tensor]:
        """Return each step's taps in raster order; of a symmetric step, the first half."""
        free: Sequence[Tensor] = self.taps.to(widest(self.taps.device)).split(self._counts)
        return free

    def _steps_and_gains(self) -> tuple[list[Tensor], Tensor]:
        """Return all the taps of each step, and the gain of each band."""
        steps, dc_gain = moments.impose(self._ladder, self.zeros, self._free_taps())
        if self.symmetric:
            counts = tuple(self._counts)
            order = table(_mirrored, (counts,), torch.int64, dc_gain.device)
            steps = list(torch.cat(steps).index_select(0, order).split([2 * n for n in counts]))
        signs = choices.signs(self.signs)
        if self.integer:
            unit = 2.0**TAP_BITS
            return [round_through(taps * unit) / unit for taps in steps], signs.to(dc_gain)
        excess = dc_gain * math.sqrt(0.5)
        return steps, torch.cat([excess.reciprocal(), excess]) * signs

    def _sides(self) -> tuple[Filters, Filters]:
        return ladder.filters(self._ladder, *self._steps_and_gains())

    def _analysis_and_dual(self) -> tuple[Filters, Filters]:
        return self._sides()

    def _split(self, call: Call) -> Split:
        if not self._needs_steps(call):
            analysis, dual = self._analysis_and_dual()
            if conditioning.can_inspect(analysis.taps):
                conditioning.warn_if_lost("LiftingBank", analysis.taps, dual.taps, call.dtype)
            return FilterSplit(self.lattice.rows, analysis, dual, call, "this LiftingBank")
        steps, gains = self._steps_and_gains()
        if not self.integer and conditioning.can_inspect(gains):
            self._check_conditioning(steps, gains, call.dtype)
        rungs = self._ladder.rungs
        chain = [Step(rungs[k].target, rungs[k].offsets, taps) for k, taps in enumerate(steps)]
        return LiftingSplit(self.lattice.rows, chain, gains, call, rounds=self.integer)

    def _tap_builders(self) -> tuple[str, ...]:
        return (*super()._tap_builders(), "_steps_and_gains")

    def _needs_steps(self, call: Call) -> bool:
        if self.integer:
            return True
        if call.mode == "mirror":
            return not (self.symmetric and self.lattice.rows == ((2,),))
        pays = self.lattice.ndim > 1 and ladder.filter_cost(self._ladder) > _STEPS_PAY
        return call.mode == "periodization" and call.device.type == "cpu" and pays

    def _check_conditioning(self, steps: list[Tensor], gains: Tensor, dtype: torch.dtype) -> None:
        # No step can magnify by more than 1 + Σ|taps|, which usually spares building the filters.
        growth = math.prod(1 + float(abs(taps.numpy(force=True)).sum()) for taps in steps)
        if conditioning.is_lost(growth * growth, dtype):
            with torch.no_grad():
                analysis, dual = ladder.filters(self._ladder, steps, gains)
            conditioning.warn_if_lost("LiftingBank", analysis.taps, dual.taps, dtype)

    def _checked_zeros(self, zeros: int | Sequence[int] | None) -> tuple[int, ...]:
        if zeros is None:
            last = {rung.target: rung.size for rung in self._ladder.rungs}
            zeros = [min(2, last.get(band, 0)) for band in (0, 1)]
        pair = list(zeros) if isinstance(zeros, Sequence) else [zeros, zeros]
        if len(pair) != 2:
            raise ValueError(f"zeros must be an integer or a pair of them, got {zeros!r}")
        checked = tuple(_checks.integer("zeros", n, 0, moments.MOST_ZEROS) for n in pair)
        moments.check(self._ladder, checked)
        return checked

    def _maps_integers(self) -> bool:
        return self.integer

    def _most_zeros(self) -> int:
        # A filter has fewer zeros than taps across.
        return max(max(ladder.structure(self._ladder, dual)[0]) for dual in (False, True)) - 1

    def _restart(self, generator: torch.Generator) -> None:
        if not self.taps.requires_grad:
            return
        # Good ladders, the 9/7 among them, often overshoot in the first step and correct it later.
        first, second = torch.rand(2, generator=generator, device="cpu").tolist()
        start = self._interpolating(0.5 + 3 * first, 0.6 * second - 0.2)
        self.taps.data.copy_(self.taps.new_tensor(start))
        perturb_(self.taps, 0.15 / math.sqrt(max(self._counts)), generator)


def _mirrored(counts: Sequence[int]) -> list[int]:
    """Return the order in which to read these halves, each forwards and then backwards."""
    halves = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1], dtype=int))
    return [int(i) for half in halves for i in (*half, *half[::-1])]


def _step_sizes(size: int | Sequence[int], steps: int, symmetric: bool) -> tuple[int, ...]:
    entries = list(size) if isinstance(size, Sequence) else [size] * steps
    if len(entries) != steps:
        raise ValueError(f"size must be an integer or one for each of steps={steps}, got {size!r}")
    sizes = tuple(
        _checks.integer("size", n, int(k > 0 or steps == 1), _checks.MAX_STAGES)
        for k, n in enumerate(entries)
    )
    if symmetric and any(n % 2 for n in sizes):
        raise ValueError(
            f"a symmetric step has an even size, got size={size!r}; use symmetric=False"
        )
    return sizes
