"""`torchsubband compress`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._files import write_bytes
from ..apps.codec import api
from ..io import images
from ..io.paths import check_output
from .common import Force, progress, report, say

EXAMPLES = (
    "photo.jpg --bpp 0.5",
    "photo.png small.tsb --psnr 36",
    "scan.tif --lossless",
    "photo.png --bank mine.safetensors",
)


def run(
    image: Annotated[Path, Argument(help="A PNG, JPEG, TIFF, WebP, BMP, GIF or PPM file.")],
    output: Annotated[Path | None, Argument(help="By default the image's name with .tsb.")] = None,
    bpp: Annotated[
        float | None, Option(help="The most bits a pixel; 0.5 if there is no other target.")
    ] = None,
    psnr: Annotated[float | None, Option(help="The least PSNR, in dB.")] = None,
    lossless: Annotated[bool, Option("--lossless", help="Keep every pixel exactly.")] = False,
    bank: Annotated[
        str | None, Option(help="A name or a file. By default photo, or the 5/3 if lossless.")
    ] = None,
    force: Force = False,
) -> None:
    """Compress an image. Alpha, 16 bits and the colour profile are kept."""
    picture = images.read_picture(image)
    output = output or image.with_suffix(".tsb")
    check_output(output, image, force)
    check_output(output, Path(bank or image), force)
    if output.suffix.lower() in images.SUFFIXES:
        raise ValueError(f"cannot write {output}: the result is no {output.suffix} file; use .tsb")
    if picture.converted_from:
        if lossless:
            raise ValueError(
                f"{image} is {picture.converted_from}, which cannot be stored without loss; "
                "convert it to RGB first, or leave out --lossless"
            )
        report("warning", f"{image} was converted from {picture.converted_from} to RGB")
    pixels = picture.pixels
    with progress("Compressing") as advance:
        data = api.encode(
            pixels,
            bpp,
            bank,
            psnr=psnr,
            lossless=lossless,
            icc_profile=picture.profile,
            progress=lambda size: advance(f"{size:,} bytes"),
        )
        # Decoding before writing means that no file is left that cannot be read.
        advance("checking")
        quality = api.measure_psnr(pixels, api.decode(data))
    write_bytes(output, data)
    rate = 8 * len(data) / pixels[0].numel()
    result = "exact" if quality == float("inf") else f"PSNR {quality:.2f} dB"
    say(f"{output}: {len(data):,} bytes, {rate:.3f} bits a pixel, {result}")
