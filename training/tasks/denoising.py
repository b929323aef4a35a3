"""`DenoisingTask`: pyramids and their thresholds, trained together."""

import math
from typing import Any

from torch import Tensor

from torchsubband import Pyramid, _checks
from torchsubband.apps import Denoiser

from ..data.patches import Batch
from .base import DataTask

# An error this far below the noise's power is good enough; flat patches would else dominate.
_LEAST_ERROR = 0.03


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
        ends = list(sigma) if isinstance(sigma, (list, tuple)) else [sigma, sigma]
        if len(ends) != 2:
            raise ValueError(f"sigma must be one level, or the two ends of a range, got {sigma}")
        self.sigma = [_checks.number("sigma", end, 0) for end in ends]
        self.shifts = _checks.integer("shifts", shifts, 1)
        rate = self.learning_rate / 5 if bank_learning_rate is None else bank_learning_rate
        self.bank_learning_rate = _checks.number("bank_learning_rate", rate, 0)

    def data_loss(self, batch: Batch) -> Tensor:
        axes, (low, high) = tuple(range(1, batch.x.ndim)), self.sigma
        sigma = low * (math.log(high / low) * batch.rand([1] * len(axes))).exp()
        clean = (batch.x - batch.x.mean(axes, keepdim=True)) / sigma
        estimate: Tensor = self.bank.periodic(clean + batch.randn(), self.shifts)
        return 10 * ((estimate - clean).square().mean(axes) + _LEAST_ERROR).log10().mean()

    def parameter_groups(self) -> list[dict[str, Any]]:
        in_banks = {p for bank in self.bank.level_banks() for p in bank.parameters()}
        trained = [p for p in self.parameters() if p.requires_grad]
        return [
            {"params": [p for p in trained if p not in in_banks]},
            {"params": [p for p in trained if p in in_banks], "lr": self.bank_learning_rate},
        ]
