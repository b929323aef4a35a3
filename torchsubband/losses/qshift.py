"""`QShift`: what makes an orthogonal bank fit for a dual tree."""

import torch
from torch import Tensor

from .. import _checks
from ..filters import Filters
from ..metrics import regions, stopband
from .base import Loss
from .probe import Probe


class QShift(Loss):
    """The stopband energy of a two-channel lowpass interleaved with its own reverse.

    That filter is smooth only if the lowpass is, and lies a quarter of a sample before its centre.
    Add this loss when a `DualTree` learns, on its `bank`, to keep the wavelets analytic.

    Args:
        edge: Where the stopband of the interleaved filter begins, as a fraction of π.

    >>> float(tsb.losses.QShift()("qshift-14")) < 1e-3 < float(tsb.losses.QShift()("db7"))
    True
    """

    def __init__(self, edge: float = 0.36) -> None:
        super().__init__()
        self.edge = _checks.number("edge, a fraction of π,", edge, 0, 1)

    def extra_repr(self) -> str:
        return f"edge={self.edge}"

    def _value(self, probe: Probe) -> Tensor:
        return self._residuals(probe).square().sum()

    def _residuals(self, probe: Probe) -> Tensor:
        region, parts = regions.region(self.edge, None, None), []
        for bank, filters, share, _ in probe.views("analysis"):
            if bank.lattice.rows != ((2,),):
                raise ValueError(f"QShift needs a 1-D bank that halves, got {bank.lattice}")
            both = torch.stack([filters.taps[0].flip(0), filters.taps[0]], 1).view(1, -1)
            parts.append(share**0.5 * stopband.energy_residuals(Filters(both, 0), ((4,),), region))
        return torch.cat(parts)
