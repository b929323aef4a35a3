"""`CompactionTask`: a bank that describes the data in few bits."""

import math
from typing import Any, Literal

import torch
from torch import Tensor, nn

from torchsubband import Bank, OrthogonalBank, Pyramid, RotatedBank, SeparableBank, _checks
from torchsubband.metrics.entropy import band_norms

from ..data.patches import Batch
from .base import DataTask

# Keeps the entropy's slope finite for a band that is all zeros.
_LEAST_LENGTH = 1e-3


class CompactionTask(DataTask):
    """Trains a bank or a `Pyramid` to compact patches of data.

    A coefficient c, scaled by the norm of its synthesis filter, has the length
    `ℓ = ½·log₂(1 + (2c/Δ)²)`: about the number of its digits after quantising with step Δ.

    Args:
        bank: A `Pyramid`, or a bank to iterate.
        levels: How many times to iterate a bank. A pyramid has its own.
        objective: "sparsity" is the mean length. "rate" adds the bits that tell the lengths,
            as the entropy of a geometric law fitted to each band of each patch.
        step: Δ, in units of a patch's mean absolute difference between neighbours, so that the
            data's scale does not matter. 3 suits photographs at about half a bit a pixel.
    """

    def __init__(
        self,
        bank: Any,
        *,
        levels: int | None = None,
        objective: Literal["rate", "sparsity"] = "rate",
        step: float = 3.0,
        **options: Any,
    ) -> None:
        super().__init__(bank, **options)
        _checks.choice("objective", objective, ("rate", "sparsity"))
        self.levels, self.objective, self.step = levels, objective, _checks.number("step", step, 0)
        if any(level._maps_integers() for level in self._pyramid().level_banks()):
            raise ValueError("train with integer=False, since rounding would swamp the patches")

    def data_loss(self, batch: Batch) -> Tensor:
        pyramid = self._pyramid()
        c, banks = pyramid(_in_half_steps(batch.x, self.step)), pyramid.level_banks()
        if not all(map(_is_orthogonal, banks)):
            # Otherwise the loss would fall by merely shrinking the analysis filters.
            c = c.map(lambda band, norm: band * norm.to(band), band_norms(banks, "synthesis"))
        bands = [band.flatten(2) for band in (c.low.unsqueeze(1), *c.details)]
        return torch.stack([self._bits(band) for band in bands]).sum() / batch.x.numel()

    def parameter_groups(self) -> list[dict[str, Any]]:
        return rotation_groups(self, self.learning_rate)

    def _bits(self, bands: Tensor) -> Tensor:
        """Return the cost of `(patches, bands, samples)`."""
        length = bands.square().log1p().mean(2) / math.log(4)
        if self.objective == "rate":
            mean = length + _LEAST_LENGTH
            length = length + (1 + mean) * (1 + mean).log2() - mean * mean.log2()
        return length.sum() * bands.shape[2]

    def _pyramid(self) -> Pyramid:
        if isinstance(self.bank, Bank):
            return Pyramid(self.bank, self.levels)
        if not isinstance(self.bank, Pyramid):
            raise ValueError(f"bank must be a bank or a Pyramid, got {type(self.bank).__name__}")
        if self.levels not in (None, self.bank.levels):
            raise ValueError(
                f"levels={self.levels}, but this Pyramid has {self.bank.levels}; leave levels out"
            )
        return self.bank


def rotation_groups(module: nn.Module, rate: float) -> list[dict[str, Any]]:
    """Return Adam's groups, with a lower rate for each large rotation.

    Adam moves every entry alike, so a step turns a row of M entries √M times as far.
    """
    rotated = [bank for bank in module.modules() if isinstance(bank, RotatedBank)]
    shares = {bank.skew: min(1.0, 2 / math.sqrt(bank.bands)) for bank in rotated}
    groups: dict[float, list[nn.Parameter]] = {1.0: []}
    for parameter in module.parameters():
        if parameter.requires_grad:
            groups.setdefault(shares.get(parameter, 1.0), []).append(parameter)
    return [{"params": group, "lr": rate * share} for share, group in groups.items()]


def _in_half_steps(x: Tensor, step: float) -> Tensor:
    """Return each patch less its mean, in units of Δ/2."""
    axes = tuple(range(1, x.ndim))
    changes = [x.diff(dim=axis).abs().mean(axes, True) for axis in axes if x.shape[axis] > 1]
    unit = step / 2 * torch.stack(changes).mean(0)
    return torch.where(unit > 0, (x - x.mean(axes, True)) / unit, 0)


def _is_orthogonal(bank: Bank) -> bool:
    if isinstance(bank, (RotatedBank, SeparableBank)):
        return all(map(_is_orthogonal, bank._parts()))
    return isinstance(bank, OrthogonalBank)
