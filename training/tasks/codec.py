"""`CodecTask`: a pyramid for the image codec, trained on a smooth model of that codec."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchsubband import Pyramid, Subbands, _checks
from torchsubband.apps.codec import geometry
from torchsubband.apps.codec.contexts import SIBLINGS
from torchsubband.apps.codec.model import ERROR_PER_BIT
from torchsubband.metrics.entropy import band_norms

from ..data.patches import Batch
from .base import DataTask
from .compaction import rotation_groups

# The variance, in squared steps, below which the codec spends no bits.
_FLOOR = ERROR_PER_BIT / math.log(4)
# The degrees of freedom of the Student law of a coefficient, given its neighbours.
_FREEDOM = 8.0
# The quantiser drops most of a coefficient whose square is below this.
_DEAD_ZONE = 0.4
# Which bands are neighbours changes slowly, and is costly to find.
_REWIRE_EVERY = 50
# The mean difference between neighbours in an ordinary photograph with values from 0 to 1.
_USUAL_DETAIL = 0.025


class CodecTask(DataTask):
    """Trains a 2-D `Pyramid` for `tsb.apps.encode`, on images with values from 0 to 1.

    The loss is the codec's own cost in bits a pixel, its rate plus its error at the encoder's price
    of a bit, made differentiable. Each coefficient pays its log-likelihood under a variance that is
    predicted from the neighbours that the codec reads: in its band, in the nearest earlier bands,
    and in the coarser level. The predictor is trained with the bank. The error of the coefficients
    that the quantiser drops is measured after synthesis, so a biorthogonal bank cannot hide it.

    Args:
        bank: A `Pyramid`.
        step: The quantiser's step on an ordinary photograph; 0.06 gives about 0.6 bit a pixel.
            It grows with the root of a patch's detail, as it does at a fixed rate.
        octaves: The width of the range around that, from which each patch draws its step.
    """

    def __init__(
        self, bank: Any, *, step: float = 0.06, octaves: float = 2.0, **options: Any
    ) -> None:
        super().__init__(bank, **options)
        if not isinstance(self.bank, Pyramid) or self.bank.ndim != 2:
            raise ValueError(f"bank must be a 2-D Pyramid, got {self.bank!r}")
        banks = self.bank.level_banks()
        if banks[0]._maps_integers():
            raise ValueError("train with integer=False, since rounding would swamp the patches")
        self.step = _checks.number("step", step, 0)
        self.octaves = _checks.number("octaves", octaves, 0, closed=True)
        self.predictors = nn.ModuleList([_Predictor(each.bands - 1) for each in banks])
        self._rewire()

    def data_loss(self, batch: Batch) -> Tensor:
        x = self._in_steps(batch)
        c, norms = self.bank(x), band_norms(self.bank.level_banks(), "synthesis")
        bits, coarser, error = _low_bits(c.low * norms.low.to(x)), None, x.new_zeros(())
        dropped: list[Tensor] = []
        for j in reversed(range(len(c.details))):
            squares = (c.details[j] * norms.details[j].to(x)).square()
            lost = torch.exp(squares.square() * (-1 / _DEAD_ZONE**2))
            known = squares * (1 - lost)
            bits = bits + self.predictors[j](squares, known, coarser)
            coarser = known.mean(1, keepdim=True)
            dropped.insert(0, c.details[j] * lost)
            error = error + (squares * lost.square()).sum()
        # The likelihood has counted the dropped coefficients as if the bank were orthogonal.
        pixels = self.bank.inverse(Subbands(torch.zeros_like(c.low), dropped, x.shape[1:]))
        total: Tensor = bits + (pixels.square().sum() - error) / ERROR_PER_BIT
        return total / x.numel()

    def parameter_groups(self) -> list[dict[str, Any]]:
        # The predictors must keep up with the bank.
        predictors = {"params": list(self.predictors.parameters()), "lr": 0.03}
        return [*rotation_groups(self.bank, self.learning_rate), predictors]

    def on_train_batch_end(self, outputs: Any, batch: Any, index: int) -> None:
        super().on_train_batch_end(outputs, batch, index)
        if self.global_step % _REWIRE_EVERY == 0:
            self._rewire()

    def _rewire(self) -> None:
        centres = geometry.measure(self.bank.level_banks()).centres
        levels = geometry.find_neighbours(centres, 0, singly=True)[::-1]
        for predictor, neighbours in zip(self.predictors, levels, strict=True):
            predictor.get_buffer("links").copy_(torch.from_numpy(_links(neighbours)))

    def _in_steps(self, batch: Batch) -> Tensor:
        x = batch.x - batch.x.mean((1, 2), True)
        detail = (x.diff(dim=1).abs().mean((1, 2)) + x.diff(dim=2).abs().mean((1, 2))) / 2
        step = self.step * (detail / _USUAL_DETAIL + 0.1).sqrt()
        return x / (step * 2 ** (self.octaves * (batch.rand(()) - 0.5)))[:, None, None]


class _Predictor(nn.Module):
    """The bits of one level. A variance is a weighted sum of the squares that are known."""

    links: Tensor

    def __init__(self, bands: int) -> None:
        super().__init__()
        kinds = len(SIBLINGS) + 2
        self.register_buffer("links", torch.zeros(kinds, bands, bands))
        # All are logarithms. The first two are for the same place and for the places around it.
        self.siblings = nn.Parameter(torch.full((2, kinds, 1, 1), -3.0))
        self.gains = nn.Parameter(torch.zeros(bands, 1))
        self.own = nn.Parameter(torch.full((4, bands, 1, 1), -2.5))
        self.parent = nn.Parameter(torch.full((bands, 1, 1), -5.0))
        self.level = nn.Parameter(torch.full((bands, 1, 1), -3.0))

    def forward(self, squares: Tensor, known: Tensor, coarser: Tensor | None) -> Tensor:
        same, near = ((self.siblings.exp() * self.links).sum(1) * self.gains.exp()).to(known)
        own, padded = self.own.exp().to(known), nn.functional.pad(known, (1, 1, 1, 1))
        left, above = padded[..., 1:-1, :-2], padded[..., :-2, 1:-1]
        cross = left + above + padded[..., 1:-1, 2:] + padded[..., 2:, 1:-1]
        variance = (same @ known.flatten(2) + near / 4 @ cross.flatten(2)).view_as(known)
        # The codec knows half of a coefficient's neighbours on average, as a raster scan does.
        halves = (left, above, padded[..., :-2, :-2], padded[..., :-2, 2:])
        for weight, neighbour in zip(own, halves, strict=True):
            variance = variance.addcmul(weight, neighbour)
        if coarser is not None:
            parent = nn.functional.interpolate(coarser, known.shape[2:])
            variance = variance.addcmul(self.parent.exp().to(known), parent)
        variance = variance + (_FLOOR + self.level.exp().to(known) * known.mean((2, 3), True))
        tails = (squares / variance * (1 / _FREEDOM)).log1p().sum()
        spreads = variance.log().sum() - variance.numel() * math.log(_FLOOR)
        bits: Tensor = (spreads + (_FREEDOM + 1) * tails) / math.log(4)
        return bits


def _links(neighbours: geometry.Neighbours) -> np.ndarray:
    """Return matrices that average each band's nearest, its aligned, and all its earlier bands."""
    order = neighbours.order
    links = np.zeros((len(SIBLINGS) + 2, len(order), len(order)))
    for rank, band in enumerate(order):
        nearest, aligned = neighbours.earlier[rank, :rank], neighbours.aligned[rank, :rank]
        kinds = [*(nearest[part] for part in SIBLINGS), aligned[:5], np.arange(rank)]
        for kind, ranks in enumerate(kinds):
            links[kind, band, order[ranks]] = 1 / max(len(ranks), 1)
    return links


def _low_bits(low: Tensor) -> Tensor:
    residual = low - (low.roll(1, 1) + low.roll(1, 2)) / 2
    # The first row and column have no neighbours, and count only if there is nothing else.
    inner = residual[:, 1:, 1:] if min(low.shape[1:]) > 1 else residual
    each = (inner.square().mean((1, 2)) / _FLOOR).log1p() / math.log(4)
    return each.sum() * low[0].numel()
