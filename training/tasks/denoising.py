"""The denoising tasks: banks and their shrinkage, trained together."""

import math
from typing import Any

import torch
from torch import Tensor

from torchsubband import Pyramid, _checks
from torchsubband.apps import Denoiser, GuidedDenoiser
from torchsubband.apps.codec.layers import OPPONENT

from ..data.patches import Batch
from .base import DataTask
from .soap import Soap

# An error this far below the noise's power is good enough; flat patches would else dominate.
_LEAST_ERROR = 0.03
_LEAST_GUIDED_ERROR = 0.1
_WARM_UP_STEPS = 50


class DenoisingTask(DataTask):
    """Trains a `Denoiser` to remove white Gaussian noise from patches of clean data.

    The loss is the mean over the patches of `10·log₁₀(error/σ² + 0.03)`, so that every noise level
    counts alike, as it does in a mean PSNR.

    Args:
        bank: A `Denoiser`, or a `Pyramid` to give new thresholds.
        sigma: The noise level in the data's units, or the two ends of a log-uniform range.
        shifts: How many shifts to average while training.
        bank_learning_rate: Adam's rate for the banks; by default a fifth of `learning_rate`.
    """

    def __init__(
        self,
        bank: Any,
        *,
        sigma: float | tuple[float, float] = (0.02, 0.25),
        shifts: int = 4,
        bank_learning_rate: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(bank, **options)
        if isinstance(self.bank, Pyramid):
            self.bank = Denoiser(self.bank).double()
        if not isinstance(self.bank, Denoiser):
            raise ValueError(
                f"bank must be a Denoiser or a Pyramid, got {type(self.bank).__name__}; "
                "write {call: Pyramid, bank: ..., levels: 3}"
            )
        self.sigma = _range(sigma)
        self.shifts = _checks.integer("shifts", shifts, 1)
        rate = self.learning_rate / 5 if bank_learning_rate is None else bank_learning_rate
        self.bank_learning_rate = _checks.number("bank_learning_rate", rate, 0)

    def data_loss(self, batch: Batch) -> Tensor:
        axes = tuple(range(1, batch.x.ndim))
        clean = (batch.x - batch.x.mean(axes, keepdim=True)) / _draw_sigma(batch, *self.sigma)
        estimate: Tensor = self.bank.periodic(clean + batch.randn(), self.shifts)
        return 10 * ((estimate - clean).square().mean(axes) + _LEAST_ERROR).log10().mean()

    def parameter_groups(self) -> list[dict[str, Any]]:
        in_banks = {p for bank in self.bank.level_banks() for p in bank.parameters()}
        trained = [p for p in self.parameters() if p.requires_grad]
        return [
            {"params": [p for p in trained if p not in in_banks]},
            {"params": [p for p in trained if p in in_banks], "lr": self.bank_learning_rate},
        ]


class GuidedDenoisingTask(DataTask):
    """Trains a `GuidedDenoiser` on patches of clean images, in float32 and by SOAP.

    The loss is the mean of `10·log₁₀(error/σ² + 0.1)` over the patches' luma, plus a like term for
    their chroma if the data has `colour: true`. Chroma's error does not train the luma passes.

    Args:
        bank: A `GuidedDenoiser`.
        sigma: The noise level in each channel, or the two ends of a log-uniform range. The luma of
            RGB is √3 times a grey image, so this trains for grey at 1/√3 of these levels.
        chroma_share: The share of the patches whose chroma is denoised too.
        chroma_steps: How many of the last steps train chroma alone, on both channels of every
            patch. The rate starts anew for them.
    """

    _takes_colour = True

    def __init__(
        self,
        bank: Any,
        *,
        sigma: float | tuple[float, float] = (0.03, 0.5),
        chroma_share: float = 0.4,
        chroma_steps: int = 0,
        learning_rate: float = 3e-3,
        **options: Any,
    ) -> None:
        super().__init__(bank, learning_rate=learning_rate, **options)
        if not isinstance(self.bank, GuidedDenoiser):
            raise ValueError(
                f"bank must be a GuidedDenoiser, got {type(self.bank).__name__}; "
                "write {call: apps.GuidedDenoiser}, or photo-denoise-2 to start from"
            )
        # Double precision would double the size of the file.
        self.bank.float()
        self.sigma = _range(sigma)
        self.chroma_share = _checks.number("chroma_share", chroma_share, 0, 1, closed=True)
        self.chroma_steps = _checks.integer("chroma_steps", chroma_steps, 0)

    def data_loss(self, batch: Batch) -> Tensor | dict[str, Tensor]:
        clean = (batch.x - batch.x.mean((-2, -1), keepdim=True)) / _draw_sigma(batch, *self.sigma)
        if clean.ndim == 3:
            return _decibels(self.bank.denoise_luma(clean + batch.randn()), clean).mean()
        clean = torch.einsum("oc,bchw->obhw", torch.from_numpy(OPPONENT).to(clean), clean)
        noise = [batch.randn(clean[0].shape[1:], stream=stream) for stream in range(3)]
        alone = self.training and self.chroma_steps > 0 and self.global_step >= self._joint_steps()
        with torch.set_grad_enabled(torch.is_grad_enabled() and not alone):
            luma = self.bank.denoise_luma(clean[0] + noise[0])
        losses = {"luma": _decibels(luma, clean[0]).mean(), "chroma": luma.new_zeros(())}
        lot, hue = batch.rand([2], stream=1).unbind(1)
        chosen = lot < (1 if alone else self.chroma_share)
        if chosen.any():
            # Both chroma channels share their passes, so any direction between them will do.
            turns = range(2 if alone else 1)
            angles = [2 * math.pi * hue[:, None, None] + i * math.pi / 2 for i in turns]
            chroma = torch.cat([(a.cos() * clean[1] + a.sin() * clean[2])[chosen] for a in angles])
            noisy = chroma + torch.cat([noise[1 + i][chosen] for i in turns])
            guide = luma[chosen].detach().repeat(len(turns), 1, 1)
            estimate = self.bank.denoise_chroma(noisy, guide)
            losses["chroma"] = _decibels(estimate, chroma).sum() / (len(chosen) * len(turns))
        return losses | {"loss": losses["luma"] + losses["chroma"]}

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if self.chroma_steps and not (self._data().colour and self._joint_steps() >= 0):
            raise ValueError(
                f"chroma_steps={self.chroma_steps} needs data with colour: true, and max_steps of "
                "at least as many; set chroma_steps to 0 to do without"
            )

    def _joint_steps(self) -> int:
        return self.total_steps() - self.chroma_steps if self._trainer else 1

    def _optimizer(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        return Soap(groups, lr=self.learning_rate)

    def _decay(self, step: int) -> float:
        joint, falls = self._joint_steps(), self.schedule == "cosine" and self.total_steps() > 0
        if self.chroma_steps and step >= joint:
            return 1 - falls * (step - joint) / self.chroma_steps
        # The rate falls only in the last quarter, until which a resumed run may change its length.
        late = max(4 * step - 3 * joint, 0)
        fall = (1 + math.cos(math.pi * late / max(joint, 1))) / 2 if falls else 1.0
        return min((step + 1) / _WARM_UP_STEPS, 1) * fall


def _range(sigma: float | tuple[float, float]) -> list[float]:
    ends = list(sigma) if isinstance(sigma, (list, tuple)) else [sigma, sigma]
    if len(ends) != 2:
        raise ValueError(f"sigma must be one level, or the two ends of a range, got {sigma}")
    return [_checks.number("sigma", end, 0) for end in ends]


def _draw_sigma(batch: Batch, low: float, high: float) -> Tensor:
    return low * (math.log(high / low) * batch.rand([1] * (batch.x.ndim - 1))).exp()


def _decibels(estimate: Tensor, clean: Tensor) -> Tensor:
    return 10 * ((estimate - clean).square().mean((1, 2)) + _LEAST_GUIDED_ERROR).log10()
