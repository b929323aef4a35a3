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
    """

    _takes_colour = True

    def __init__(
        self,
        bank: Any,
        *,
        sigma: float | tuple[float, float] = (0.03, 0.5),
        chroma_share: float = 0.4,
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

    def data_loss(self, batch: Batch) -> Tensor | dict[str, Tensor]:
        clean = (batch.x - batch.x.mean((-2, -1), keepdim=True)) / _draw_sigma(batch, *self.sigma)
        if clean.ndim == 3:
            return _decibels(self.bank.denoise_luma(clean + batch.randn()), clean).mean()
        clean = torch.einsum("oc,bchw->obhw", torch.from_numpy(OPPONENT).to(clean), clean)
        noise = batch.randn(clean[0].shape[1:]), batch.randn(clean[0].shape[1:], stream=1)
        luma = self.bank.denoise_luma(clean[0] + noise[0])
        losses = {"luma": _decibels(luma, clean[0]).mean(), "chroma": luma.new_zeros(())}
        lot, hue = batch.rand([2], stream=1).unbind(1)
        chosen = lot < self.chroma_share
        if chosen.any():
            # Both chroma channels share their passes, so any one direction between them will do.
            angle = 2 * math.pi * hue[:, None, None]
            chroma = (angle.cos() * clean[1] + angle.sin() * clean[2])[chosen]
            estimate = self.bank.denoise_chroma(chroma + noise[1][chosen], luma[chosen].detach())
            losses["chroma"] = _decibels(estimate, chroma).sum() / len(chosen)
        return losses | {"loss": losses["luma"] + losses["chroma"]}

    def _optimizer(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        return Soap(groups, lr=self.learning_rate)

    def _decay(self, step: int) -> float:
        # The rate holds for half the run, and until then a resumed run may take another length.
        late = max(2 * step - self.total_steps(), 0)
        return min((step + 1) / _WARM_UP_STEPS, 1) * super()._decay(late)


def _range(sigma: float | tuple[float, float]) -> list[float]:
    ends = list(sigma) if isinstance(sigma, (list, tuple)) else [sigma, sigma]
    if len(ends) != 2:
        raise ValueError(f"sigma must be one level, or the two ends of a range, got {sigma}")
    return [_checks.number("sigma", end, 0) for end in ends]


def _draw_sigma(batch: Batch, low: float, high: float) -> Tensor:
    return low * (math.log(high / low) * batch.rand([1] * (batch.x.ndim - 1))).exp()


def _decibels(estimate: Tensor, clean: Tensor) -> Tensor:
    return 10 * ((estimate - clean).square().mean((1, 2)) + _LEAST_GUIDED_ERROR).log10()
