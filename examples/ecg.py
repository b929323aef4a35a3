"""Clean an electrocardiogram as it arrives, and find its beats in the scalogram.

The recording that comes with PyWavelets gets white noise. A pyramid takes it in small chunks,
drops the details that are no larger than the noise, and returns it a few samples late. A beat is
then a peak of the continuous transform's energy at the scales of the QRS complex.

    python examples/ecg.py [--noise 10] [--chunk 32] [--output ecg.png]
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pywt
import torch
from matplotlib.figure import Figure
from scipy import signal
from torch import Tensor

import torchsubband as tsb

# In units of the noise: about the largest of a thousand normal samples.
THRESHOLD = 3.6
QRS_SCALES = (12, 40)


def clean(pyramid: tsb.Pyramid, chunks: Sequence[Tensor], noise: float) -> Iterator[Tensor]:
    """Yield the samples that each chunk completes."""
    analysis = synthesis = None
    for number, chunk in enumerate(chunks, 1):
        final = number == len(chunks)
        c, analysis = pyramid.stream(chunk, analysis, final)
        c = c.map(lambda band: band * (band.abs() > THRESHOLD * noise), low=False)
        samples, synthesis = pyramid.inverse_stream(c, synthesis, final)
        yield samples


def find_beats(cwt: tsb.ContinuousWavelet, x: Tensor) -> list[int]:
    in_qrs = (cwt.scales > QRS_SCALES[0]) & (cwt.scales < QRS_SCALES[1])
    energy = cwt(x).details[0][in_qrs].abs().square().sum(0).numpy()
    return list(map(int, signal.find_peaks(energy, height=energy.max() / 4, distance=100)[0]))


def draw(cwt: tsb.ContinuousWavelet, noisy: Tensor, cleaned: Tensor, beats: list[int]) -> Figure:
    figure = Figure((9, 5.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.plot(noisy, color="#c4c8ce", linewidth=0.8, label="noisy")
    above.plot(cleaned, color="#1f6fb2", label="streamed")
    above.plot(beats, [cleaned.max() + 30] * len(beats), "v", color="#e0702b", label="beats")
    above.legend(frameon=False, loc="upper left")
    above.spines[["top", "right"]].set_visible(False)
    return tsb.plot.scalogram(cwt, cleaned, floor=40, ax=below)


def main(argv: Sequence[str] | None = None) -> dict[str, Any]:
    """Print and return the SNR before and after, and the samples at which the heart beats."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--noise", type=float, default=10.0, help="its standard deviation")
    parser.add_argument("--chunk", type=int, default=32, help="samples that arrive at a time")
    parser.add_argument("--output", help="an image file for the signals and the scalogram")
    options = parser.parse_args(argv)
    if options.chunk < 1 or not options.noise > 0:
        parser.error("--chunk and --noise must be positive")
    ecg = torch.from_numpy(pywt.data.ecg()).float()
    # A stream starts from zeros, so an offset would be a step.
    ecg -= ecg.median()
    noisy = ecg + options.noise * torch.randn(len(ecg), generator=torch.Generator().manual_seed(0))
    pyramid = tsb.Pyramid("sym4", levels=4, ndim=1)
    cleaned = torch.cat(list(clean(pyramid, noisy.split(options.chunk), options.noise)))
    cwt = tsb.ContinuousWavelet(np.geomspace(4, 200, 64), bandwidth=0.5)
    beats = find_beats(cwt, cleaned)
    before, after = (float(20 * (ecg.norm() / (x - ecg).norm()).log10()) for x in (noisy, cleaned))
    print(f"SNR {before:.1f} dB, and {after:.1f} dB after a delay of {pyramid.latency} samples")
    print("Beats at samples", *beats)
    if options.output:
        draw(cwt, noisy, cleaned, beats).savefig(options.output, dpi=110)
    return {"noisy": before, "cleaned": after, "beats": beats}


if __name__ == "__main__":
    main()
