"""Linear-phase banks that two half-band filters make (Cooklev et al.; Belayneh, section 3.4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ... import _checks, metrics
from ...banks import LiftingBank, SeparableBank, TreeBank
from ...banks.parts import moments
from ...banks.parts.restorable import builder
from ...filters import Filters
from ...lattice import Lattice, LatticeLike
from . import _taps
from .halfband import bernstein_halfband

# Taps that were once float32 still count as half-band.
_TOLERANCE = 1e-6


@builder
def ladder_bank(
    first: Any, second: Any = None, *, lattice: "LatticeLike | None" = None, swap: bool = False
) -> LiftingBank:
    """Return the PR bank `H₀ = √2·A`, `H₁ = √2·(1 − (2A′ − 1)·A)` of two half-band filters.

    H₁ is centred on the other coset, and its zero at DC has the lesser of the two filters'
    orders. The bank can go on training, and then keeps those zeros, up to order 10.

    Args:
        first: A, zero-phase with `A(z) + A(−z) = 1` and DC gain 1, as `Filters` or an array.
        second: A′, by default A.
        lattice: One of the points with an even coordinate sum; by default `2`, `"quincunx"`
            or `"fco"`.
        swap: Exchange analysis and synthesis. A is the smoother lowpass, so this suits coding.

    >>> bank = tsb.design.ladder_bank(tsb.design.bernstein_halfband((2, 2)))
    >>> bank.lattice, bank.zeros
    (Lattice('quincunx'), (4, 4))
    """
    one = _step("first", first)
    other = one if second is None else _step("second", second)
    found = _taps.usual_checkerboard(one.ndim) if lattice is None else _taps.checkerboard(lattice)
    if not one.ndim == other.ndim == found.ndim:
        raise ValueError(
            f"first is {one.ndim}-D, second {other.ndim}-D and the lattice {found.ndim}-D; "
            "they must agree"
        )
    sign = -1 if _checks.flag("swap", swap) else 1
    steps = [_taps.scale(one, sign), _taps.scale(other, -sign / 2)]
    free = _lifting(found, steps, not swap, (0, 0))
    orders = [metrics.zero_order(free, side=side) for side in ("analysis", "synthesis")]
    return _lifting(found, steps, not swap, [min(n, moments.MOST_ZEROS) for n in orders])


@builder
def three_five_bank(
    lattice: LatticeLike,
    *,
    lowpass_weights: Sequence[float] | None = None,
    highpass_weights: Sequence[float] | None = None,
) -> LiftingBank:
    """Return Belayneh's linear-phase pair with 3 and 5 taps across, in any dimension.

    With `u = Σ a_i·(z_i + 1/z_i)` and `v = Σ e_i·(z_i + 1/z_i)`, the filters are `b + u` and
    `v + (uv − t)/b`. Here `b = u(1)` and `t = 2b·v(1)`, which gives both a double zero, and each
    is scaled to a gain of √2.

    Args:
        lattice: One of the points with an even coordinate sum, such as `"quincunx"` or `"fco"`.
        lowpass_weights: The a_i, one for each axis; by default all 1.
        highpass_weights: The e_i likewise.

    >>> lowpass = tsb.design.three_five_bank("quincunx").analysis_filters()[0]
    >>> (lowpass.taps[0, 2, 2:] * 32**0.5).round().tolist()
    [1.0, 4.0, 1.0]
    """
    found = _taps.checkerboard(lattice)
    first = _cross_halfband("lowpass_weights", lowpass_weights, found.ndim)
    second = _cross_halfband("highpass_weights", highpass_weights, found.ndim)
    return ladder_bank(first, second, lattice=found)


@builder
def four_channel_bank(lattice: LatticeLike, degree: int = 3, *, swap: bool = False) -> TreeBank:
    """Return a linear-phase PR bank with four bands, made of two Bernstein ladders.

    For `"hexagonal"` a 1-D split of the second axis is followed by a quincunx split. For `"bcc"`
    a quincunx split of the first two axes is followed by an FCO split.

    Args:
        degree: That of every `bernstein_halfband`.
        swap: As for `ladder_bank`.

    >>> tsb.design.four_channel_bank("bcc", 1)(torch.zeros(8, 8, 8)).shape
    torch.Size([4, 8, 4, 4])
    """
    found = Lattice(lattice)
    if found not in (Lattice("hexagonal"), Lattice("bcc")):
        raise ValueError(
            f'lattice must be "hexagonal" or "bcc", got {lattice!r}; TreeBank joins any two banks'
        )
    first, second = (
        ladder_bank(bernstein_halfband((degree,) * ndim), swap=swap)
        for ndim in (found.ndim - 1, found.ndim)
    )
    widened = SeparableBank(None, first) if found.ndim == 2 else SeparableBank(first, None)
    return TreeBank(widened, second, lattice=found)


def _step(name: str, halfband: Any) -> Filters:
    """Return `2A − 1`, after checking that A is a half-band lowpass."""
    a = _taps.zero_phase(name, halfband)
    points, taps = a.positions.cpu(), a.taps.detach().cpu()
    step = 2 * taps - (points == 0).all(-1).double()
    is_odd = points.sum(-1) % 2 == 1
    if (step * ~is_odd).abs().max() > _TOLERANCE or abs(step.sum() - 1) > _TOLERANCE:
        raise ValueError(
            f"{name} must be a half-band lowpass: ½ at the centre, 0 at other even coordinate "
            f"sums, and a sum of 1 (it is {taps.sum():.7g}); see bernstein_halfband"
        )
    return Filters(step * is_odd / (step * is_odd).sum(), a.origin)


def _lifting(
    lattice: Lattice, steps: list[Filters], updates_first: bool, zeros: Sequence[int]
) -> LiftingBank:
    """Return the bank with these steps, each on the least diamond that holds it."""
    widths = [int(step.positions[step.taps[0] != 0].abs().sum(-1).max()) + 1 for step in steps]
    sizes = [0, *widths] if updates_first else widths
    # A step cannot keep more moments than it has taps across, even where the filters have them.
    last = dict(zip((0, 1) if updates_first else (1, 0), widths, strict=True))
    kept = [min(n, last[band]) for band, n in enumerate(zeros)]
    bank = LiftingBank(lattice, len(sizes), sizes, zeros=kept).double()
    free = []
    for step, width, rung in zip(steps, widths, bank._ladder.rungs, strict=True):
        offsets = np.array(rung.offsets[: len(rung.offsets) // 2])
        free.append(step.periodize((2 * width,) * step.ndim)[0][*offsets.T])
    with torch.no_grad():
        bank.taps.copy_(torch.cat(free))
    return bank


def _cross_halfband(name: str, weights: Sequence[float] | None, ndim: int) -> Filters:
    values = np.ones(ndim) if weights is None else np.asarray(weights, dtype=np.float64)
    if values.shape != (ndim,) or not abs(values.sum()) > 1e-9 * abs(values).sum():
        raise ValueError(
            f"{name} must be {ndim} finite numbers with a non-zero sum, got {weights!r}"
        )
    filters = _taps.cross((values / (4 * values.sum())).tolist())
    filters.taps[(0, *[1] * ndim)] = 0.5
    return filters
