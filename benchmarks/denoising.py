"""Denoise photographs and a volume, with known Gaussian noise that is not clipped.

python -m benchmarks.denoising [--images IMAGE...] [--sigmas 25] [--volume FILE.npz]
                               [--colour IMAGE...] [--speed] [--memory]
"""

import argparse
import functools
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import skimage.data
import torch
from skimage.restoration import cycle_spin, denoise_wavelet
from torch import Tensor

import torchsubband as tsb
from torchsubband.io.images import read_image

from .images import print_header, print_row, read_grey, read_volume

Method = Callable[[Tensor, float], Tensor]

DENOISERS = ("photo-denoise", "photo-denoise-2")
# A new process, whose peak is its own. The result counts as memory, and the image does not.
MEMORY = """
import sys, torch, torchsubband as tsb
def resident(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024
x = torch.randint(256, (3000, 4000, 3), dtype=torch.uint8)
tsb.apps.denoise(x[:64, :64], bank=sys.argv[1], channel_axis=-1)
before = resident("VmRSS")
tsb.apps.denoise(x, bank=sys.argv[1], channel_axis=-1)
print(resident("VmHWM") - before)
"""


def scikit_image(x: Tensor, sigma: float, *, wavelet: str, shifts: int) -> Tensor:
    options = {"sigma": sigma, "wavelet": wavelet}
    return torch.from_numpy(
        cycle_spin(x.numpy(), denoise_wavelet, shifts, func_kw=options, workers=1)
    )


def ours(**options: Any) -> Method:
    return functools.partial(tsb.apps.denoise, **options)


def image_methods() -> dict[str, Method]:
    return {
        "scikit-image, sym8": functools.partial(scikit_image, wavelet="sym8", shifts=0),
        "scikit-image, db2, 16 shifts": functools.partial(scikit_image, wavelet="db2", shifts=3),
        "sym4, decimated, soft": ours(decimated=True),
        "sym4, undecimated, hard": ours(threshold="hard"),
        "quincunx-gain, undecimated, hard": ours(bank="quincunx-gain"),
    }


def learned_methods(names: list[str], **options: Any) -> dict[str, Method]:
    """Return each denoiser with the true σ, and with an estimate."""

    def blind(method: Callable[..., Tensor]) -> Method:
        return lambda x, _: method(x)

    methods = {name: ours(bank=tsb.load(name), **options) for name in names}
    return methods | {f"{name}, σ estimated": blind(method) for name, method in methods.items()}


def speed(names: list[str]) -> None:
    """Print the processor time for two megapixels, loading and the noise estimate included."""
    clean = torch.from_numpy(skimage.data.coffee()).repeat(3, 3, 1)[:, :1700]
    x = clean + 25 * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    print_header("Seconds for 1700×1200", ["Grey", "Colour"])
    for name in names:
        tsb.apps.denoise(x[:256, :256, 0], bank=name)
        times = []
        for image, axis in ((x[..., 0], None), (x, -1)):
            start = time.process_time()
            tsb.apps.denoise(image, bank=name, channel_axis=axis)
            times.append(time.process_time() - start)
        print_row(name, times)


def memory(names: list[str]) -> None:
    print_header("Peak memory for 4000×3000 in colour", ["GB"])
    for name in names:
        print_row(name, [int(subprocess.check_output([sys.executable, "-c", MEMORY, name])) / 1e9])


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
    parser.add_argument("--colour", type=Path, nargs="+", help="RGB images, to denoise in colour")
    parser.add_argument("--speed", action="store_true", help="the target is a ratio of 3")
    parser.add_argument("--memory", action="store_true", help="the target is 1 GB; Linux only")
    parser.add_argument("--denoiser", nargs="+", default=DENOISERS, help="names or bank files")
    options = parser.parse_args()
    if not (options.images or options.colour or options.volume or options.speed or options.memory):
        parser.error("give --images, --colour, --volume, --speed or --memory")
    torch.set_num_threads(1)
    if options.images:
        images = [read_grey(path) for path in options.images]
        report(image_methods() | learned_methods(options.denoiser), images, options.sigmas, 255)
    if options.colour:
        images = [read_image(path)[:3].float() for path in options.colour]
        report(learned_methods(options.denoiser, channel_axis=0), images, options.sigmas, 255)
    if options.speed:
        speed(options.denoiser)
    if options.memory:
        memory(options.denoiser)
    if options.volume:
        x = read_volume(options.volume)
        report(volume_methods(), [x], options.sigmas, float(x.max() - x.min()))


if __name__ == "__main__":
    main()
