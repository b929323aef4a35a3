"""The design of q-shift banks for the dual tree."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .. import _checks
from ..banks import OrthogonalBank
from ..banks.parts.names import BankLike
from ..banks.parts.restorable import builder
from ..losses import QShift
from ..metrics.dual_tree import figures
from ..transforms.dual_tree.banks import first_bank
from .fitting import fit

_LEVELS = (3, 4, 5)


@builder
def qshift(
    taps: int = 14,
    *,
    targets: Sequence[Sequence[float]] | None = None,
    first: BankLike = "bior4.4",
    starts: int = 40,
    seed: int = 0,
) -> OrthogonalBank:
    """Design an orthogonal bank for the levels after the first of a `DualTree`.

    A search first minimises `losses.QShift`, which finds the right valley but leaves aliasing. A
    descent then minimises `log Σ exp(figure − target)` over `metrics.analyticity` and
    `metrics.shift_variance` at levels 3, 4 and 5. Their plain sum would trade one for the other.

    Args:
        taps: The even length of the filters.
        targets: The two figures in dB at each of the three levels, `(3, 2)`. Only their
            differences matter. By default they are those that the search reached.
        first: The bank of the first level.

    >>> tsb.metrics.analyticity(tsb.design.qshift(4, starts=1)) < -10
    True
    """
    if _checks.integer("taps", taps, 4, 2 * _checks.MAX_STAGES) % 2:
        raise ValueError(f"taps must be even, got {taps}")
    goal = None if targets is None else torch.tensor(targets, dtype=torch.float64)
    if goal is not None and (goal.shape != (len(_LEVELS), 2) or not goal.isfinite().all()):
        raise ValueError(f"targets must be three pairs of finite numbers, got {targets!r}")
    bank, start = OrthogonalBank(2, taps // 2 - 1), first_bank(first)

    def measured(of: OrthogonalBank) -> Tensor:
        return torch.stack([figures(of, start, level) for level in _LEVELS])

    fit(bank, QShift(), starts=starts, seed=seed)
    offset = measured(bank).detach() if goal is None else goal
    fit(bank, lambda of: (measured(of) - offset).logsumexp((0, 1)), starts=1)
    return bank
