"""`TightFrame`: the rotation cascade with more bands than cosets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from .. import _checks
from .._exactness import EXACT
from .._static import static, table, widest
from ..filters import Filters, Symmetry
from ..lattice import LatticeLike
from ..lattice.integer import Vector
from ..registry import register
from .base import Bank, perturb_
from .parts import cascade, choices, frame_start, linear_cascade, rotations
from .parts.frame_factorization import angles_of, factor_frame, polyphase_blocks
from .parts.restorable import builder


@register
class TightFrame(Bank):
    """An oversampled bank that keeps energy, on any lattice, for every value of its angles.

    It has P `bands` on a lattice of M < P cosets, and so P/M times as many coefficients as
    samples. Lattice `1` or `(1, 1)` gives an undecimated frame. The synthesis filters are the
    reversed analysis filters.

    The P×M polyphase matrix is `E(z) = V_K(z)…V_1(z)·A`. The stage `V = I + (z⁻¹ − 1)·UUᵀ` delays
    the range of U, which `angles` rotates, and `block_angles` rotates the DCT into A. A new frame
    is close to a tree of Haar splits.

    Args:
        bands: The number P of bands; by default 2M.
        stages: The number K of delay stages, all axes together; by default two for each axis.
            A 1-D frame has `M·(stages + 1)` taps.
        regular: Keep all of DC in band 0, with gain √M.
        linear_phase: Make the first half of the filters symmetric about their centre, and the
            others antisymmetric. P must be even.
        axes: The axis that each stage delays. By default they take turns.
        delays: How many channels each stage delays; by default half, rounded up.
        stage_signs: With linear phase, the determinant of each stage's rotation.

    >>> frame = tsb.TightFrame("quincunx", bands=3, stages=4)
    >>> x = torch.randn(16, 16)
    >>> y = frame(x)
    >>> y.shape, torch.allclose(y.norm(), x.norm()), torch.allclose(frame.inverse(y), x, atol=1e-5)
    (torch.Size([3, 16, 8]), True, True)
    """

    delays: Tensor
    stage_signs: Tensor
    _choices = ("delays", "stage_signs")

    def __init__(
        self,
        lattice: LatticeLike,
        bands: int | None = None,
        stages: int | None = None,
        *,
        regular: bool = True,
        linear_phase: bool = False,
        axes: Sequence[int] | None = None,
        delays: int | Sequence[int] | None = None,
        stage_signs: int | Sequence[int] | None = None,
    ) -> None:
        super().__init__(lattice)
        cosets = self.lattice.bands
        self.bands = bands = _checks.integer("bands", 2 * cosets if bands is None else bands)
        if bands <= cosets:
            raise ValueError(
                f"bands must exceed the {cosets} cosets of {self.lattice}, got {bands}; "
                "a tight frame with as many is an OrthogonalBank"
            )
        self.axes = cascade.stage_axes(self.lattice, stages, axes)
        self.stages, self.regular = len(self.axes), _checks.flag("regular", regular)
        self.linear_phase = _checks.flag("linear_phase", linear_phase)
        _checks.tap_count("this frame's rotations", max(self.stages, 1) * bands**2)
        _checks.tap_count("this frame's filters", bands * int(np.prod(self._box().shape)))
        if linear_phase:
            if bands % 2:
                raise ValueError(f"linear_phase=True needs an even number of bands, got {bands}")
            if delays is not None:
                raise ValueError("linear_phase=True always delays half the channels; omit delays")
            name, allowed = "stage_signs", [1, -1]
            chosen = 1 if stage_signs is None else stage_signs
        else:
            if stage_signs is not None:
                raise ValueError("stage_signs needs linear_phase=True")
            name, allowed = "delays", list(range(1, bands))
            chosen = (bands + 1) // 2 if delays is None else delays
        self.register_buffer(name, cascade.integer_choices(name, chosen, self.stages, allowed))
        count = rotations.angle_count(bands // 2 if linear_phase else bands)
        self.angles = nn.Parameter(rotations.nudge(self.stages, count))
        self.block_angles = nn.Parameter(torch.zeros(sum([n for _, n in self._blocks()])))

    @classmethod
    @builder
    def from_filters(cls, taps: ArrayLike | Tensor, lattice: int) -> "TightFrame":
        """Factor the filters `(bands, length)` of a 1-D tight frame into float64 angles.

        They become `analysis_filters().taps`, with zeros appended up to a multiple of the factor
        `lattice`. The frame is `regular` if they are.

        >>> taps = [[0.25, 0.5, 0.25], [0.125**0.5, 0, -(0.125**0.5)], [-0.25, 0.5, -0.25]]
        >>> tsb.TightFrame.from_filters(taps, 1).stages
        2
        """
        factor = _checks.integer("lattice", lattice, 1)
        values = taps.numpy(force=True) if isinstance(taps, Tensor) else taps
        blocks = polyphase_blocks(values, factor)
        first, stages = factor_frame(blocks)
        columns = first @ cascade.first_block(((factor,),)).T
        regular = bool(abs(columns[:, 0] - np.eye(len(first))[0]).max() < 1e-9)
        ranks = [rank for _, rank in stages]
        frame = cls(factor, len(first), len(stages), regular=regular, delays=ranks).double()
        starts = frame_start.bases(frame.lattice.rows, frame.bands, frame.axes)
        for angles, (basis, _), start in zip(frame.angles.data, stages, starts, strict=True):
            basis[:, -1] *= np.sign(np.linalg.det(basis @ start.T))
            angles.copy_(torch.from_numpy(angles_of(basis @ start.T)))
        frame.block_angles.data.copy_(torch.from_numpy(angles_of(columns[regular:, regular:])))
        found = polyphase_blocks(frame.analysis_filters().taps.numpy(force=True), factor)
        if not (error := abs(found - blocks).max()) <= 10 * EXACT:
            raise ValueError(
                f"factoring these filters magnified their rounding to {error:.3g}; use a FIRBank"
            )
        return frame

    def analysis_filters(self) -> Filters:
        box = self._box()
        taps = cascade.place(self._first_block(), box)
        if self.stages:
            for projector, shift in zip(self._projectors().unbind(0), box.shifts, strict=True):
                taps = torch.addmm(taps, projector, taps.roll(shift, 1) - taps)
        symmetry = _symmetry(box.shape, box.origin, self.bands) if self.linear_phase else None
        taps = cascade.with_empty(taps, self.angles, self.block_angles)
        return cascade.to_filters(taps, box, symmetry)

    def synthesis_filters(self) -> Filters:
        return self.analysis_filters().reversed()

    def arguments(self) -> dict[str, Any]:
        named = {"lattice": self.lattice, "bands": self.bands}
        named |= cascade.arguments(self.lattice, self.axes, self.regular)
        return named | {"linear_phase": True} if self.linear_phase else named

    def _box(self) -> cascade.Cascade:
        points = linear_cascade.symmetric_cosets(self.lattice.rows) if self.linear_phase else None
        return cascade.cascade(self.lattice.rows, self.axes, points)

    def _blocks(self) -> list[tuple[int, int]]:
        """Return how many rows of A each of its rotations turns, and with how many angles."""
        cosets, fixed = self.lattice.bands, int(self.regular)
        rows, odd = (self.bands // 2, cosets // 2) if self.linear_phase else (self.bands, 0)
        shapes = [(rows - fixed, cosets - odd - fixed), (rows, odd)][: 1 + self.linear_phase]
        # Only the planes that touch a filled row matter, and they come first.
        return [(n, rotations.angle_count(n) - rotations.angle_count(n - m)) for n, m in shapes]

    def _first_block(self) -> Tensor:
        device, blocks = self.angles.device, self._blocks()
        arguments = (self.lattice.rows, self.bands, self.linear_phase)
        start = table(frame_start.first_block, arguments, widest(device), device)
        parts, row, first = [start[:1]] if self.regular else [], int(self.regular), 0
        for rows, count in blocks:
            part = start[row : row + rows]
            if count:
                angles = self.block_angles[first : first + count].to(start.dtype)
                angles = nn.functional.pad(angles, (0, rotations.angle_count(rows) - count))
                part = rotations.rotate(angles, part)
            parts += [part] if rows else []
            row, first = row + rows, first + count
        return torch.cat(parts)

    def _projectors(self) -> Tensor:
        """Return each stage's `UUᵀ`, as `(stages, bands, bands)`."""
        device, matrix = self.angles.device, self.lattice.rows
        angles = self.angles.to(widest(device))
        if self.linear_phase:
            half = self.bands // 2
            start = table(frame_start.pairings, (matrix, half, self.axes), angles.dtype, device)
            signs = choices.signs(self.stage_signs).to(angles.dtype).view(-1, 1, 1)
            flips = nn.functional.pad(signs, (half - 1, 0), value=1)
            turned = rotations.rotate(angles, start * flips)
            bases = torch.cat([linear_cascade.identity(half, angles).expand_as(turned), turned], 1)
            return bases @ bases.mT / 2
        start = table(frame_start.bases, (matrix, self.bands, self.axes), angles.dtype, device)
        ranks = table(_ranks, (self.bands,), angles.dtype, device)
        bases = rotations.rotate(angles, start * (ranks < self.delays.view(-1, 1, 1)))
        return bases @ bases.mT

    def _analysis_and_dual(self) -> tuple[Filters, None]:
        return self.analysis_filters(), None

    def _restart(self, generator: torch.Generator) -> None:
        perturb_(self.angles, 1.0, generator)
        perturb_(self.block_angles, 1.0, generator)
        if not self.angles.requires_grad:
            return
        if self.linear_phase:
            linear_cascade.draw_signs_(self.stage_signs, generator)
        else:
            change = torch.randint(-1, 2, (self.stages,), generator=generator, device="cpu")
            self.delays.copy_(((self.bands + 1) // 2 + change).clamp(1, self.bands - 1))


def _ranks(bands: int) -> NDArray[np.float64]:
    """Number the columns, half a step up, so that comparing them with `delays` also rounds it."""
    return np.arange(0.5, bands, dtype=np.float64)


@static
def _symmetry(shape: Vector, origin: Vector, bands: int) -> Symmetry | None:
    """Symmetry about a point is symmetry along each axis only if there is one axis."""
    if len(shape) > 1:
        return None
    centre = 2 * origin[0] + shape[0] - 1
    return tuple(((centre, 1 if 2 * band < bands else -1),) for band in range(bands))
