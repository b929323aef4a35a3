"""The figures of merit of a q-shift bank, in the 1-D dual tree that it makes."""

import math

import torch
from torch import Tensor

from .. import _checks
from ..banks import Bank
from ..banks.parts.names import BankLike
from ..transforms.dual_tree.banks import first_bank, first_taps, qshift_bank, qshift_taps

_DEEPEST = 12


@torch.no_grad()
def analyticity(bank: BankLike, *, level: int = 4, first: BankLike = "bior4.4") -> float:
    """Return, in dB, the share of a complex wavelet's energy on its weaker half of the spectrum.

    The wavelet is that of `level` in `DualTree(bank, first=first)`. Lower is better.

    >>> round(tsb.metrics.analyticity("qshift-14"))
    -40
    """
    return float(figures(qshift_bank(bank), first_bank(first), _checked(level))[0])


@torch.no_grad()
def shift_variance(bank: BankLike, *, level: int = 4, first: BankLike = "bior4.4") -> float:
    """Return, in dB, the aliasing of one level of `DualTree(bank, first=first)`. Lower is better.

    Keep only the details of `level` and invert. The responses to impulses at all positions, each
    shifted back, deviate from their mean. This is the energy of that deviation over the mean's.

    >>> round(tsb.metrics.shift_variance("qshift-14"))
    -25
    """
    return float(figures(qshift_bank(bank), first_bank(first), _checked(level))[1])


def figures(bank: Bank, first: Bank, level: int) -> Tensor:
    """Return both figures, differentiably."""
    own, other = first.analysis_filters(), first.synthesis_filters()
    sides = torch.stack([first_taps(own, other)[0], first_taps(other, own)[0]])
    return tap_figures(bank.analysis_filters().taps[0], sides, level)


def tap_figures(lowpass: Tensor, sides: Tensor, level: int) -> Tensor:
    """Return both figures for a q-shift lowpass and the first level's two, `(2, length)`."""
    period, device = 2**level, lowpass.device
    length = (len(lowpass) - 1) * (period - 2) + 1 + sides.shape[1]
    size = 1 << (2 * length).bit_length()
    bins = torch.arange(size, device=device)
    low, high = torch.fft.fft(qshift_taps(lowpass), size)
    # One tree's filter from the input, on each side; the other tree's is its reverse.
    spectra = torch.fft.fft(sides, size) * high[bins * (period // 2) % size]
    for j in range(1, level - 1):
        spectra = spectra * low[bins * 2**j % size]
    own = torch.fft.ifft(spectra * spectra.conj()).real
    crossed = torch.fft.ifft(spectra * spectra).real.roll(1 - length, 1)
    lags = torch.where(2 * bins < size, bins, bins - size)
    hilbert = (lags % 2) / lags.where(lags != 0, 1).to(own.dtype)
    leak = 0.5 - (crossed[0] * hilbert).sum().abs() / (math.pi * own[0, 0])
    product = own[0] * own[1] + crossed[0] * crossed[1]
    aliases = period * product[::period].sum() / product.sum() - 1
    return 10 * torch.stack([leak, aliases]).log10()


def _checked(level: int) -> int:
    return _checks.integer("level", level, 2, _DEEPEST)
