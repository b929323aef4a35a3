"""How exactly, and how stably, a bank inverts."""

import math

import torch

from .._exactness import round_trip_error
from ..banks.parts.names import BankLike
from .common import Measured, Side, as_module, distinct_banks, on_cpu, side_filters


@torch.no_grad()
def reconstruction_error(bank: Measured) -> float:
    """Return the largest `‖inverse(bank(x)) − x‖ / ‖x‖` over all signals, from the float64 taps.

    The maximum is taken on a grid of frequencies. For a transform it is that of its worst bank.

    >>> tsb.metrics.reconstruction_error(tsb.OrthogonalBank("quincunx")) < 1e-14
    True
    >>> round(tsb.metrics.reconstruction_error("dmey"), 3)
    0.006
    """
    errors = [
        round_trip_error(on_cpu(b.analysis_filters()), on_cpu(b.synthesis_filters()), b.lattice)
        for b in distinct_banks(as_module(bank))
    ]
    return math.nan if any(map(math.isnan, errors)) else max(errors)


def frame_bounds(bank: BankLike, *, side: Side = "analysis") -> tuple[float, float]:
    """Return the tightest A and B with `A‖x‖² ≤ ‖bank(x)‖² ≤ B‖x‖²`, on a grid of frequencies.

    Both are 1 for an orthogonal bank. A round trip amplifies rounding errors by up to √(B/A).

    >>> [round(bound, 6) for bound in tsb.metrics.frame_bounds("bior2.2")]
    [0.5, 2.0]
    """
    found, filters = side_filters(bank, side)
    bands, polyphase = found.lattice.bands, filters.polyphase(found.lattice)
    size = [2 * (n - 1) or 1 for n in polyphase.shape]
    while max(size) > 1 and math.prod(size) * bands**2 * 2 ** len(size) <= 2**17:
        size = [2 * n if n > 1 else 1 for n in size]
    matrices = polyphase.spectrum(size).flatten(1).T.unflatten(1, (-1, bands))
    gains = torch.linalg.svdvals(matrices).square()
    return float(gains.min()), float(gains.max())
