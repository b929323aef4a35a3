"""Factoring a two-channel orthogonal filter into the angles of its cascade."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks

Array = NDArray[np.float64]

# Loose enough for float32 taps and for tables printed to seven digits.
_TOLERANCE = 1e-6
# Past 40 stages the Newton steps are nearly singular, and the best cutoff for their singular
# values differs from one LAPACK to the next. So the angles are checked, and the next is tried.
_CUTOFFS = (None, 1e-16, 1e-15, 1e-13, 1e-12)


def factor_lowpass(h: ArrayLike) -> tuple[Array, float]:
    """Return the angle of each stage's projector, and the angle from Haar to `E(1)`."""
    taps = _checked(h)
    enough = 2e-13 + 4 * abs(_defect(taps)).max()
    tried = []
    for cutoff in _CUTOFFS:
        angles, last = _peel(taps, cutoff)
        tried.append((abs(_lowpass(angles, last) - taps).max(), angles, last))
        if tried[-1][0] <= enough:
            break
    return min(tried, key=lambda attempt: attempt[0])[1:]


def _peel(taps: Array, cutoff: float | None) -> tuple[Array, float]:
    angles = []
    while len(taps) > 2:
        # Removing a stage magnifies any loss of orthogonality, so restore it every time.
        taps = _nearest_orthogonal(taps, cutoff)
        pair = np.stack([taps, _highpass(taps)])
        # The projector must annihilate the first two columns. By symmetry it keeps the last two.
        kept, delayed = np.linalg.svd(pair[:, :2])[0].T
        angles.append(math.atan2(kept[1], kept[0]))
        taps = kept[0] * (kept @ pair)[:-2] + delayed[0] * (delayed @ pair)[2:]
    return np.array(angles), math.atan2(taps[0] - taps[1], taps[0] + taps[1])


def _lowpass(angles: Array, last: float) -> Array:
    """Return the filter of a cascade, which undoes `_peel`."""
    taps: Array = np.sin([math.pi / 4 + last, math.pi / 4 - last])
    for angle in angles[::-1]:
        cos, sin, high = math.cos(angle), math.sin(angle), _highpass(taps)
        kept, delayed = cos * taps + sin * high, cos * high - sin * taps
        taps = cos * np.pad(kept, (0, 2)) - sin * np.pad(delayed, (2, 0))
    return taps


def _checked(h: ArrayLike) -> Array:
    taps = np.asarray(h)
    if taps.ndim != 1 or taps.size == 0 or taps.size % 2 or taps.dtype.kind not in "fiu":
        raise ValueError(
            f"h must be a real 1-D filter of even length, got {taps.dtype} of shape {taps.shape}"
        )
    _checks.integer("the length of h", taps.size, high=2 * _checks.MAX_STAGES + 2)
    taps = taps.astype(np.float64)
    error = abs(_defect(taps)).max()
    if not error <= _TOLERANCE:
        raise ValueError(
            f"h is not orthogonal to its even shifts with unit norm: the error is {error:.3g} and "
            f"its norm {np.linalg.norm(taps):.6g}; normalise it, or use design.orthogonalize, "
            "or a FIRBank for a biorthogonal pair"
        )
    return taps


def _highpass(taps: Array) -> Array:
    signs: Array = np.resize([-1.0, 1.0], len(taps))
    return taps[::-1] * signs


def _defect(taps: Array) -> Array:
    defect = np.correlate(taps, taps, "full")[len(taps) - 1 :: 2]
    defect[0] -= 1
    return defect


def _nearest_orthogonal(taps: Array, cutoff: float | None) -> Array:
    """Take Newton steps of least norm, with each equation scaled to matter equally."""
    size = len(taps)
    for _ in range(3):
        padded = np.pad(taps, size)
        lags = np.arange(0, size, 2)[:, None]
        jacobian = padded[size + np.arange(size) + lags] + padded[size + np.arange(size) - lags]
        scale = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-150)
        step = np.linalg.lstsq(jacobian / scale[:, None], _defect(taps) / scale, rcond=cutoff)[0]
        taps = taps - step
    return taps
