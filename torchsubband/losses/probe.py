"""`Probe`: a module's filters, built once for all the terms of a loss."""

from typing import Literal, NamedTuple, TypeAlias

from torch import nn

from .. import _checks
from ..banks import Bank
from ..filters import Filters
from ..metrics.common import distinct_banks

Sides: TypeAlias = Literal["both", "analysis", "synthesis"]


class View(NamedTuple):
    """One side of one bank, its share of a mean over all of them, and its order of zeros."""

    bank: Bank
    filters: Filters
    share: float
    order: int


class Probe:
    """One evaluation of a bank or a transform.

    Args:
        zeros: The orders that a fit enforces on the analysis and synthesis sides.
        sharpness: The p of the p-norm that stands in for a maximum, or None for the maximum.
    """

    def __init__(
        self, module: nn.Module, zeros: tuple[int, int] = (0, 0), sharpness: int | None = None
    ) -> None:
        self.module, self.zeros, self.sharpness = module, zeros, sharpness
        self._built: list[tuple[Bank, tuple[Filters, Filters | None]]] = []

    def sides(self, bank: Bank) -> tuple[Filters, Filters | None]:
        """Return the analysis filters and the reversed synthesis filters, or None if the same."""
        for other, sides in self._built:
            if other is bank:
                return sides
        self._built.append((bank, bank._analysis_and_dual()))
        return self._built[-1][1]

    def views(self, side: Sides = "both", orders: tuple[int, int] = (0, 0)) -> list[View]:
        """Return the chosen sides of every bank. An orthogonal bank's two sides count as one."""
        banks, views = distinct_banks(self.module), []
        for bank in banks:
            analysis, dual = self.sides(bank)
            if dual is None:
                found = [(analysis, max(orders))]
            else:
                both = [(analysis, orders[0]), (dual, orders[1])]
                found = both if side == "both" else [both[side == "synthesis"]]
            share = 1 / (len(banks) * len(found))
            views += [View(bank, filters, share, order) for filters, order in found]
        return views


def check_side(side: Sides) -> Sides:
    _checks.choice("side", side, ("both", "analysis", "synthesis"))
    return side
