"""Denoise photographs and a volume, with known Gaussian noise that is not clipped.

python -m benchmarks.denoising [--images IMAGE...] [--sigmas 25] [--volume FILE.npz]
"""

import argparse
import functools
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from skimage.restoration import cycle_spin, denoise_wavelet
from torch import Tensor

import torchsubband as tsb

from .images import print_header, print_row, read_grey, read_volume

Method = Callable[[Tensor, float], Tensor]


def scikit_image(x: Tensor, sigma: float, *, wavelet: str, shifts: int) -> Tensor:
    options = {"sigma": sigma, "wavelet": wavelet}
    return torch.from_numpy(
        cycle_spin(x.numpy(), denoise_wavelet, shifts, func_kw=options, workers=1)
    )


def ours(**options: Any) -> Method:
    return functools.partial(tsb.apps.denoise, **options)


def image_methods(denoiser: str) -> dict[str, Method]:
    return {
        "scikit-image, sym8": functools.partial(scikit_image, wavelet="sym8", shifts=0),
        "scikit-image, db2, 16 shifts": functools.partial(scikit_image, wavelet="db2", shifts=3),
        "sym4, decimated, soft": ours(decimated=True),
        "sym4, undecimated, hard": ours(threshold="hard"),
        "quincunx-gain, undecimated, hard": ours(bank="quincunx-gain"),
        denoiser: ours(bank=denoiser),
        f"{denoiser}, σ estimated": lambda x, _: tsb.apps.denoise(x, bank=denoiser),
    }


def volume_methods() -> dict[str, Method]:
    banks = {
        "separable haar": "haar",
        "separable sym4": "sym4",
        "FCO Haar": tsb.OrthogonalBank("fco", stages=0).requires_grad_(False),
        "db3-fco": "db3-fco",
        "fco-smooth": "fco-smooth",
    }
    methods = {"photo-denoise, slice by slice": ours(ndim=2)}
    for name, bank in banks.items():
        methods[f"{name}, decimated, soft"] = ours(ndim=3, bank=bank, decimated=True)
        methods[f"{name}, undecimated, hard"] = ours(ndim=3, bank=bank)
    return methods


def report(
    methods: dict[str, Method], clean: list[Tensor], sigmas: list[float], peak: float
) -> None:
    """Print each method's mean PSNR, and its least processor time. All meet the same noise."""
    print_header("PSNR, dB", [*(f"σ = {sigma:g}" for sigma in sigmas), "Seconds"])
    for name, method in methods.items():
        generator, means, times = torch.Generator().manual_seed(0), [], []
        for sigma in sigmas:
            scores = []
            for x in clean:
                noisy = x + sigma * torch.randn(x.shape, generator=generator)
                start = time.process_time()
                error = (method(noisy, sigma) - x).square().mean()
                times.append(time.process_time() - start)
                scores.append(float(10 * torch.log10(peak**2 / error)))
            means.append(statistics.mean(scores))
        print_row(name, [*means, min(times)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--images", type=Path, nargs="+")
    parser.add_argument("--volume", type=Path, help="a .npy or .npz file")
    parser.add_argument(
        "--sigmas", type=float, nargs="+", default=[25.0], help="in the data's units"
    )
    parser.add_argument("--denoiser", default="photo-denoise", help="a name or a bank file")
    options = parser.parse_args()
    if not (options.images or options.volume):
        parser.error("give --images, --volume or both")
    if options.images:
        images = [read_grey(path) for path in options.images]
        report(image_methods(options.denoiser), images, options.sigmas, 255)
    if options.volume:
        x = read_volume(options.volume)
        report(volume_methods(), [x], options.sigmas, float(x.max() - x.min()))


if __name__ == "__main__":
    main()
