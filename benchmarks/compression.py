"""Compare the codec with JPEG 2000, AVIF, WebP and PNG, by the size of real files.

python -m benchmarks.compression FOLDER_OR_IMAGES [--colour] [--lossless] [--banks photo bior4.4]
"""

import argparse
import io
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from torchsubband.apps.codec.api import decode, encode, measure_psnr
from torchsubband.io import images

# Pillow's defaults for AVIF halve the chroma and aim at the eye, so it also runs at its best PSNR.
RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    "WebP": ("WEBP", {"method": 6}),
    "AVIF": ("AVIF", {"max_threads": 1}),
    "AVIF for PSNR": (
        "AVIF",
        {"max_threads": 1, "subsampling": "4:4:4", "advanced": {"tune": "psnr"}},
    ),
}


class Result(NamedTuple):
    """One file: its bits a pixel, its PSNR, and the seconds of CPU in each direction."""

    bpp: float
    psnr: float
    encoding: float
    decoding: float


def find_images(paths: list[Path]) -> list[Path]:
    files = [file for path in paths for file in (sorted(path.glob("*")) or [path])]
    if not (found := [file for file in files if file.suffix.lower() in images.SUFFIXES]):
        raise SystemExit(f"there are no images in {', '.join(map(str, paths))}")
    return found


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
    decoded, end = to_tensor(Image.open(buffer).convert(image.mode)), time.process_time()
    return Result(rate, measure_psnr(to_tensor(image), decoded), middle - start, end - middle)


def jpeg_2000(image: Image.Image, bpp: float | None) -> Result:
    """OpenJPEG's raw codestream with five levels: the 9/7 at a rate, or else the lossless 5/3."""
    channels = len(image.getbands())
    lossy = {"irreversible": True, "quality_layers": [8 * channels / bpp]} if bpp else {}
    return pillow(
        image, "JPEG2000", no_jp2=True, num_resolutions=6, mct=int(channels == 3), **lossy
    )


def by_quality(image: Image.Image, bpp: float, kind: str, **options: Any) -> Result:
    """Interpolate in the logarithm of the rate, between two qualities at most 4 apart."""
    found: dict[int, Result] = {}
    low, high, quality = -1, 101, 50
    while high - low > 4 or (high - low > 1 and not {low, high} <= found.keys()):
        found[quality] = pillow(image, kind, quality=quality, **options)
        change = round(22 * math.log2(bpp / found[quality].bpp))
        low, high = (quality, high) if found[quality].bpp <= bpp else (low, quality)
        # Aiming a little past the target closes the interval from its other side.
        quality = min(max(quality + change + (1 if quality == low else -1), low + 1), high - 1)
    if not {low, high} <= found.keys():
        return found[low if low in found else high]
    share = math.log(bpp / found[low].bpp) / math.log(found[high].bpp / found[low].bpp)
    mixed = (1 - share) * np.array(found[low]) + share * np.array(found[high])
    return Result(bpp, *mixed[1:])


def report(name: str, target: float | None, results: list[Result]) -> None:
    rates, psnrs, encoding, decoding = np.array(results).T
    if target:
        size = f"{target:g} | {rates.min() / target:.1%} to {rates.max() / target:.1%}"
        each = " ".join(f"{psnr:.2f}" for psnr in psnrs)
        quality = f"{psnrs.mean():.2f} | {each}"
    else:
        size, quality = (
            f"{rates.mean():.3f} | ",
            "exact | " if np.isinf(psnrs).all() else "NOT EXACT | ",
        )
    times = " | ".join(f"{each.mean():.2f}, {each.max():.2f}" for each in (encoding, decoding))
    print(f"| {name} | {size} | {quality} | {times} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="8-bit photographs, or folders of them")
    parser.add_argument("--banks", nargs="*", default=["bior4.4", "photo", "photo-2"])
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--rates", nargs="*", type=float, default=[0.25, 0.5, 1.0])
    parser.add_argument("--colour", action="store_true", help="keep RGB instead of making it grey")
    parser.add_argument("--lossless", action="store_true", help="also compare lossless coding")
    options = parser.parse_args()
    paths = find_images(options.paths)
    pictures = [Image.open(path).convert("RGB" if options.colour else "L") for path in paths]
    print(f"{len(pictures)} images; times are seconds of CPU, as mean and most\n")
    print("| Coder | Bits a pixel | Size, of the target | Mean PSNR, dB | Each | Encode | Decode |")
    print("|---" * 7 + "|")
    for bpp in options.rates:
        report("JPEG 2000", bpp, [jpeg_2000(image, bpp) for image in pictures])
        for name in options.rivals:
            kind, settings = RIVALS[name]
            report(name, bpp, [by_quality(image, bpp, kind, **settings) for image in pictures])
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
