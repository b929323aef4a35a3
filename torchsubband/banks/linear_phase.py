"""`LinearPhaseBank`: a biorthogonal cascade of symmetric and antisymmetric filters."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .. import _checks
from .._static import widest
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
from ..filters import Filters
from ..lattice import LatticeLike
from ..registry import register
from .base import Bank, perturb_
from .parts import cascade, choices, conditioning, linear_cascade, rotations
from .parts.linear_cascade import SymmetryKind


@register
class LinearPhaseBank(Bank):
    """A biorthogonal bank whose filters are all symmetric or antisymmetric.

    It takes any lattice with an even number of bands. With two it is the cascade of butterflies
    and delays; with more, the generalised lapped biorthogonal transform (GLBT). Each block of the
    cascade is `Q·R·diag(exp(log_gains))·Rᵀ`, where `angles` give the rotation Q and
    `stretch_angles` give R, so no block can be singular. The parameters named `block_...` belong
    to the blocks at the output. A new bank is close to the DCT, or to Haar.

    Args:
        stages: The number of delay stages, all axes together; by default two for each axis.
            A 1-D bank has `M·(stages + 1)` taps.
        regular: Keep all of DC in band 0, with gain √M, in analysis and in synthesis.
        axes: The axis that each stage delays. By default they take turns.
        symmetry: `"axes"` for symmetry along each axis, which `mode="mirror"` needs; `"point"`
            for symmetry about the centre only, which allows diagonal filters. The default is
            `"axes"` on rectangular lattices of even factors.
        signs: The sign of each band.
        stage_signs: The sign of the determinant of each stage's blocks.
        max_condition: A bound on the cascade's condition number. Gains that might exceed it are
            scaled back towards 1.
        overhang: For two channels in 1-D, the pairs of taps by which a lifting step lengthens
            each end of the lowpass, and then of the highpass. `max_condition` does not cover it.

    >>> bank = tsb.LinearPhaseBank(8, stages=1)
    >>> x = torch.randn(3, 64)
    >>> y = bank(x, mode="mirror")
    >>> y.shape, torch.allclose(bank.inverse(y, mode="mirror"), x, atol=1e-5)
    (torch.Size([3, 8, 8]), True)
    """

    signs: Tensor
    stage_signs: Tensor
    _choices = ("signs", "stage_signs")

    def __init__(
        self,
        lattice: LatticeLike,
        stages: int | None = None,
        *,
        regular: bool = True,
        axes: Sequence[int] | None = None,
        symmetry: SymmetryKind | None = None,
        signs: Sequence[int] | None = None,
        stage_signs: int | Sequence[int] | Sequence[Sequence[int]] | None = None,
        max_condition: float = 1000.0,
        overhang: Sequence[int] = (0, 0),
    ) -> None:
        super().__init__(lattice)
        cascade.check_lattice(self.lattice, "LinearPhaseBank")
        self.axes = cascade.stage_axes(self.lattice, stages, axes)
        self.stages, self.regular = len(self.axes), _checks.flag("regular", regular)
        self._form = form = linear_cascade.choose_form(self.lattice, self.axes, symmetry, False)
        self.symmetry = form.symmetry
        if not (isinstance(max_condition, (int, float)) and 1 < max_condition < math.inf):
            raise ValueError(f"max_condition must be a finite number above 1: {max_condition!r}")
        self.max_condition = float(max_condition)
        self.overhang = self._checked_overhang(overhang)
        self.register_buffer("signs", cascade.band_signs(signs, self.lattice.bands, regular))
        self.register_buffer("stage_signs", linear_cascade.stage_signs(form, stage_signs))

        blocks, count = (self.stages, form.classes // 2), rotations.angle_count(form.size)
        last = form.classes * count - regular * (form.size - 1)
        self.angles = nn.Parameter(rotations.nudge(*blocks, count))
        self.stretch_angles = nn.Parameter(torch.zeros(*blocks, count))
        # Between equal gains the stretch angles would have no gradient.
        self.log_gains = nn.Parameter(rotations.nudge(*blocks, form.size))
        self.block_angles = nn.Parameter(torch.zeros(last))
        self.block_stretch_angles = nn.Parameter(torch.zeros(last))
        self.block_log_gains = nn.Parameter(torch.zeros(self.lattice.bands - regular))
        self.overhang_taps = nn.Parameter(torch.zeros(sum(self.overhang)))

    def analysis_filters(self) -> Filters:
        return self._sides()[0]

    def synthesis_filters(self) -> Filters:
        filters = self._sides()[1].reversed()
        filters._lopsided = False
        return filters

    def arguments(self) -> dict[str, Any]:
        arguments = cascade.arguments(self.lattice, self.axes, self.regular)
        arguments |= {"symmetry": self.symmetry, "max_condition": self.max_condition}
        return arguments | {"overhang": self.overhang} if any(self.overhang) else arguments

    def _analysis_and_dual(self) -> tuple[Filters, Filters]:
        return self._sides()

    def _sides(self) -> tuple[Filters, Filters]:
        signs, stage_signs = choices.signs(self.signs), choices.signs(self.stage_signs)
        taps = linear_cascade.build_taps(self._form, self._blocks(), stage_signs)
        angles = (self.angles, self.stretch_angles, self.block_angles, self.block_stretch_angles)
        taps = cascade.with_empty(taps, *angles, self.overhang_taps) * signs.unsqueeze(1)
        analysis, dual = [linear_cascade.to_filters(self._form, side) for side in taps.unbind(0)]
        return self._lengthen(analysis, dual) if sum(self.overhang) else (analysis, dual)

    def _blocks(self) -> Tensor:
        """Return the blocks and their inverse transposes, `(2, blocks, size, size)`."""
        form, dtype = self._form, widest(self.angles.device)
        logs = linear_cascade.per_block(form, self.block_log_gains, self.log_gains, dtype)
        gains = self._bounded(logs).exp()
        gains = torch.stack([gains, gains.reciprocal()]).unsqueeze(-2)
        if form.size == 1:
            return gains
        turns = linear_cascade.per_block(form, self.block_angles, self.angles, dtype)
        axes = linear_cascade.per_block(form, self.block_stretch_angles, self.stretch_angles, dtype)
        start = linear_cascade.identity(form.size, logs)
        turn, stretch = rotations.rotate(torch.stack([turns, axes]), start).unbind(0)
        return (turn @ stretch * gains) @ stretch.transpose(-1, -2)

    def _bounded(self, logs: Tensor) -> Tensor:
        """Scale log gains back until the product of the stages' condition numbers is in bounds."""
        classes, half = self._form.classes, self._form.classes // 2
        # A stage also has blocks that are the identity, whose log gains are zero.
        stages = logs[classes:].reshape(self.stages, half * self._form.size)
        stages = torch.nn.functional.pad(stages, (0, half * self._form.size))
        stages = torch.nn.functional.pad(torch.cat([logs[:classes].view(1, -1), stages]), (0, 1))
        total, most = (stages.amax(1) - stages.amin(1)).sum(), math.log(self.max_condition)
        return logs * (most / total.clamp(min=most))

    def _lengthen(self, analysis: Filters, dual: Filters) -> tuple[Filters, Filters]:
        """Add to each band an antisymmetric combination of the other band's even shifts."""
        margin = 2 * sum(self.overhang)
        sides = [
            list(torch.nn.functional.pad(side.taps, (margin, margin)).unbind(0))
            for side in (analysis, dual)
        ]
        weights = self.overhang_taps.to(analysis.taps.dtype).split(list(self.overhang))
        for band in (0, 1):
            for j in range(self.overhang[band]):
                for rows, target in zip(sides, (band, 1 - band), strict=True):
                    other = rows[1 - target]
                    difference = other.roll(2 * j + 2) - other.roll(-2 * j - 2)
                    rows[target] = rows[target] + weights[band][j] * difference
        origin, symmetry = analysis.origin[0] - margin, analysis.symmetry
        analysis, dual = [Filters(torch.stack(rows), origin, symmetry=symmetry) for rows in sides]
        return analysis, dual

    def _checked_overhang(self, overhang: Sequence[int]) -> tuple[int, ...]:
        if not isinstance(overhang, Sequence) or len(overhang) != 2:
            raise ValueError(f"overhang must be a pair of integers, got {overhang!r}")
        counts = tuple(_checks.integer("overhang", n, 0, _checks.MAX_STAGES) for n in overhang)
        if any(counts) and self.lattice.rows != ((2,),):
            raise ValueError(f"overhang needs two channels in 1-D, got {self.lattice}")
        return counts

    def _split(self, call: Call) -> Split:
        analysis, dual = self._analysis_and_dual()
        if conditioning.can_inspect(analysis.taps):
            conditioning.warn_if_lost("LinearPhaseBank", analysis.taps, dual.taps, call.dtype)
        owner = f"this LinearPhaseBank with symmetry={self.symmetry!r}"
        return FilterSplit(self.lattice.rows, analysis, dual, call, owner)

    def _most_zeros(self) -> int:
        # The zeros of the two lowpass filters share the product filter's flatness.
        return 2 * (self.stages + sum(self.overhang)) + 1

    def _restart(self, generator: torch.Generator) -> None:
        for angles in (self.angles, self.stretch_angles, self.block_stretch_angles):
            perturb_(angles, 1.0, generator)
        perturb_(self.block_angles, 0.3, generator)
        # Two channels have no rotations, so only their gains can tell one start from another.
        perturb_(self.log_gains, 0.1 if self._form.size > 1 else 0.7, generator)
        perturb_(self.block_log_gains, 0.1, generator)
        perturb_(self.overhang_taps, 0.1, generator)
        if self.log_gains.requires_grad:
            linear_cascade.draw_signs_(self.stage_signs, generator)
