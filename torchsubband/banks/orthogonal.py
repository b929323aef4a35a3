"""`OrthogonalBank`: a cascade of rotations and delays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from .. import _checks
from .._static import table, widest
from ..filters import Filters
from ..lattice import LatticeLike
from ..lattice.integer import Vector
from ..registry import register
from .base import Bank, perturb_
from .parts import cascade, choices, linear_cascade, rotations, two_channels
from .parts.conditioning import can_inspect
from .parts.factorization import factor_lowpass
from .parts.linear_cascade import SymmetryKind
from .parts.restorable import builder, has_values

_HAAR_SYMMETRY = (((-1, 1),), ((-1, -1),))


@register
class OrthogonalBank(Bank):
    """An orthogonal bank on any lattice, for every value of its angles.

    The polyphase matrix is `E(z) = V_1(z)…V_K(z)·E(1)`. The stage `V = I − P + z⁻¹P` delays the
    range of a projector `P`, which `angles` rotates. `block_angles` rotates the DCT into `E(1)`.
    A new bank is close to that DCT, or to Haar.

    With `linear_phase=True` it is the lapped orthogonal transform (LOT, GenLOT), non-separable in
    several dimensions. `angles` then rotates one block before each stage, and `block_angles` the
    blocks at the output. That needs an even M of at least 4: for two channels only Haar exists.

    Args:
        stages: The number K of delay stages, all axes together; by default two for each axis.
            A 1-D bank has `M·(stages + 1)` taps.
        regular: Keep all of DC in band 0, with gain √M.
        linear_phase: Make every filter symmetric or antisymmetric.
        axes: The axis that each stage delays. By default they take turns.
        signs: The sign of each band.
        delays: How many channels each stage delays; by default half.
        symmetry: With linear phase, `"axes"` for symmetry along each axis, which `mode="mirror"`
            needs, or `"point"` for symmetry about the centre only. The default is `"axes"` on
            rectangular lattices whose factors are even and not all 2.
        stage_signs: With linear phase, the determinant of each stage's blocks.

    >>> bank = tsb.OrthogonalBank("quincunx", stages=5)
    >>> x = torch.randn(3, 16, 16)
    >>> y = bank(x)
    >>> y.shape, torch.allclose(bank.inverse(y), x, atol=1e-5)
    (torch.Size([3, 2, 16, 8]), True)
    """

    signs: Tensor
    delays: Tensor
    stage_signs: Tensor
    _choices = ("signs", "delays", "stage_signs")
    _delays_one = False

    def __init__(
        self,
        lattice: LatticeLike,
        stages: int | None = None,
        *,
        regular: bool = True,
        linear_phase: bool = False,
        axes: Sequence[int] | None = None,
        signs: Sequence[int] | None = None,
        delays: int | Sequence[int] | None = None,
        symmetry: SymmetryKind | None = None,
        stage_signs: int | Sequence[int] | Sequence[Sequence[int]] | None = None,
    ) -> None:
        super().__init__(lattice)
        cascade.check_lattice(self.lattice, "OrthogonalBank")
        self.axes = cascade.stage_axes(self.lattice, stages, axes)
        self.stages, self.regular = len(self.axes), _checks.flag("regular", regular)
        self.linear_phase = _checks.flag("linear_phase", linear_phase)
        bands = self.lattice.bands
        self.register_buffer("signs", cascade.band_signs(signs, bands, regular))
        self._form: linear_cascade.Form | None = None
        if linear_phase:
            if delays is not None:
                raise ValueError("linear_phase=True always delays half the channels; omit delays")
            self._form = form = linear_cascade.choose_form(self.lattice, self.axes, symmetry, True)
            self.register_buffer("stage_signs", linear_cascade.stage_signs(form, stage_signs))
            count = rotations.angle_count(form.size)
            angles = rotations.nudge(self.stages, form.classes // 2, count)
            last = form.classes * count - regular * (form.size - 1)
        else:
            if symmetry is not None or stage_signs is not None:
                raise ValueError("symmetry and stage_signs need linear_phase=True")
            cascade.cascade(self.lattice.rows, self.axes)
            if delays is None:
                delays = [(bands + second) // 2 for second in cascade.second_turns(self.axes)]
            self.register_buffer(
                "delays", cascade.integer_choices("delays", delays, self.stages, range(bands + 1))
            )
            angles = rotations.nudge(self.stages, rotations.angle_count(bands))
            last = rotations.angle_count(bands - regular)
        self.angles = nn.Parameter(angles)
        self.block_angles = nn.Parameter(torch.zeros(last))
        self._values_changed()

    @classmethod
    @builder
    def from_filter(cls, h: ArrayLike | Tensor, *, regular: bool | None = None) -> "OrthogonalBank":
        """Factor a 1-D orthogonal lowpass, of unit norm and even length, into float64 angles.

        `h` becomes `analysis_filters().taps[0]`, which is PyWavelets' `dec_lo`. The bank is
        `regular` if `h` has a zero at π, unless you say otherwise.

        >>> import pywt
        >>> tsb.OrthogonalBank.from_filter(pywt.Wavelet("db4").dec_lo).stages
        3
        """
        angles, last = factor_lowpass(h.detach().cpu() if isinstance(h, Tensor) else h)
        has_zero = bool(abs(last) < 1e-9)
        if regular and not has_zero:
            raise ValueError(
                "regular=True needs a lowpass with DC gain +√2 and so a zero at π, "
                f"and this one has DC gain {2**0.5 * np.cos(last):.9f}; use regular=False"
            )
        bank = cls(2, len(angles), regular=has_zero if regular is None else regular).double()
        with torch.no_grad():
            turns = angles - np.pi / 2 * np.array(cascade.second_turns(bank.axes))
            bank.angles.copy_(torch.from_numpy(turns).view(-1, 1))
            bank.block_angles.fill_(last)
        return bank

    def analysis_filters(self) -> Filters:
        if self._form is not None:
            return self._symmetric_filters(self._form)
        box = cascade.cascade(self.lattice.rows, self.axes)
        looks = can_inspect(self.signs)
        if self._is_plain_pair(looks):
            taps = two_channels.taps(self.lattice.rows, self.axes, self.angles, self.block_angles)
        else:
            taps = cascade.with_empty(self._stage_by_stage(box), self.angles, self.block_angles)
        is_haar = self.regular and not self.stages and self.lattice.rows == ((2,),)
        return cascade.to_filters(
            self._signed(taps, looks), box, _HAAR_SYMMETRY if is_haar else None
        )

    def synthesis_filters(self) -> Filters:
        return self.analysis_filters().reversed()

    def arguments(self) -> dict[str, Any]:
        arguments = cascade.arguments(self.lattice, self.axes, self.regular)
        if self._form is None:
            return arguments
        return arguments | {"linear_phase": True, "symmetry": self._form.symmetry}

    def _is_plain_pair(self, looks: bool) -> bool:
        """Whether this is a short cascade of two channels, of which each stage delays one."""
        # Where it costs nothing, do not trust that the buffer is as it was last seen.
        return self._delays_one and (not looks or self._read_delays())

    def _read_delays(self) -> bool:
        return all([round(count) == 1 for count in self.delays.tolist()])

    def _values_changed(self) -> None:
        is_pair = self.lattice.bands == 2 and self._form is None
        if is_pair and self.stages <= two_channels.MOST_STAGES and has_values(self.delays):
            self._delays_one = self.stages + self.block_angles.numel() > 0 and self._read_delays()
        super()._values_changed()

    def _stage_by_stage(self, box: cascade.Cascade) -> Tensor:
        bands, device = self.lattice.bands, self.angles.device
        dtype = widest(device)
        block = table(cascade.first_block, (self.lattice.rows,), dtype, device)
        turned = rotations.rotate(self.block_angles.to(dtype), block[int(self.regular) :])
        taps = cascade.place(torch.cat([block[:1], turned]) if self.regular else turned, box)
        if self.stages:
            ranks = table(_ranks, (bands, self.axes), torch.int64, device)
            delayed = (ranks < self.delays.round().unsqueeze(1)).unsqueeze(1)
            bases = rotations.rotate(self.angles.to(dtype), linear_cascade.identity(bands, taps))
            projectors = ((bases * delayed.to(dtype)) @ bases.transpose(1, 2)).unbind(0)
            for projector, shift in zip(projectors[::-1], box.shifts[::-1], strict=True):
                taps = torch.addmm(taps, projector, taps.roll(shift, 1) - taps)
        return taps

    def _symmetric_filters(self, form: linear_cascade.Form) -> Filters:
        dtype = widest(self.angles.device)
        angles = linear_cascade.per_block(form, self.block_angles, self.angles, dtype)
        blocks = rotations.rotate(angles, linear_cascade.identity(form.size, angles))
        taps = linear_cascade.build_taps(form, blocks, choices.signs(self.stage_signs))
        taps = cascade.with_empty(taps, self.angles, self.block_angles)
        return linear_cascade.to_filters(form, self._signed(taps, can_inspect(self.signs)))

    def _signed(self, taps: Tensor, looks: bool) -> Tensor:
        if looks and min(self.signs.tolist()) >= 0:
            return taps
        return taps.reshape(self.lattice.bands, -1) * choices.signs(self.signs).unsqueeze(1)

    def _analysis_and_dual(self) -> tuple[Filters, None]:
        return self.analysis_filters(), None

    def _most_zeros(self) -> int:
        return self.stages + 1

    def _restart(self, generator: torch.Generator) -> None:
        bands = self.lattice.bands
        perturb_(self.angles, 1.0, generator)
        perturb_(self.block_angles, 1.0, generator)
        if not self.angles.requires_grad:
            return
        if self.linear_phase:
            linear_cascade.draw_signs_(self.stage_signs, generator)
        elif bands > 2:
            change = torch.randint(-1, 2, (self.stages,), generator=generator, device="cpu")
            self.delays.copy_((bands // 2 + change).clamp(1, bands - 1))


def _ranks(bands: int, axes: Vector) -> NDArray[np.int64]:
    """Return the order in which each stage picks channels to delay.

    Stages pick from the two ends in turn, so that at zero angles each pair is a pure delay.
    """
    order = np.arange(bands)
    return np.array([order if second else order[::-1] for second in cascade.second_turns(axes)])
