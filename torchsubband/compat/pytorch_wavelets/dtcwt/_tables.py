"""The filters that stand behind each of pytorch_wavelets' names.

Kingsbury's tables are licensed for research only, so their names give designs of the same length.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import NDArray

from .... import _checks
from ....transforms.dual_tree.banks import qshift_taps
from ....zoo import load

Array = NDArray[np.float64]

_QSHIFT_LENGTHS = {
    "qshift_06": 10,
    "qshift_a": 10,
    "qshift_b": 14,
    "qshift_b_bp": 14,
    "qshift_c": 16,
    "qshift_d": 18,
    "qshift_32": 32,
}
_OURS = tuple(f"qshift-{length}" for length in sorted(set(_QSHIFT_LENGTHS.values())))
_WAVELETS = {"antonini": "bior4.4", "legall": "bior2.2"}
SUBSTITUTED = ("near_sym_b", "near_sym_b_bp", *_QSHIFT_LENGTHS)

# Burt and Adelson's kernel with a = 0.6, and its shortest dual, as series in cos nω.
_BURT = Chebyshev([3 / 5, 1 / 2, -1 / 10]), Chebyshev([17 / 28, 73 / 140, -3 / 28, -3 / 140])
# The flattest odd cubic in cos ω. Substituting it triples the lengths and keeps reconstruction.
_SHARPENING = Chebyshev([0, 9 / 8, 0, -1 / 8])


def first_tables(name: str, inverse: bool) -> list[Array]:
    """Return the lowpass and highpass filters of level 1, and for `_bp` the diagonal bandpass."""
    _checks.choice("biort", name, (*_WAVELETS, "near_sym_a", "near_sym_b", "near_sym_b_bp"))
    if name in _WAVELETS:
        bank = load(_WAVELETS[name])
        sides = bank.analysis_filters(), bank.synthesis_filters()
        pair = [np.trim_zeros(side.taps[0].numpy()) / math.sqrt(2) for side in sides]
    else:
        kernels = _BURT if name == "near_sym_a" else [s(_SHARPENING) for s in _BURT]
        series = [np.asarray(kernel.coef, dtype=np.float64) for kernel in kernels]
        pair = [np.concatenate([c[:0:-1] / 2, c[:1], c[1:] / 2]) for c in series]
    low, other = pair[::-1] if inverse else pair
    high = other * (-1.0) ** (np.arange(len(other)) - len(other) // 2)
    return [low, high, _bandpass(high)] if name.endswith("_bp") else [low, high]


def qshift_tables(name: str, inverse: bool) -> list[Array]:
    """Return each filter of the later levels, for tree a and then for tree b."""
    _checks.choice("qshift", name, (*_QSHIFT_LENGTHS, *_OURS))
    bank = load(name if name in _OURS else f"qshift-{_QSHIFT_LENGTHS[name]}")
    filters = list(qshift_taps(bank.analysis_filters().taps[0]).numpy())
    filters += [_bandpass(filters[1])] if name.endswith("_bp") else []
    step = -1 if inverse else 1
    return [tree for taps in filters for tree in (taps, taps[::-1])[::step]]


def _bandpass(high: Array) -> Array:
    """Lower a highpass filter's frequencies by √2, about its delay.

    The diagonal bands lie √2 times further from DC than the others, and this brings them in.
    """
    places, energy = np.arange(len(high)), high**2
    places = places - places @ energy / energy.sum()
    taps: Array = np.sinc(places[:, None] - math.sqrt(2) * places) @ high
    taps -= taps.mean()
    return taps
