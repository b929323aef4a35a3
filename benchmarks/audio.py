"""Cosine banks against the STFT and the vocoders' convolution, `cwt` against PyWavelets, streams.

python -m benchmarks.audio [--hour]

Times are the CPU time of one thread, each the best of several turns.
"""

import argparse
import functools
import resource
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pywt
import torch
from torch import Tensor
from torch.nn import functional

import torchsubband as tsb
from torchsubband.compat import ptwt

from .timing import markdown

SHAPES = ((1, 2**16), (1, 441_000), (16, 2**16))
SCALES = np.arange(1, 65)


def compare(case: str, ours: Callable[[], Any], *theirs: Callable[[], Any]) -> list[str]:
    """Return a row with our time in ms, the quickest of theirs, and the ratio."""
    best = [float("inf")] * (1 + len(theirs))
    for _ in range(3):
        for i, run in enumerate((ours, *theirs)):
            for _ in range(2):
                start = time.process_time()
                run()
                best[i] = min(best[i], 1e3 * (time.process_time() - start))
    return [case, f"{best[0]:.2f}", f"{min(best[1:]):.2f}", f"{min(best[1:]) / best[0]:.1f}×"]


def round_trip(bank: tsb.Bank, x: Tensor) -> Tensor:
    return bank.inverse(bank(x), x.shape)


def stft_round_trip(window: Tensor, x: Tensor) -> Tensor:
    size, hop = len(window), len(window) // 2
    spectra = torch.stft(x, size, hop, window=window, return_complex=True)
    return torch.istft(spectra, size, hop, window=window, length=x.shape[-1])


def convolution_round_trip(taps: Tensor, x: Tensor) -> Tensor:
    y = functional.conv1d(x.unsqueeze(1), taps, stride=len(taps))
    return functional.conv_transpose1d(y, taps, stride=len(taps))


def speeds() -> Iterator[list[str]]:
    mdct, selective = tsb.CosineBank(1024), tsb.load("cosine-16x512")
    taps = selective.synthesis_filters().taps.float().unsqueeze(1)
    rivals = {
        "MDCT 1024 against stft": (mdct, stft_round_trip, torch.hann_window(2048)),
        "16×512 against conv1d": (selective, convolution_round_trip, taps),
    }
    for name, (bank, rival, weights) in rivals.items():
        for x in map(torch.randn, SHAPES):
            ours, theirs = (
                functools.partial(round_trip, bank, x),
                functools.partial(rival, weights, x),
            )
            yield compare(f"{name}, {x.shape[0]}×{x.shape[1]}", ours, theirs)
    for wavelet in ("morl", "cmor1.5-1.0"):
        for size in (1024, 16_384):
            x = torch.randn(size, dtype=torch.float64)
            reference = functools.partial(pywt.cwt, x.numpy(), SCALES, wavelet)
            yield compare(
                f"cwt against PyWavelets, {wavelet}, 64×{size}",
                functools.partial(ptwt.cwt, x, SCALES, wavelet),
                *[functools.partial(reference, method=method) for method in ("conv", "fft")],
            )


def stream(seconds: int, rate: int = 16_000, chunk: int = 16_000) -> None:
    """Stream noise there and back, and print the peak memory early on and at the end."""
    pyramid = tsb.Pyramid(["cosine-16x512", "db4", "db4"], ndim=1)
    steps, start, peaks = seconds * rate // chunk, time.process_time(), []
    analysis = synthesis = None
    for _ in range(steps):
        c, analysis = pyramid.stream(torch.randn(chunk), analysis)
        _, synthesis = pyramid.inverse_stream(c, synthesis)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    print(
        f"A stream of {seconds} s at {rate} Hz took {time.process_time() - start:.1f} s. "
        f"Peak memory: {peaks[60]:.1f} MB after {60 * chunk // rate} s, {peaks[-1]:.1f} at the end."
    )


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hour", action="store_true", help="only stream an hour of audio")
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    if options.hour:
        stream(3600)
    else:
        print(markdown(["Case", "Ours, ms", "Theirs, ms", "Speed-up"], list(speeds())))


if __name__ == "__main__":
    main()
