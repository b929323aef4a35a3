"""Two classical tight frames of three bands, from their defining equations."""

import math

import numpy as np
from numpy.polynomial import polynomial

from ... import _checks
from ...banks import TightFrame
from ...banks.parts.frame_factorization import factor_frame


def ron_shen(lattice: int = 2) -> TightFrame:
    """Return Ron and Shen's piecewise linear framelets, on lattice 2, or undecimated on 1.

    The filters are `[1, 2, 1]/4`, `√2·[1, 0, −1]/4` and `[−1, 2, −1]/4`, times √M.

    >>> (4 * tsb.design.ron_shen(1).analysis_filters().taps[0]).round().tolist()
    [1.0, 2.0, 1.0]
    """
    gain, root = math.sqrt(_checks.integer("lattice", lattice, 1, 2)) / 4, math.sqrt(2)
    taps = gain * np.array([[1, 2, 1], [root, 0, -root], [-1, 2, -1]])
    return TightFrame.from_filters(taps, lattice)


def double_density() -> TightFrame:
    """Return Selesnick's double-density frame of 6 taps, on lattice 2.

    Its lowpass is the minimum-phase factor of `2·cos⁸(ω/2)·(1 + 4·sin²(ω/2))`, and its wavelets
    have two vanishing moments.

    >>> round(tsb.metrics.aliasing(tsb.design.double_density()), 6)
    0.228176
    """
    low = polynomial.polymul(polynomial.polypow([1, 1], 4), [1, (math.sqrt(5) - 3) / 2])[::-1]
    low = math.sqrt(2) * low / low.sum()
    # The lowpass's two phases and a second difference make a vector of unit norm at all
    # frequencies. The rest of the orthogonal matrix that it starts holds the wavelets' phases.
    third = math.sqrt((1 - low @ low) / 6) * np.array([1, -2, 1])
    start, stages = factor_frame(np.column_stack([low.reshape(3, 2), third])[..., None])
    blocks = np.column_stack([start, np.linalg.svd(start)[0][:, 1:]])[None]
    for basis, _ in stages:
        moved, zero = basis[:, :1] @ basis[:, :1].T @ blocks, np.zeros((1, 3, 3))
        blocks = np.concatenate([blocks - moved, zero]) + np.concatenate([zero, moved])
    taps = blocks[:, :2].reshape(6, 3).T[:, ::-1].copy()
    # Any rotation of the wavelets will do. His makes the last one a tap shorter.
    a, b = taps[1:, -1] / np.linalg.norm(taps[1:, -1])
    taps[1:] = np.array([[a, b], [-b, a]]) @ taps[1:]
    taps[1:] *= -np.sign(taps[1:, :1])
    return TightFrame.from_filters(taps, 2)
