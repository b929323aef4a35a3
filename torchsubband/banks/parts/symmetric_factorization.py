"""Factoring a two-channel linear-phase pair, by Euclid's algorithm, into a learnable bank."""

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from ..base import Bank
from ..lifting import LiftingBank
from ..linear_phase import LinearPhaseBank

Array = NDArray[np.float64]


def factor_symmetric(lowpass: ArrayLike, highpass: ArrayLike) -> Bank:
    """Return a float64 bank with these analysis filters, which are padded as in PyWavelets."""
    pair = [np.trim_zeros(np.asarray(h, dtype=np.float64)) for h in (lowpass, highpass)]
    return _ladder(pair) if len(pair[0]) % 2 else _cascade(pair)


def _shorten(long: Array, short: Array, sign: float, least: int) -> tuple[list[float], Array]:
    """Cancel the ends of `long` by shifts of `short` until it has at most `least` taps.

    Return the weights of the shifts, outermost first, and what remains.
    """
    weights = []
    while len(long) > least:
        weights.append(long[0] / short[0])
        left = np.pad(short, (0, len(long) - len(short)))
        right = np.roll(left, len(long) - len(short))
        long = long - weights[-1] * (left + sign * right)
        long = long[2:-2] if len(long) > 3 else long[1:-1]
    return weights, long


def _ladder(pair: list[Array]) -> LiftingBank:
    """Odd lengths: symmetric steps lead all the way down to the two cosets."""
    steps: list[tuple[int, Array]] = []
    while len(pair[0]) + len(pair[1]) > 2:
        band = int(len(pair[1]) > len(pair[0]))
        weights, pair[band] = _shorten(pair[band], pair[1 - band], 1, len(pair[1 - band]))
        steps.insert(0, (band, np.array(weights)))
    gains = [float(h[0]) for h in pair]
    free = [taps * gains[1 - band] / gains[band] for band, taps in steps]
    sizes = [0] * (1 - steps[0][0]) + [2 * len(taps) for taps in free]
    # Two moments a side would use up both taps of the 5/3 pair and leave nothing to learn.
    zeros = (2 if sum(sizes) > 4 else 0, 2)
    signs = [1, int(np.sign(gains[0] * gains[1]))]
    bank = LiftingBank(2, len(sizes), sizes, zeros=zeros, signs=signs).double()
    bank.taps.data.copy_(torch.from_numpy(np.concatenate(free)))
    return bank


def _cascade(pair: list[Array]) -> LinearPhaseBank:
    """Even lengths: one antisymmetric step evens the lengths, and stages lead down to Haar."""
    band = int(len(pair[1]) > len(pair[0]))
    weights, pair[band] = _shorten(pair[band], pair[1 - band], -1, len(pair[1 - band]))
    low, high = pair
    gains: list[float] = []
    for stage in reversed(range(len(low) // 2)):
        # The right gain makes one branch end two taps early, and the other start two taps late.
        gains.insert(0, high[0] / low[0] * (1 if stage % 2 else -1))
        early, late = low + high / gains[0], low - high / gains[0]
        early, late = (early[:-2], late[2:]) if stage % 2 else (early[2:], late[:-2])
        low, high = (early + late) / 2, (early - late) / 2
    overhang = [len(weights) * (band == k) for k in (0, 1)]
    signs = np.sign(gains).astype(int).tolist()
    bank = LinearPhaseBank(
        2, len(gains) - 1, signs=[1, signs[-1]], stage_signs=signs[:-1], overhang=overhang
    ).double()
    logs = torch.from_numpy(np.log(np.abs(gains)))
    bank.log_gains.data.copy_(logs[:-1].view(-1, 1, 1))
    bank.block_log_gains.data.copy_(logs[-1:])
    bank.overhang_taps.data.copy_(-torch.tensor(weights[::-1], dtype=torch.float64))
    return bank
