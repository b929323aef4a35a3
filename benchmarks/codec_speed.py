"""The codec's time and memory on a phone's photograph, against JPEG 2000 in the same run.

python -m benchmarks.codec_speed FOLDER_OR_IMAGES [--megapixels 12] [--bpp 0.5]

The images are laid side by side until they fill the size.
"""

import argparse
import itertools
import math
import resource
from pathlib import Path

import torch
from PIL import Image

from .compression import find_images, jpeg_2000, ours
from .images import print_header, print_row

ENCODING, DECODING, GIGABYTES = 2.5, 8.0, 1.4


def mosaic(paths: list[Path], megapixels: float) -> Image.Image:
    height = round(math.sqrt(megapixels * 1e6 * 3 / 4))
    canvas, top, sources = Image.new("RGB", (height * 4 // 3, height)), 0, itertools.cycle(paths)
    while top < canvas.height:
        left, lowest = 0, canvas.height
        while left < canvas.width:
            with Image.open(next(sources)) as image:
                canvas.paste(image, (left, top))
                left, lowest = left + image.width, min(lowest, image.height)
        top += lowest
    return canvas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="8-bit photographs, or folders of them")
    parser.add_argument("--megapixels", type=float, default=12.0)
    parser.add_argument("--bpp", type=float, default=0.5, help="0 for lossless")
    parser.add_argument("--banks", nargs="+", default=["photo"])
    options = parser.parse_args()
    torch.set_num_threads(1)
    image, rows = mosaic(find_images(options.paths), options.megapixels), {}
    for bank in options.banks if options.bpp else ["integer 5/3"]:
        target = {"bpp": options.bpp, "bank": bank} if options.bpp else {"lossless": True}
        # This loads the compiled kernels, as importing Pillow has loaded OpenJPEG.
        ours(image.crop((0, 0, 1024, 1024)), **target)
        rows[bank] = ours(image, **target)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    rival = rows["JPEG 2000"] = jpeg_2000(image, options.bpp)
    print(f"{image.width}×{image.height}; seconds of CPU, and times those of JPEG 2000\n")
    columns = [f"Encode (at most {ENCODING:g}×)", f"Decode (at most {DECODING:g}×)"]
    print_header("Coder", ["Bits a pixel", "PSNR, dB", *columns])
    for name, row in rows.items():
        times = [f"{a:.2f}, {a / b:.1f}×" for a, b in zip(row[2:], rival[2:], strict=True)]
        print_row(name, [f"{row.bpp:.4f}", f"{row.psnr:.2f}", *times])
    print(
        f"\nBefore JPEG 2000 ran, the process peaked at {gigabytes:.2f} GB (at most {GIGABYTES})."
    )


if __name__ == "__main__":
    main()
