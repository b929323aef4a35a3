"""`torchsubband decompress`."""

from typing import Annotated

from typer import Option

from ..files import Files, Folder, Force, Format, plan

USAGE = "[OPTIONS] FILE [OUTPUT] | FILE... -o FOLDER"
EXAMPLES = (
    "photo.tsb",
    "scan.tsb scan.tif",
    "*.tsb -o pictures/ --format jpg",
    "half-downloaded.tsb --preview",
    "photo.tsb - > photo.png",
)


def command(
    files: Files,
    folder: Folder = None,
    kind: Format = None,
    bank: Annotated[
        str | None, Option(help="The bank of a file written with --store-bank digest.")
    ] = None,
    preview: Annotated[
        bool, Option("--preview", help="Accept a truncated file, and write a blurrier image.")
    ] = False,
    force: Force = False,
) -> int:
    """Turn compressed files back into images.

    FILE is one that compress wrote. OUTPUT is a .png, .tif, .webp, .jpg or .bmp, by default the
    file's name with .png. Either may be -, for a pipe.
    """
    batch = plan(files, folder, force, kind)
    from torchsubband.cli import decompress

    return decompress.run(batch, bank=bank, preview=preview)
