"""`torchsubband decompress`."""

from pathlib import Path

from torchsubband_launcher.files import Batch

from ..apps.codec import api
from ..io import images
from . import batches
from .progress import progress

_WORDING = {"give the bank that": "give --bank the bank that"}


def run(batch: Batch, *, bank: str | None, preview: bool) -> int:
    """Decompress each file, and return the exit status."""

    def decompress(source: Path, target: Path) -> str:
        data = source.read_bytes()
        with progress(f"Decompressing {source.name}"):
            try:
                image = api.decode(data, bank=bank, preview=preview)
                profile = api.read_profile(data)
            except ValueError as error:
                raise ValueError(f"cannot read {source}: {error}") from error
            images.write_image(target, image, profile=profile)
        channels, height, width = image.shape
        return f"{width}×{height}, {8 * image.element_size()}-bit {images.KINDS[channels - 1]}"

    if Path(batch.output or "").suffix.lower() == ".tsb":
        raise ValueError(
            f"cannot write {batch.output}: the result is an image; use .png, or {batches.SEVERAL}"
        )
    return batches.run(batch, decompress, lambda source: ".png", bank=bank, wording=_WORDING)
