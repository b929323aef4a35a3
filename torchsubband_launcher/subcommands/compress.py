"""`torchsubband compress`."""

from typing import Annotated, Literal

from typer import Option

from ..files import Files, Folder, Force, plan

USAGE = "[OPTIONS] IMAGE [OUTPUT] | IMAGE... -o FOLDER"
EXAMPLES = (
    "photo.jpg --bpp 0.5",
    "photo.png small.tsb --psnr 36",
    "*.jpg -o small/",
    "scan.tif --lossless",
    "ten-bit.png --psnr 40 --peak 1023",
    "photo.png --bank mine.safetensors --store-bank digest",
    "- < photo.png > photo.tsb",
)


def command(
    files: Files,
    folder: Folder = None,
    bpp: Annotated[
        float | None, Option(help="The most bits a pixel; 0.5 if there is no other target.")
    ] = None,
    psnr: Annotated[float | None, Option(help="The least PSNR, in dB.")] = None,
    peak: Annotated[
        float | None, Option(help="The peak that PSNR refers to; by default 255 or 65535.")
    ] = None,
    lossless: Annotated[bool, Option("--lossless", help="Keep every pixel exactly.")] = False,
    bank: Annotated[
        str | None, Option(help="A name or a file. By default photo, or the 5/3 if lossless.")
    ] = None,
    store_bank: Annotated[
        Literal["whole", "compact", "digest"],
        Option(
            help="How a bank of your own goes into each file: exactly, rounded, or not at all, "
            "so that decompress needs --bank."
        ),
    ] = "whole",
    force: Force = False,
) -> int:
    """Compress images.

    IMAGE is a PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF or PPM file. Alpha, 16 bits and the colour
    profile are kept. OUTPUT is by default its name with .tsb. Either may be -, for a pipe.
    """
    batch = plan(files, folder, force)
    if (bpp is not None) + (psnr is not None) + lossless > 1:
        raise ValueError("give only one of --bpp, --psnr and --lossless")
    from torchsubband.cli import compress

    return compress.run(
        batch, bpp=bpp, psnr=psnr, peak=peak, lossless=lossless, bank=bank, store_bank=store_bank
    )
