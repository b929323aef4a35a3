"""Simoncelli's 1-D banks (Orthogonal Sub-band Image Transforms, 1988, section 3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ...banks import Bank, FIRBank
from ...banks.parts.names import load_bank
from ...filters import Filters
from ..orthogonalizer.averaging import orthogonalize
from . import _taps

Array = NDArray[np.float64]

# Half filters, outermost tap first, that no recipe in the thesis gives: Johnston's two, which it
# quotes, and its own 7-tap, which is orthogonal at period 10 where the recipe's is at 8.
_PRINTED = {
    "7-printed": (-0.0074972, -0.0731952, 0.3610506, 0.8534972),
    "8J": (0.0132759, -0.0999205, 0.0981901, 0.6929634),
    "12J": (-0.0053876, 0.0266667, -0.0038329, -0.1197755, 0.1251126, 0.6850152),
}
# The length and transition of each even design. They match the aliasing of the printed 7-tap,
# of 8J, of the 9-tap and of 12J.
_EVEN = {"8A": (8, 1.3744154), "8B": (8, 1.4054427), "12A": (12, 1.3786532), "12B": (12, 1.3911053)}
_MAX_LENGTH = 4096


def qmf(design: int | str = 9, *, transition: float | None = None) -> FIRBank:
    """Return a symmetric, nearly orthogonal two-channel bank, designed by frequency sampling.

    The lowpass is given a power-complementary response at N frequencies, where N is the length
    rounded up to even. So the bank is exact at period N, and only nearly PR at other sizes.

    Args:
        design: A length from 5, or a filter of the thesis by name: `"8A"`, `"8B"`, `"12A"`,
            `"12B"`, Johnston's `"8J"` and `"12J"`, or `"7-printed"`.
        transition: For an even length, the amplitude p of the last sample below π/2, from 1 to √2.
            By default it gives the aliasing of the design with one tap less, as far as it can.
            An odd length leaves no choice.

    >>> bank = tsb.design.qmf(5)
    >>> bank.analysis_filters()[0].taps[0, 1:4].round(decimals=7).tolist()
    [-0.0761025, 0.3535534, 0.8593118]
    >>> bank.perfect_reconstruction
    False
    """
    return FIRBank(2, _with_highpass(_lowpass(design, transition)), approximate=True)


def tent_bank(length: int = 15) -> FIRBank:
    """Return the bank that synthesises with `[1, 2, 1]/√6`, by shifts and adds alone.

    The exact analysis lowpass is `(√3/2)·(√2 − 1)^|n|·(−1)^⌊|n|/2⌋`. The one returned, of odd
    `length`, inverts the bank at period `length + 1` and drops the farthest tap, so it is only
    nearly PR: the error is 1.7e-3 with 15 taps and 1.2e-4 with 21.

    >>> bank = tsb.design.tent_bank(21)
    >>> x = torch.randn(64)
    >>> torch.allclose(bank.inverse(bank(x)), x, atol=1e-3)
    True
    """
    if _checks.integer("length", length, 3, _MAX_LENGTH) % 2 == 0:
        raise ValueError(f"length must be odd, got {length}; use {length + 1}")
    tent = np.array([1.0, 2.0, 1.0]) / math.sqrt(6)
    response = tent[1] + 2 * tent[0] * np.cos(2 * np.pi * np.fft.fftfreq(length + 1))
    power = (response**2 + np.fft.fftshift(response) ** 2) / 2
    dual = _mirrored(np.fft.ifft(response / power).real[length // 2 :: -1], length)
    return FIRBank(2, _with_highpass(dual), _with_highpass(tent).reversed(), approximate=True)


def three_band_qmf(side: float = 2 / 3, *, period: int = 15) -> FIRBank:
    """Return the three-band bank that matrix averaging makes of three 3-tap filters.

    Bands 0 and 1 start from `[side, 1, side]` at −1 and +1, and end as mirror images that share
    the low frequencies. Band 2 starts from `[−side, 1, −side]`, and has no DC for `side` = 2/3.
    The bank is exact at `period`, and nearly PR at other sizes.

    >>> tsb.design.three_band_qmf().analysis_filters().taps.sum(1).abs().round(decimals=4).tolist()
    [1.2247, 1.2247, 0.0]
    """
    x = _checks.number("side", side)
    start = Filters([[x, 1, x, 0, 0], [0, 0, x, 1, x], [0, -x, 1, -x, 0]], origin=-2)
    return FIRBank(3, orthogonalize(start, 3, period), approximate=True)


def aliasing_error(lowpass: Any) -> float:
    """Return Simoncelli's E_aliasing: how much the lowpass branch changes under a shift.

    With P the matrix that filters, decimates by 2, expands and filters with the reverse, it is
    the norm of `P[n, 0] − P[n + 1, 1]`. `lowpass` is a 1-D two-channel bank, its name, its
    `Filters`, or the taps, which should have unit norm.

    >>> round(tsb.design.aliasing_error(tsb.design.qmf(9)), 4)
    0.4785
    """
    h = _lowpass_taps(lowpass)
    return float(np.linalg.norm(np.correlate(h, h * np.resize([1, -1], len(h)), "full")))


def orthogonality_error(lowpass: Any) -> float:
    """Return Simoncelli's E_orth: the norm of the autocorrelation at lags 2, 4, 6, ….

    The error in the impulse response of the bank is √2 times as large. `lowpass` is as for
    `aliasing_error`.

    >>> round(tsb.design.orthogonality_error(tsb.design.qmf(9)), 6)
    0.001347
    """
    h = _lowpass_taps(lowpass)
    return float(np.linalg.norm(np.correlate(h, h, "full")[len(h) + 1 :: 2]))


def _lowpass(design: int | str, transition: float | None = None) -> Array:
    if isinstance(design, str) and not design.isdecimal():
        _checks.choice("design", design, [*_EVEN, *_PRINTED])
        if transition is not None:
            raise ValueError(f"{design!r} fixes its transition; pass an even length instead")
        if design in _PRINTED:
            half = np.array(_PRINTED[design])
            return _mirrored(half, 2 * len(half) - (design == "7-printed"))
        return _sampled(*_EVEN[design])
    length = int(design) if isinstance(design, str) else design
    length = _checks.integer("the length", length, 5, _MAX_LENGTH)
    if length % 2:
        if transition is not None:
            raise ValueError(f"an odd length ({length}) fixes its transition; leave it out")
        return _sampled(length, _closing_transition(length + 1))
    if transition is None:
        return _matching(length)
    return _sampled(length, _checks.number("transition", transition, 1, math.sqrt(2), closed=True))


def _amplitudes(size: int, transition: float) -> Array:
    """Return the response at `2πk/size` for k below size/2; at π it is zero."""
    last = (size - 2) // 4
    amplitudes = np.zeros(size // 2)
    amplitudes[:last], amplitudes[last] = math.sqrt(2), transition
    amplitudes[size // 2 - last] = math.sqrt(max(2 - transition**2, 0))
    if size % 4 == 0:
        amplitudes[size // 4] = 1
    return amplitudes


def _sampled(length: int, transition: float) -> Array:
    size = length + length % 2
    amplitudes = _amplitudes(size, transition)
    distances = (length - 1) / 2 - np.arange(size // 2)
    waves = np.cos(2 * np.pi * np.outer(distances, np.arange(1, size // 2)) / size)
    return _mirrored((amplitudes[0] + 2 * waves @ amplitudes[1:]) / size, length)


def _closing_transition(size: int) -> float:
    """Return the p for which the tap opposite the centre vanishes."""
    # That tap is the alternating sum of the amplitudes, in which the flat ones cancel to ±√2.
    if size % 4:
        return (math.sqrt(2) + math.sqrt(14)) / 4
    total = 1 + math.sqrt(0.5)
    return (total + math.sqrt(4 - total**2)) / 2


def _matching(length: int) -> Array:
    """Return the design of even length whose aliasing is nearest to that of one tap less."""
    from scipy.optimize import brentq

    target = aliasing_error(_lowpass(length - 1))

    def excess(transition: float) -> float:
        return aliasing_error(_sampled(length, transition)) - target

    # Aliasing falls as the transition sharpens.
    low, high = 1.0, math.sqrt(2)
    if excess(low) * excess(high) > 0:
        return _sampled(length, min(low, high, key=lambda p: abs(excess(p))))
    return _sampled(length, brentq(excess, low, high, xtol=1e-15))


def _mirrored(half: Array, length: int) -> Array:
    return np.concatenate([half, half[::-1][length % 2 :]])


def _with_highpass(lowpass: Array) -> Filters:
    """Pair h with `(−1)ⁿ·h`, which an odd length must centre on the samples in between."""
    low = _taps.centred("the lowpass", lowpass)
    return _taps.stack([low, _taps.shift(_taps.modulate(low, [1]), [-(len(lowpass) % 2)])])


def _lowpass_taps(lowpass: Any) -> Array:
    if isinstance(lowpass, (Bank, str)):
        bank = load_bank(lowpass)
        if bank.lattice.rows != ((2,),):
            raise ValueError(f"this measure is for 1-D two-channel banks, got {bank.lattice}")
        lowpass = bank.analysis_filters()
    filters = _taps.centred("lowpass", lowpass)
    if filters.ndim != 1:
        raise ValueError(f"lowpass must be a 1-D filter, got {filters}")
    return filters.taps[0].numpy(force=True).astype(np.float64)
