"""The pseudo-QMF of vocoders: a modulated Kaiser lowpass, which nearly reconstructs."""

import math

import numpy as np

from ... import _checks
from ...banks import FIRBank
from ...filters import Filters
from ..objective import Array

_GRID = 33


def pseudo_qmf(
    bands: int = 4, taps: int = 63, cutoff: float | None = None, beta: float = 9.0
) -> FIRBank:
    """Return the cosine-modulated bank of a Kaiser lowpass. It is marked as only nearly PR.

    With t from the centre and `p[t] = w·sinc(wt)·kaiser(taps, β)`, the synthesis filters are
    `g_k[t] = 2√M·p[t]·cos(π(k + ½)t/M + (−1)^k·π/4)`. The analysis filters are their reverses. The
    round trip has 60 to 64 dB of SNR at best; a `CosineBank` about 40% longer is as selective, and
    exact.

    Args:
        taps: The length of the filters. Aliasing is small from about 16 taps a band at β = 9.
        cutoff: w, as a fraction of π. By default the one that reconstructs best is searched for,
            since an error of 1% costs some 30 dB.

    >>> bank = tsb.design.pseudo_qmf(bands=4, taps=63)
    >>> x = torch.randn(4096)
    >>> bank.perfect_reconstruction, bool((bank.inverse(bank(x)) - x).norm() < 1e-3 * x.norm())
    (False, True)
    """
    filters = modulate(kaiser_prototype(bands, taps, cutoff, beta), bands) * math.sqrt(bands)
    synthesis = Filters(filters, -((taps - 1) // 2))
    return FIRBank(bands, synthesis.reversed(), synthesis, approximate=True)


def kaiser_prototype(bands: int, taps: int, cutoff: float | None, beta: float) -> Array:
    """Check the arguments of a pseudo-QMF, and return its lowpass."""
    bands = _checks.integer("bands", bands, 2, _checks.MAX_BANDS)
    taps = _checks.integer("taps", taps, bands)
    _checks.tap_count("the filters", bands * taps)
    beta = _checks.number("beta", beta, 0, 700, closed=True)
    if cutoff is None:
        cutoff = best_cutoff(bands, taps, beta)
    return kaiser_lowpass(taps, _checks.number("cutoff", cutoff, 0, 1), beta)


def kaiser_lowpass(taps: int, cutoff: float, beta: float) -> Array:
    times = np.arange(taps) - (taps - 1) / 2
    return np.asarray(cutoff * np.sinc(cutoff * times) * np.kaiser(taps, beta))


def modulate(prototype: Array, bands: int) -> Array:
    """Return `2p[t]·cos(π(k + ½)t/M + (−1)^k·π/4)` as `(M, taps)`."""
    k, times = np.arange(bands)[:, None], np.arange(len(prototype)) - (len(prototype) - 1) / 2
    return np.asarray(2 * prototype * np.cos(np.pi * ((k + 0.5) * times / bands + (-1) ** k / 4)))


def distortion(prototype: Array, bands: int) -> float:
    """Return the share of white noise's power that a round trip gets wrong, aliasing aside."""
    lags = range(0, len(prototype), 2 * bands)
    own, *others = [2 * bands * prototype[n:] @ prototype[: len(prototype) - n] for n in lags]
    return float((own - 1) ** 2 + 2 * np.square(others).sum())


def best_cutoff(bands: int, taps: int, beta: float) -> float:
    """Return the cutoff of least distortion."""
    from scipy import optimize

    def error(cutoff: float) -> float:
        return distortion(kaiser_lowpass(taps, cutoff, beta), bands)

    # A short or very tapered window loses so much gain that its best cutoff lies above 1/M.
    grid = np.linspace(0.4 / bands, min(2 / bands, 0.999), _GRID)
    nearest = int(np.argmin([error(cutoff) for cutoff in grid]))
    bounds = grid[max(nearest - 1, 0)], grid[min(nearest + 1, _GRID - 1)]
    return float(optimize.minimize_scalar(error, bounds=bounds, options={"xatol": 1e-12}).x)
