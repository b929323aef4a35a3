"""`Regularity`: zeros at the alias frequencies."""

import torch
from torch import Tensor

from ..metrics.zeros import moments, orders
from .base import Loss
from .probe import Probe


class Regularity(Loss):
    """The squared distance from the unit-norm lowpass to one with zeros of `order` at every alias.

    It is a penalty. For exact zeros, pass `zeros=` to `design.fit`.

    Args:
        order: One order for both sides, or a pair (analysis, synthesis).

    >>> float(tsb.losses.Regularity(2)("db2")) < 1e-24 < float(tsb.losses.Regularity(3)("db2"))
    True
    """

    def __init__(self, order: int | tuple[int, int] = 2) -> None:
        super().__init__()
        self.order, self._orders = order, orders("order", order)

    def extra_repr(self) -> str:
        return f"order={self.order}"

    def _value(self, probe: Probe) -> Tensor:
        return self._residuals(probe).square().sum()

    def _residuals(self, probe: Probe) -> Tensor:
        views = probe.views("both", self._orders)
        return torch.cat(
            [v.share**0.5 * moments(v.filters, v.bank.lattice.rows, v.order) for v in views]
        )
