"""The entropy test: how well a pyramid compacts real data, apart from any coder."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .. import _checks
from ..banks import Bank
from ..transforms import Pyramid, Subbands
from .common import Measured, Side, as_module
from .gain import _variances

# Rounding up only from 0.65 widens the bin of zero, as coders do at low rates.
_ROUNDING = 0.35
_BISECTIONS = 24
_FINEST_STEP = 2.0**-24


@torch.no_grad()
def psnr_at_entropy(
    pyramid: Measured, x: Tensor, *, rate: float = 0.5, peak: float = 255.0, offset: float = 128.0
) -> float:
    """Return the PSNR in dB of `x`, quantised in a `Pyramid` to an entropy of `rate` bits a sample.

    Each band of `x − offset` is scaled by the norm of its synthesis filter and quantised as
    `q = sign(c)·⌊|c|/Δ + 0.35⌋`. The one step Δ is bisected until the entropies of the bands'
    histograms add up to the rate. The histograms cost nothing, which favours many small bands.

    Args:
        pyramid: A pyramid with periodization, or the name or path of one.
        x: Real `(..., *size)`. Each signal has its own step, and the result is their mean PSNR.

    >>> import pywt
    >>> image = torch.from_numpy(pywt.data.camera())
    >>> round(tsb.metrics.psnr_at_entropy(tsb.Pyramid("bior4.4", 5, ndim=2), image), 1)
    32.4
    """
    transform = as_module(pyramid)
    if not isinstance(transform, Pyramid):
        raise TypeError(
            f"the entropy test needs a Pyramid, got {type(transform).__name__}; "
            "wrap a bank as Pyramid(bank, levels)"
        )
    if transform.mode != "periodization" or transform.dim is not None:
        raise ValueError(
            'the entropy test needs mode="periodization" on the last axes, '
            f"got mode={transform.mode!r} and dim={transform.dim}"
        )
    rate, peak, offset = (
        _checks.number("rate", rate, 0),
        _checks.number("peak", peak, 0),
        _checks.number("offset", offset),
    )
    _checks.tensor(x)
    if x.ndim < transform.ndim or not x.numel() or x.is_complex():
        raise ValueError(
            f"x must be real, with at least {transform.ndim} axes and none empty, "
            f"got {x.dtype} of shape {tuple(x.shape)}"
        )
    signals = x.double().reshape(-1, *x.shape[-transform.ndim :]) - offset
    if not signals.isfinite().all():
        raise ValueError("x holds NaN or infinity")
    norms = band_norms(transform.level_banks(), "synthesis")
    errors = torch.stack([_error(transform, norms, signal, rate) for signal in signals])
    return float((20 * math.log10(peak) - 10 * errors.log10()).mean())


def band_norms(banks: Sequence[Bank], side: Side) -> Subbands:
    """Return the norm of each band's equivalent filter, shaped to broadcast against the band."""
    own = {
        bank: bank.analysis_filters() if side == "analysis" else bank.synthesis_filters()
        for bank in dict.fromkeys(banks)
    }
    matrices = [bank.lattice.rows for bank in banks]
    squares = _variances([own[bank] for bank in banks], matrices, 0.0, "separable")
    norms = [square.sqrt().view(-1, *[1] * len(matrices[0])) for square in squares]
    return Subbands(norms[-1][0], [norm[1:] for norm in norms])


def _error(pyramid: Pyramid, norms: Subbands, x: Tensor, rate: float) -> Tensor:
    """Return the mean squared error at the finest step whose entropy is within the rate."""
    c = pyramid(x).map(lambda band, norm: band * norm.to(band), norms)
    # Quantising keeps the order, so in a sorted band each bin is one run.
    rows = [band.flatten(1).sort().values for band in (c.low.unsqueeze(0), *c.details)]
    coarse = 2 * max(float(band.abs().max()) for band in rows) or 1.0
    fine = coarse * _FINEST_STEP
    for _ in range(_BISECTIONS):
        step = math.sqrt(fine) * math.sqrt(coarse)
        bits = sum(_bits(_quantize(band, step)) for band in rows)
        fine, coarse = (step, coarse) if bits > rate * x.numel() else (fine, step)
    c = c.map(lambda band, norm: _quantize(band, coarse) * coarse / norm.to(band), norms)
    return (pyramid.inverse(c) - x).square().mean()


def _quantize(c: Tensor, step: float) -> Tensor:
    return (c.abs() / step + _ROUNDING).floor().copysign(c)


def _bits(rows: Tensor) -> float:
    """Return the first-order entropy of all the sorted rows, each with its own histogram."""
    starts = torch.ones_like(rows, dtype=torch.bool)
    starts[:, 1:] = rows[:, 1:] != rows[:, :-1]
    places = starts.flatten().nonzero().squeeze(1)
    counts = places.diff(append=places.new_tensor([rows.numel()])).double()
    return float((counts * (rows.shape[1] / counts).log2()).sum())
