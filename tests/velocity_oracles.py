"""The velocity filter from its definition, on whole complex spectra, and its test signals."""

import functools
import itertools

import numpy as np
import torch
from scipy.optimize import fsolve, minimize_scalar

import torchsubband as tsb


def bandwidth_of(radius):
    half_width = 2 * np.arcsin((1 - radius) * np.sqrt(np.sqrt(2) - 1) / (2 * np.sqrt(radius)))
    return torch.tensor(half_width / np.pi)


def omegas(size):
    return 2 * np.pi * np.fft.fftfreq(size[0])[:, None], 2 * np.pi * np.fft.fftfreq(size[1])


def recurse(spectra, centre, r):
    pole, first, second, frames = r * np.exp(1j * centre), 0, 0, []
    for spectrum in spectra:
        first = (1 - r) * spectrum + pole * first
        second = (1 - r) * first + pole * second
        frames.append(second)
    return np.array(frames)


def plain(x, velocity, r):
    down, across = omegas(x.shape[1:])
    centre = -(velocity[0] * down + velocity[1] * across)
    return np.fft.ifft2(recurse(np.fft.fft2(x), centre, r)).real


def with_dwt(x, velocity, r, responses, mode, levels=1):
    """`responses(n)` gives an orthogonal pair of filters at the n bins of a DFT."""
    height, width = x.shape[1:]
    spectra, result = np.fft.fft2(x), 0
    cells = list(itertools.product((0, 1), repeat=2))
    sides = [
        (w / 2, w / 2 - np.where(w >= 0, np.pi, -np.pi)) for w in omegas((height // 2, width // 2))
    ]
    for band in cells:
        h = np.outer(responses(height)[band[0]], responses(width)[band[1]])
        folded = (spectra * h).reshape(-1, 2, height // 2, 2, width // 2).mean((1, 3))
        if band == (0, 0) and levels > 1:
            low, slower = np.fft.ifft2(folded).real, np.divide(velocity, 2)
            folded = np.fft.fft2(with_dwt(low, slower, r, responses, mode, levels - 1))
        elif band == (0, 0) or mode in "ABR":
            tuned = {"A": cells, "R": [band]}.get(mode, [(0, 0)])
            centres = [-velocity[0] * sides[0][i] - velocity[1] * sides[1][j] for i, j in tuned]
            folded = sum(recurse(folded, centre, r) for centre in centres)
        elif mode == "D":
            continue
        result = result + np.tile(folded, (1, 2, 2)) * h.conj()
    return np.fft.ifft2(result).real


def spot(sigma, start, velocity, frames=96, size=(64, 64)):
    down, across = omegas(size)
    spectrum = (
        np.exp(-(sigma**2) * (down**2 + across**2) / 2) * (down != -np.pi) * (across != -np.pi)
    )
    t = np.arange(frames)[:, None, None]
    phase = down * (start[0] + velocity[0] * t) + across * (start[1] + velocity[1] * t)
    return torch.from_numpy(np.fft.ifft2(spectrum / spectrum.mean() * np.exp(-1j * phase)).real)


ODD = np.arange(1, 20, 2)


def power(p, omega):
    return 1 + 2 * np.cos(np.multiply.outer(omega, ODD)) @ p


def _halfband(angles):
    """The power response with eight zeros at π and a double zero at each angle."""
    phases = np.outer(angles, ODD)
    flat = [(ODD / 19) ** (2 * k) for k in range(4)]
    rows = np.vstack([*flat, np.cos(phases), ODD * np.sin(phases)])
    return np.linalg.solve(rows, [0.5, 0, 0, 0, -0.5, -0.5, -0.5, 0, 0, 0])


@functools.cache
def prototype(edge=0.6):
    """Return the 20 taps with an equiripple stopband, the angles of its zeros, and its level."""

    def ripple(angles):
        p = _halfband(angles)
        lobes = itertools.pairwise([*angles, np.pi])
        peaks = [minimize_scalar(lambda w: -power(p, w), bounds=lobe).fun for lobe in lobes]
        return np.log(-np.array(peaks) / power(p, edge * np.pi))

    angles = fsolve(ripple, np.pi * (edge + (1 - edge) * np.array([0.03, 0.2, 0.45])))
    p = _halfband(angles)
    product = np.zeros(39)
    product[19], product[19 + ODD], product[19 - ODD] = 1, p, p
    inner = sorted(np.roots(product), key=abs)[:9]
    taps = np.poly([*inner, *np.exp(1j * angles), *np.exp(-1j * angles), -1, -1, -1, -1]).real
    return taps * np.sqrt(2) / taps.sum(), angles / np.pi, 10 * np.log10(power(p, edge * np.pi) / 2)


def bank_of(lowpass):
    """The bank that correlates with `lowpass` from n = 0, and with its alternating flip."""
    highpass = (-1) ** np.arange(len(lowpass)) * lowpass[::-1]
    synthesis = tsb.Filters(np.stack([lowpass, highpass]), origin=0)
    return tsb.FIRBank(2, synthesis.reversed())
