"""`torchsubband decompress`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..apps.codec import api
from ..io import images
from ..io.paths import check_input, check_output
from .common import Force, progress, say

EXAMPLES = ("photo.tsb", "scan.tsb scan.tif", "half-downloaded.tsb --preview")

_KINDS = ("grey", "grey with alpha", "RGB", "RGB with alpha")


def run(
    file: Annotated[Path, Argument(help="A file that compress wrote.")],
    output: Annotated[
        Path | None,
        Argument(help="A .png, .tif, .webp, .jpg or .bmp. By default the file's name with .png."),
    ] = None,
    preview: Annotated[
        bool, Option("--preview", help="Accept a truncated file, and write a blurrier image.")
    ] = False,
    force: Force = False,
) -> None:
    """Turn a compressed file back into an image."""
    check_input(file)
    output = output or file.with_suffix(".png")
    check_output(output, file, force)
    data = file.read_bytes()
    with progress("Decompressing"):
        try:
            image, profile = api.decode(data, preview=preview), api.read_profile(data)
        except ValueError as error:
            raise ValueError(f"cannot read {file}: {error}") from error
        images.write_image(output, image, profile=profile)
    channels, height, width = image.shape
    say(f"{output}: {width}×{height}, {8 * image.element_size()}-bit {_KINDS[channels - 1]}")
