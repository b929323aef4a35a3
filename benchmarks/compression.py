"""Compare the codec with JPEG 2000 and PNG, by the size of real files.

python benchmarks/compression.py FOLDER [--colour] [--lossless] [--banks photo bior4.4]
"""

import argparse
import io
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from torchsubband.apps.codec.api import decode, encode, measure_psnr
from torchsubband.io import images


class Result(NamedTuple):
    """One file: its bits a pixel, its PSNR, and the seconds of CPU in each direction."""

    bpp: float
    psnr: float
    encoding: float
    decoding: float


def to_tensor(image: Image.Image) -> Tensor:
    return torch.from_numpy(np.atleast_3d(np.array(image))).permute(2, 0, 1).contiguous()


def ours(image: Image.Image, **options: Any) -> Result:
    pixels, start = to_tensor(image), time.process_time()
    data, middle = encode(pixels, **options), time.process_time()
    decoded, end = decode(data), time.process_time()
    rate = 8 * len(data) / (image.width * image.height)
    return Result(rate, measure_psnr(pixels, decoded), middle - start, end - middle)


def pillow(image: Image.Image, kind: str, **options: Any) -> Result:
    buffer, start = io.BytesIO(), time.process_time()
    image.save(buffer, kind, **options)
    rate, middle = 8 * buffer.tell() / (image.width * image.height), time.process_time()
    decoded, end = to_tensor(Image.open(buffer)), time.process_time()
    return Result(rate, measure_psnr(to_tensor(image), decoded), middle - start, end - middle)


def jpeg_2000(image: Image.Image, bpp: float | None) -> Result:
    """OpenJPEG's raw codestream with five levels: the 9/7 at a rate, or else the lossless 5/3."""
    channels = len(image.getbands())
    lossy = {"irreversible": True, "quality_layers": [8 * channels / bpp]} if bpp else {}
    return pillow(
        image, "JPEG2000", no_jp2=True, num_resolutions=6, mct=int(channels == 3), **lossy
    )


def report(name: str, target: float | None, results: list[Result]) -> None:
    rates, psnrs, encoding, decoding = np.array(results).T
    if target:
        size = f"{target:g} | {rates.min() / target:.1%} to {rates.max() / target:.1%}"
        quality = f"{psnrs.mean():.2f}"
    else:
        size, quality = f"{rates.mean():.3f} | ", "exact" if np.isinf(psnrs).all() else "NOT EXACT"
    times = " | ".join(f"{each.mean():.2f}, {each.max():.2f}" for each in (encoding, decoding))
    print(f"| {name} | {size} | {quality} | {times} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of 8-bit photographs")
    parser.add_argument("--banks", nargs="*", default=["photo", "bior4.4"])
    parser.add_argument("--rates", nargs="*", type=float, default=[0.25, 0.5, 1.0])
    parser.add_argument("--colour", action="store_true", help="keep RGB instead of making it grey")
    parser.add_argument("--lossless", action="store_true", help="also compare lossless coding")
    options = parser.parse_args()
    paths = sorted(p for p in options.folder.glob("*") if p.suffix.lower() in images.SUFFIXES)
    if not paths:
        parser.error(f"there are no images in {options.folder}")
    pictures = [Image.open(path).convert("RGB" if options.colour else "L") for path in paths]
    print(f"{len(pictures)} images; times are seconds of CPU, as mean and most\n")
    print("| Coder | Bits a pixel | Size, of the target | Mean PSNR, dB | Encode | Decode |")
    print("|---|---|---|---|---|---|")
    for bpp in options.rates:
        report("JPEG 2000", bpp, [jpeg_2000(image, bpp) for image in pictures])
        for bank in options.banks:
            report(bank, bpp, [ours(image, bpp=bpp, bank=bank) for image in pictures])
    if options.lossless:
        rivals = [pillow(image, "PNG", optimize=True) for image in pictures]
        results = [ours(image, lossless=True) for image in pictures]
        report("PNG", None, rivals)
        report("JPEG 2000", None, [jpeg_2000(image, None) for image in pictures])
        report("integer 5/3", None, results)
        worst = max(a.bpp / b.bpp for a, b in zip(results, rivals, strict=True))
        print(f"\nThe worst lossless file has {worst:.1%} of the size of its PNG.")


if __name__ == "__main__":
    main()
