"""`Stopband`: frequency selectivity."""

import torch
from torch import Tensor

from .. import _checks
from ..banks.base import describe
from ..metrics import regions, stopband
from ..metrics.regions import Centers, Mask
from .base import Loss, total
from .probe import Probe, Sides, View, check_side

# Residuals need a dense factorisation, which past this many taps costs more than it saves.
_MOST_TAPS = 1024


class Stopband(Loss):
    """The share of the lowpass filter's energy that lies in its stopband, or its peak there.

    The ideal passband holds the frequencies nearer to DC than to any alias: a diamond on the
    quincunx lattice, `|ω| < π/M` in 1-D. The stopband is what lies outside that shape, enlarged.

    Args:
        edge: Where the stopband begins, as a fraction of π: the largest coordinate of the point
            at which it meets the line to the nearest alias. By default 1.2 times the ideal edge,
            which is 0.6 for two bands.
        centers: A frequency for each band. Every band then has a stopband: the frequencies nearer
            to another band's ±centre than to its own, past the margin that `edge` sets.
        mask: Your own weights on `|H|²`. Either a function from frequencies `(..., ndim)` in
            [−1, 1) to weights `(...)`, or a tensor of weights on DFT bins, with DC first. With a
            leading axis of M bands, every band has its own.
        minimax: Measure the largest `|H|²` of the unit-norm filter, and not its energy.

    >>> round(tsb.losses.Stopband(edge=0.7)("db4").item(), 5)
    0.00289
    >>> outside_disc = tsb.losses.Stopband(mask=lambda f: f.norm(dim=-1) > 0.9)
    >>> outside_disc(tsb.OrthogonalBank("quincunx")).backward()
    """

    def __init__(
        self,
        edge: float | None = None,
        *,
        centers: Centers | None = None,
        mask: Mask | None = None,
        minimax: bool = False,
        side: Sides = "both",
    ) -> None:
        super().__init__()
        self._region = regions.region(edge, centers, mask)
        self.minimax, self.side = _checks.flag("minimax", minimax), check_side(side)

    @property
    def edge(self) -> float | None:
        """The edge that was given."""
        return self._region[0]

    def extra_repr(self) -> str:
        _, centers, mask = self._region
        given = {"edge": self.edge, "centers": centers, "mask": None if mask is None else ...}
        options = {k: v for k, v in given.items() if v is not None}
        return describe(options | {"minimax": self.minimax, "side": self.side})

    def _value(self, probe: Probe) -> Tensor:
        return total([v.share * self._measure(v, probe.sharpness) for v in probe.views(self.side)])

    def _measure(self, view: View, sharpness: int | None) -> Tensor:
        if not self.minimax or sharpness == 2:
            return stopband.energy(view.filters, view.bank.lattice.rows, self._region)
        powers = stopband.powers(view.filters, view.bank.lattice.rows, self._region)
        peak = powers.amax()
        if sharpness is None:
            return peak
        norm: Tensor = torch.linalg.vector_norm(powers / peak.detach(), sharpness // 2)
        return peak.detach() * norm

    def _residuals(self, probe: Probe) -> Tensor | None:
        views = probe.views(self.side)
        if self.minimax and probe.sharpness != 2:
            return None
        if any(v.filters._live_taps().shape[1] > _MOST_TAPS for v in views):
            return None
        return torch.cat(
            [
                share**0.5 * stopband.energy_residuals(filters, bank.lattice.rows, self._region)
                for bank, filters, share, _ in views
            ]
        )

    def _has_maximum(self) -> bool:
        return self.minimax
