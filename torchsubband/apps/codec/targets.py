"""The file that meets each kind of target: no loss, a rate, or a PSNR."""

import math
from collections.abc import Callable

import numpy as np
from torch import Tensor

from . import rate, stream
from .model import MAX_MAGNITUDE

DEFAULT_BPP = 0.5
SMALLER_BANK = 'store the bank as "compact", or as a "digest" and give it to the decoder'

# Without a target, an icon gets this many bytes of coefficients rather than none.
_LEAST_BYTES = 128
# From this many pixels and bytes on, a sample foretells the step, and one pass is usually enough.
_FORECAST, _FORECAST_BYTES = 1_500_000, 2**13
# The share of the budget that this pass aims at, and the least that will do.
_AIM, _FULL = 0.996, 0.985
# Squared errors of this many 16-bit samples add up exactly in float64.
_CHUNK = 2**16


def exactly(encoder: stream.Encoder) -> bytes:
    """Return a lossless file."""
    layer, bands = encoder.layers[0], encoder.bands[0]
    # A bank with a wild gain overflows, which must show now and not when the original is gone.
    fits = rate.largest(bands) < MAX_MAGNITUDE // 4
    if not fits or squared_error(encoder.parts[0], layer.synthesize(bands, 1.0)):
        raise ValueError("the bank's integers overflow on this image; use fewer levels, or the 5/3")
    return encoder.write(0)[0]


def at_rate(encoder: stream.Encoder, bpp: float | None, report: Callable[[int], object]) -> bytes:
    """Return a file of at most `bpp` bits a pixel."""

    def attempt(step: int) -> rate.Trial:
        data = encoder.write(step)[0]
        report(len(data))
        return rate.Trial(data, len(data))

    search, pixels = rate.Search(encoder.bands[0], attempt), encoder.parts[0][0].numel()
    least = len(attempt(search.coarsest).data)
    budget = math.floor(min(DEFAULT_BPP if bpp is None else bpp, 2**30) * pixels / 8)
    if bpp is None:
        budget = max(budget, least + max(budget // 2, _LEAST_BYTES))
    elif least > budget:
        bank = len(encoder.header.bank)
        causes = [
            ("exact alpha", len(encoder.layers) > 1),
            (f"embedded bank ({bank:,} bytes)", bank > 64),
            ("colour profile", bool(encoder.header.profile)),
        ]
        parts = " and ".join(["header", *(name for name, present in causes if present)])
        raise ValueError(
            f"bpp={bpp:g} allows {budget} bytes for this image, but its {parts} alone would take "
            f"{least}; raise bpp above {8 * least / pixels:.3g}, or set psnr instead"
            + (f", or {SMALLER_BANK}" if bank > 64 else "")
        )
    if pixels >= _FORECAST and budget - least >= _FORECAST_BYTES:
        aim = _AIM * budget - least
        step, plan = search.forecast(aim, encoder.layers[0].size, encoder.pilot)
        data = encoder.write(step, plan=plan)[0]
        report(len(data))
        if _FULL * budget <= len(data) <= budget:
            return data
    return search.for_size(budget, least)


def at_psnr(
    encoder: stream.Encoder, psnr: float, peak: float, report: Callable[[int], object]
) -> bytes:
    """Return a file of at least this PSNR."""

    def attempt(step: int) -> rate.Trial:
        data, restored = encoder.write(step, keep=True)
        report(len(data))
        decoded = encoder.layers[0].synthesize(restored, rate.step_of(step))
        return rate.Trial(data, squared_error(pixels, decoded))

    pixels = encoder.parts[0]
    energy = pixels.numel() * float(peak) ** 2
    limit = energy * 10 ** (-psnr / 10)
    trial = rate.Search(encoder.bands[0], attempt).for_error(limit)
    if trial.amount > limit:
        raise ValueError(
            f"psnr={psnr:g} is out of this bank's reach, which ends at "
            f"{10 * math.log10(energy / trial.amount):.1f} dB; ask for less, or for lossless"
        )
    return trial.data


def squared_error(first: Tensor, second: Tensor) -> int:
    """Return the exact sum of squared differences."""
    total, chunks = 0, [each.cpu().flatten().split(_CHUNK) for each in (first, second)]
    for a, b in zip(*chunks, strict=True):
        difference = a.numpy().astype(np.float64) - b.numpy()
        total += int(difference @ difference)
    return total
