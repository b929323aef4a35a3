"""`Aliasing`: how far a bank's bands are from shift invariance."""

from torch import Tensor

from ..metrics.aliases import alias_ratio
from ..metrics.common import distinct_banks
from .base import Loss, total
from .probe import Probe


class Aliasing(Loss):
    """The power of the aliases over that of the shift-invariant part: see `metrics.aliasing`.

    A critically sampled bank can lower it only with longer filters, and a frame by its spare bands.

    >>> round(tsb.losses.Aliasing()("haar").item(), 4)
    0.3333
    """

    def _value(self, probe: Probe) -> Tensor:
        banks = distinct_banks(probe.module)
        return total([alias_ratio(*probe.sides(b), b.lattice.rows) for b in banks]) / len(banks)
