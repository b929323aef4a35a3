"""Writing an image, or refusing a format that would lose a part of it."""

import os
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from ..._files import atomic_path
from .pixels import MAX_PIXELS, check_image, has_alpha, is_opaque

WRITTEN = {
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".webp": "WEBP",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
}
_WITHOUT_ALPHA = ("JPEG", "BMP")
_LONGEST_SIDE = {"WEBP": 16_383, "JPEG": 65_500}
_OPTIONS: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95, "subsampling": 0},
    "TIFF": {"compression": "tiff_adobe_deflate"},
}


def write_image(
    path: str | os.PathLike[str], image: Tensor, *, profile: bytes | None = None
) -> None:
    """Write an image in the format of the path's suffix. Only JPEG changes any pixel."""
    kind = check_writable(path, image)
    if kind in _WITHOUT_ALPHA and has_alpha(image):
        image = image[:-1]
    array = np.ascontiguousarray(image.numpy(force=True).transpose(1, 2, 0))
    if kind == "WEBP" and len(image) <= 2:
        profile = None  # WebP stores grey as RGB, which a grey profile does not describe.
    with atomic_path(path) as scratch:
        if image.dtype == torch.uint8 or len(image) == 1:
            options = _OPTIONS.get(kind, {}) | ({"icc_profile": profile} if profile else {})
            flat = Image.fromarray(array[..., 0] if len(image) == 1 else array)
            flat.save(scratch, kind, **options)
        elif kind == "PNG":
            scratch.write_bytes(_deep_png(array, profile))
        else:
            import tifffile

            extra = ["unassalpha"] * (len(image) - 3)
            tifffile.imwrite(
                scratch,
                array,
                photometric="rgb",
                planarconfig="contig",
                extrasamples=extra,
                compression="zlib",
                iccprofile=profile,
                metadata=None,
            )


def check_writable(path: str | os.PathLike[str], image: Tensor) -> str:
    """Return the format of the path's suffix, or raise if it cannot hold all of `image`."""
    check_image(image)
    kind = WRITTEN.get(Path(path).suffix.lower())
    if kind is None:
        raise ValueError(f"cannot write {path}: end its name with one of {', '.join(WRITTEN)}")
    deep, problem = image.dtype == torch.uint16, None
    if deep and kind not in ("PNG", "TIFF"):
        problem = "16 bits a sample"
    elif kind in _WITHOUT_ALPHA and not is_opaque(image):
        problem = "an alpha channel"
    elif deep and len(image) == 2 and kind == "TIFF":
        problem = "16-bit grey with alpha"
    elif max(image.shape[1:]) > _LONGEST_SIDE.get(kind, MAX_PIXELS):
        problem = f"a side of {max(image.shape[1:])} pixels"
    if problem:
        raise ValueError(f"cannot write {path}: the image has {problem}; use .png to keep that")
    return kind


def _deep_png(array: NDArray[np.uint16], profile: bytes | None) -> bytes:
    """Return a PNG with several 16-bit channels, which Pillow cannot write."""
    height, width, channels = array.shape
    rows = array.astype(">u2").view(np.uint8).reshape(height, -1)
    # Filter 2 stores each byte's difference from the one above it.
    filtered = np.insert(np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1])), 0, 2, axis=1)
    colour_type = {2: 4, 3: 2, 4: 6}[channels]
    chunks = [b"IHDR" + struct.pack(">IIBB3x", width, height, 16, colour_type)]
    if profile:
        chunks.append(b"iCCPICC profile\0\0" + zlib.compress(profile))
    chunks += [b"IDAT" + zlib.compress(filtered.tobytes()), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
