"""Where the bands of a pyramid lie in frequency, and which of them are neighbours."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ... import _checks
from ...banks import Bank
from ...filters import Filters

Index = NDArray[np.intp]
Floats = NDArray[np.float64]

OFFSET_BITS = 16

_UNITS = 256
_UNITS_PER_SAMPLE = 10
_TORUS = 64


class Spectra(NamedTuple):
    """What a pyramid's synthesis filters say of its bands, for each level from coarse to fine.

    Attributes:
        norms: The norm of each band's equivalent filter, `(M,)`.
        centres: For each detail band the means of r·cos 2θ, r·sin 2θ and r under its power
            spectrum, `(M − 1, 3)`, where r = 256 at π. With more than four bands, two more
            columns give where in the block the filter's energy lies, in tenths of a sample.
    """

    norms: list[Floats]
    centres: list[Floats]


@dataclasses.dataclass(frozen=True, eq=False)
class Neighbours:
    """The bands of one level in the order of coding. Indices count in that order.

    Attributes:
        order: The number of each band in its bank.
        groups: Runs of bands of about one frequency.
        earlier: For each band the 16 nearest of those coded before it, repeated if there are fewer.
        aligned: Likewise the 8 whose direction is nearest.
        around: The 6 nearest other bands, earlier or not.
        parent: The band of the next coarser level with the nearest direction.
        slant: The mean of cos 2θ in units of 1/64: positive where stripes run along rows.
        tilt: Likewise of sin 2θ.
        radius: The mean frequency, with 256 at π.
    """

    order: Index
    groups: list[slice]
    earlier: Index
    aligned: Index
    around: Index
    parent: Index
    slant: Index
    tilt: Index
    radius: Index


def measure(banks: Sequence[Bank]) -> Spectra:
    """Return the spectra of a pyramid with these banks, which are listed finest first."""
    with torch.no_grad():
        filters = {bank: bank.synthesis_filters() for bank in dict.fromkeys(banks)}
        powers = {bank: _power(each) for bank, each in filters.items()}
    axis = np.fft.fftfreq(_TORUS)
    rows, columns = np.meshgrid(axis, axis, indexing="ij")
    radius, angle = 2 * _UNITS * np.hypot(rows, columns), 2 * np.arctan2(columns, rows)
    moments = np.stack([radius * np.cos(angle), radius * np.sin(angle), radius], -1)
    lags = np.rint(_TORUS * np.stack([rows, columns], -1)).astype(np.int64)
    norms, centres, weight = [], [], np.ones((_TORUS, _TORUS))
    for bank in banks:
        power = powers[bank]
        norms.append(np.sqrt(np.abs(np.tensordot(power, weight)) / _TORUS**2))
        if not (np.isfinite(norms[-1]) & (norms[-1] > 0)).all():
            raise ValueError("the bank has a synthesis filter that is zero or not finite")
        centres.append(np.tensordot(power[1:], moments) / power[1:].sum((1, 2))[:, None])
        if len(power) > 4:
            # Trained bands of one frequency may share a block out between them.
            centres[-1] = np.hstack([centres[-1], _UNITS_PER_SAMPLE * _places(filters[bank])[1:]])
        # The next level sees the lowpass so far through its autocorrelation on the lattice.
        correlation = np.fft.ifft2(weight * power[0]).real
        sites = lags @ np.array(bank.lattice.rows).T
        inside = np.abs(sites).max(-1) < _TORUS // 2
        weight = np.fft.fft2(correlation[tuple((sites % _TORUS).T)].T * inside).real
    return Spectra(norms[::-1], centres[::-1])


def safest_offset(centres: Sequence[Floats]) -> int:
    """Return the offset that keeps every centre farthest from a whole number.

    Centres are floats, but contexts must be the same everywhere. After this offset, each of n
    values is about 1/2n or more from where `floor` jumps, far beyond any rounding error.
    """
    fractions = np.sort(np.concatenate([level.ravel() for level in centres]) % 1)
    gaps = np.diff(fractions, append=fractions[0] + 1)
    middle = fractions[gaps.argmax()] + gaps.max() / 2
    return int(round(-middle * 2**OFFSET_BITS) % 2**OFFSET_BITS)


def find_neighbours(centres: Sequence[Floats], offset: int, singly: bool) -> list[Neighbours]:
    """Return the neighbours on each level. After the first rounding, all is integer.

    Args:
        singly: Whether bands are coded one by one, rather than a group at once.
    """
    levels: list[Neighbours] = []
    coarser = np.zeros((1, 2), np.int64)
    for level in centres:
        points = np.floor(level + offset / 2**OFFSET_BITS).astype(np.int64)
        order = np.argsort(points[:, 2], kind="stable")
        points, groups = points[order], _groups(len(order))
        direction = 64 * points[:, :2] // np.maximum(points[:, 2:3], 1)
        distance, turn = _distances(points, points), _distances(direction, direction)
        runs = [slice(i, i + 1) for i in range(len(order))] if singly else groups
        earlier, aligned = (
            np.concatenate([_nearest(cost[run, : run.start or 1], count) for run in runs])
            for cost, count in ((distance, 16), (256 * turn + distance, 8))
        )
        around = _nearest(distance, 7)[:, 1:]
        # Of two parents with one direction, the higher frequency is the nearer.
        parent = (_distances(direction, coarser) - 32 * np.arange(len(coarser))).argmin(1)
        shape = (direction[:, 0], direction[:, 1], points[:, 2])
        levels.append(Neighbours(order, groups, earlier, aligned, around, parent, *shape))
        coarser = direction
    return levels


def _places(filters: Filters) -> Floats:
    energy = np.square(filters.taps.numpy(force=True)).reshape(filters.bands, -1)
    return np.asarray(energy @ filters.positions.flatten(0, 1).numpy() / energy.sum(1)[:, None])


def _power(filters: Filters) -> Floats:
    # Sampling the spectrum of a longer filter would alias its autocorrelation.
    size = [_TORUS * math.ceil(n / _TORUS) for n in filters.shape]
    _checks.tap_count("the spectra of this bank", filters.bands * math.prod(size))
    spectrum = filters.spectrum(size)
    power = spectrum.real.square() + spectrum.imag.square()
    cells = power.numpy().reshape(len(power), _TORUS, size[0] // _TORUS, _TORUS, -1)
    return np.asarray(cells.mean((2, 4)))


def _groups(bands: int) -> list[slice]:
    """Groups grow as rings in frequency do, so M bands need about 2√M of them."""
    stops = itertools.accumulate(max(1, (i + 1) // 2) for i in itertools.count())
    edges = [0, *itertools.takewhile(lambda stop: stop < bands, stops), bands]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _distances(first: NDArray[np.int64], second: NDArray[np.int64]) -> NDArray[np.int64]:
    squares: NDArray[np.int64] = np.square(first[:, None] - second).sum(-1)
    return squares


def _nearest(cost: NDArray[np.int64], count: int) -> Index:
    return np.argsort(cost, axis=1, kind="stable")[:, np.arange(count) % cost.shape[1]]


# The lowpass band, as a level of its own.
ALONE = find_neighbours([np.zeros((1, 3))], 0, singly=True)[0]
