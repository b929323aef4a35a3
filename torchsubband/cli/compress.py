"""`torchsubband compress`."""

from pathlib import Path

from torchsubband_launcher.files import Batch

from .. import _checks
from .._files import write_bytes
from ..apps.codec import api
from ..apps.codec.identity import Storage
from ..io import images
from . import batches
from .progress import progress

_WORDING = {
    "set peak,": "set --peak,",
    'store the bank as "compact", or as a "digest" and give it to the decoder': (
        "use --store-bank compact, or --store-bank digest and then decompress --bank"
    ),
}


def run(
    batch: Batch,
    *,
    bpp: float | None,
    psnr: float | None,
    peak: float | None,
    lossless: bool,
    bank: str | None,
    store_bank: Storage,
) -> int:
    """Compress each image, and return the exit status."""
    for name, value in (("--bpp", bpp), ("--psnr", psnr), ("--peak", peak)):
        if value is not None:
            _checks.number(name, value, 0)

    def compress(source: Path, target: Path) -> str:
        if target.suffix.lower() in images.SUFFIXES:
            raise ValueError(
                f"cannot write {target}: the result is no {target.suffix} file; use .tsb, "
                f"or {batches.SEVERAL}"
            )
        picture = images.read_picture(source)
        if lossless and picture.converted_from:
            raise ValueError(
                f"{source} is {picture.converted_from}, which cannot be stored without loss; "
                "convert it to RGB in a PNG first, or leave out --lossless"
            )
        picture.warn_if_converted(source)
        pixels = picture.pixels
        with progress(f"Compressing {source.name}") as advance:
            data = api.encode(
                pixels,
                bpp,
                bank,
                psnr=psnr,
                peak=peak,
                lossless=lossless,
                store_bank=store_bank,
                icc_profile=picture.profile,
                progress=lambda size: advance(f"{size:,} bytes"),
            )
            # Decoding before writing means that no file is left that cannot be read.
            advance("checking")
            quality = api.measure_psnr(pixels, api.decode(data, bank=bank), peak)
        write_bytes(target, data)
        rate = 8 * len(data) / pixels[0].numel()
        result = "exact" if quality == float("inf") else f"PSNR {quality:.2f} dB"
        return f"{len(data):,} bytes, {rate:.3f} bits a pixel, {result}"

    return batches.run(batch, compress, lambda source: ".tsb", bank=bank, wording=_WORDING)
