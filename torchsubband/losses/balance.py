"""`Balance`: the scale of each band, which the other losses leave free."""

import math

import torch
from torch import Tensor

from ..metrics.common import distinct_banks
from .base import Loss
from .probe import Probe


class Balance(Loss):
    """How far a bank is from DC gain √M in band 0, and from `‖h_k‖ = ‖g_k‖` in the others.

    It is the sum of the squared logarithms of those ratios. Scaling a band of a biorthogonal bank
    changes no other loss, so a fit can let the bands drift orders of magnitude apart.

    >>> float(tsb.losses.Balance()("db2")) < 1e-24 < float(tsb.losses.Balance()("bior2.2"))
    True
    """

    def _value(self, probe: Probe) -> Tensor:
        return self._residuals(probe).square().sum()

    def _residuals(self, probe: Probe) -> Tensor:
        banks, ratios = distinct_banks(probe.module), []
        for bank in banks:
            analysis, dual = probe.sides(bank)
            h, g = (side.taps.flatten(1) for side in (analysis, analysis if dual is None else dual))
            gain = h[:1].sum(1).abs() / math.sqrt(bank.lattice.bands)
            ratios += [gain, (h.norm(dim=1) / g.norm(dim=1))[1:]]
        return torch.cat(ratios).log() / math.sqrt(len(banks))
