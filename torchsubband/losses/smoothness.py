"""`Smoothness`: the regularity of the scaling function."""

from torch import Tensor

from ..metrics.smoothness import exponent
from ..metrics.zeros import measured_order, orders
from .base import Loss, total
from .probe import Probe, Sides, check_side


class Smoothness(Loss):
    """Minus the Sobolev exponent of the scaling function, which cannot pass the order of the zeros.

    The loss does not create zeros: get them from `zeros=` in `design.fit`, or add `Regularity`.
    It runs an eigensolver, so it has first derivatives only and cannot be compiled.

    Args:
        order: Measure the nearest lowpass with zeros of this order, or pair of orders. By default
            that is the `zeros` of a fit, or else the order that the filter has.

    >>> round(tsb.losses.Smoothness()("db2").item(), 6)
    -1.0
    """

    def __init__(self, order: int | tuple[int, int] | None = None, *, side: Sides = "both") -> None:
        super().__init__()
        self.order, self.side = order, check_side(side)
        self._orders = None if order is None else orders("order", order)

    def extra_repr(self) -> str:
        return f"order={self.order}, side={self.side!r}"

    def _value(self, probe: Probe) -> Tensor:
        return -total(
            [
                share * exponent(f, bank.lattice.rows, order or measured_order(bank, f))
                for bank, f, share, order in probe.views(self.side, self._orders or probe.zeros)
            ]
        )
