"""How much a filter lets through where it should not."""

import math

import torch
from torch import Tensor

from .._static import table
from ..banks.cosine import CosineBank
from ..banks.parts.names import BankLike, load_bank
from ..filters import Filters
from ..lattice.integer import Matrix
from . import regions
from .common import Side, autocorrelation, power, side_filters, unit_taps
from .regions import Centers, Mask, Region


def stopband_energy(
    bank: BankLike,
    edge: float | None = None,
    *,
    centers: Centers | None = None,
    mask: Mask | None = None,
    side: Side = "analysis",
) -> float:
    """Return the share of the lowpass filter's energy that lies in its stopband.

    In 1-D that is `(1/π)∫|H|²` from `edge`·π to π, with `Σh² = 1`. `losses.Stopband` describes
    the region on other lattices, `centers` and `mask`. If each band has a stopband, the result
    is their mean.

    >>> round(tsb.metrics.stopband_energy("db4", 0.7), 5)
    0.00289
    """
    found, filters = side_filters(bank, side)
    return float(energy(filters, found.lattice.rows, regions.region(edge, centers, mask)))


def stopband_attenuation(
    bank: BankLike,
    edge: float | None = None,
    *,
    centers: Centers | None = None,
    mask: Mask | None = None,
    side: Side = "analysis",
) -> float:
    """Return how far the stopband's peak lies below √M, in dB, for filters with `Σh² = 1`.

    A frame's lowpass reaches √M with less energy, and is measured at its own. The arguments are
    those of `stopband_energy`.

    >>> round(tsb.metrics.stopband_attenuation("db4", 0.7), 2)
    14.32
    """
    found, filters = side_filters(bank, side)
    peak = powers(filters, found.lattice.rows, regions.region(edge, centers, mask)).max()
    if found.bands > found.lattice.bands:
        peak = peak * filters.taps[0].square().sum()
    return float(10 * (math.log10(found.lattice.bands) - peak.log10()))


def prototype_attenuation(bank: BankLike) -> float:
    """Return how far a `CosineBank`'s prototype lies below its DC gain from π/M on, in dB.

    Beyond that edge a band overlaps others than its two neighbours.

    >>> round(tsb.metrics.prototype_attenuation(tsb.CosineBank(32)), 1)
    9.5
    """
    found = load_bank(bank)
    if not isinstance(found, CosineBank):
        raise TypeError(
            f"only a CosineBank has a prototype, got {type(found).__name__}; "
            "use stopband_attenuation"
        )
    taps = found.prototype().detach().cpu().double()
    if not taps.isfinite().all():
        raise ValueError("the angles of this CosineBank hold NaN or infinity")
    # With 64 points a side lobe a peak is missed by under 0.01 dB, and the edge is on the grid.
    gains = torch.fft.rfft(taps, 64 * len(taps)).abs()
    return float(20 * (gains[0] / gains[64 * found.overlap :].max()).log10())


def energy(filters: Filters, matrix: Matrix, stopband: Region) -> Tensor:
    like, matrix = filters.taps, regions.passband_lattice(matrix, filters.bands)
    arguments = (stopband, matrix, filters.bands, filters.shape)
    kernel = table(regions.energy_kernel, arguments, like.dtype, like.device)
    taps = filters.taps[: len(kernel)]
    inside = (autocorrelation(taps) * kernel).flatten(1).sum(1)
    return (inside / taps.square().flatten(1).sum(1)).mean()


def energy_residuals(filters: Filters, matrix: Matrix, stopband: Region) -> Tensor:
    """Return numbers whose squares add up to `energy`."""
    like, matrix = filters.taps, regions.passband_lattice(matrix, filters.bands)
    arguments = (stopband, matrix, filters.bands, filters._structure())
    roots = table(regions.energy_root, arguments, like.dtype, like.device)
    residuals = roots @ unit_taps(filters[: len(roots)]).unsqueeze(2)
    return residuals.flatten() / math.sqrt(len(roots))


def powers(filters: Filters, matrix: Matrix, stopband: Region) -> Tensor:
    """Return the weighted `|H|²` of unit-norm filters, at points all over the stopband."""
    dtype, device = filters.taps.dtype, filters.taps.device
    matrix = regions.passband_lattice(matrix, filters.bands)
    arguments = (stopband, matrix, filters.bands, filters.shape)
    weights = table(regions.peak_weights, arguments, dtype, device)
    waves = table(regions.edge_waves, (stopband, matrix, filters._structure()), dtype, device)
    filters = filters[: len(weights)]
    inside = (weights * power(filters.spectrum(weights.shape[1:]))).flatten(1)
    inside = inside / filters.taps.square().flatten(1).sum(1, keepdim=True)
    return torch.cat([inside.flatten(), (waves @ unit_taps(filters)[0]).square().sum(0)])
