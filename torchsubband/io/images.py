"""Image files as tensors `(C, H, W)` of uint8 or uint16, without losing depth or alpha.

The channels are grey, grey and alpha, RGB, or RGB and alpha. Alpha is not premultiplied.
"""

import io
import os
import struct
import sys
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError
from torch import Tensor

from .._files import atomic_path

MAX_PIXELS = 2**27

_WRITTEN = {
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".webp": "WEBP",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
}
SUFFIXES = (*_WRITTEN, ".gif", ".jfif", ".jpe", ".pgm", ".ppm")

# Pillow opens more, but it cuts deep AVIF and JPEG 2000 to 8 bits and leaves no trace of that.
_READ = ("PNG", "JPEG", "TIFF", "WEBP", "BMP", "GIF", "PPM")
_LONGEST_SIDE = {"WEBP": 16_383, "JPEG": 65_500}
_OPTIONS: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95, "subsampling": 0},
    "TIFF": {"compression": "tiff_adobe_deflate"},
}
_Tag = ExifTags.Base


class Picture(NamedTuple):
    """A file's pixels, their ICC profile, and the colour space they were converted from, if any."""

    pixels: Tensor
    profile: bytes | None
    converted_from: str | None


def read_image(path: str | os.PathLike[str]) -> Tensor:
    """Return the pixels of an image file, turned upright as its EXIF data says."""
    return read_picture(path).pixels


def read_picture(path: str | os.PathLike[str]) -> Picture:
    """Return the pixels of an image file along with what says how to show them."""
    if Path(path).is_dir():
        raise IsADirectoryError(f"cannot read {path}: it is a folder")
    if not Path(path).exists():
        raise FileNotFoundError(f"there is no file at {path}")
    data = Path(path).read_bytes()
    try:
        with warnings.catch_warnings():
            # Pillow warns of odd metadata, and of sizes that are within our own limit.
            warnings.simplefilter("ignore")
            return _decode(data)
    except UnidentifiedImageError:
        raise ValueError(
            f"cannot read {path}: it is damaged, or is not a kind of PNG, JPEG, TIFF, WebP, BMP, "
            "GIF or PPM image that can be read"
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # Pillow's parsers raise many types on a damaged file.
        raise ValueError(f"cannot read {path}: {error}") from error


def write_image(
    path: str | os.PathLike[str], image: Tensor, *, profile: bytes | None = None
) -> None:
    """Write an image in the format of the path's suffix. Only JPEG changes any pixel."""
    kind = check_writable(path, image)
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
    kind = _WRITTEN.get(Path(path).suffix.lower())
    if kind is None:
        raise ValueError(f"cannot write {path}: end its name with one of {', '.join(_WRITTEN)}")
    deep, problem = image.dtype == torch.uint16, None
    if deep and kind not in ("PNG", "TIFF"):
        problem = "16 bits a sample"
    elif has_alpha(image) and kind in ("JPEG", "BMP"):
        problem = "an alpha channel"
    elif deep and len(image) == 2 and kind == "TIFF":
        problem = "16-bit grey with alpha"
    elif max(image.shape[1:]) > _LONGEST_SIDE.get(kind, MAX_PIXELS):
        problem = f"a side of {max(image.shape[1:])} pixels"
    if problem:
        raise ValueError(f"cannot write {path}: the image has {problem}; use .png to keep that")
    return kind


def check_image(image: Tensor) -> None:
    """Raise unless `image` is `(C, H, W)` of uint8 or uint16, with one to four channels."""
    if not isinstance(image, Tensor):
        raise TypeError(f"image must be a tensor (C, H, W), got {type(image).__name__}")
    if image.dtype not in (torch.uint8, torch.uint16):
        raise ValueError(
            f"image must be uint8 or uint16, got {image.dtype}; "
            "for values in [0, 1] use (255 * image).round().byte()"
        )
    if image.ndim != 3 or not 1 <= len(image) <= 4 or image.numel() == 0:
        raise ValueError(
            f"image must have shape (C, H, W) with 1 to 4 channels and at least one pixel, got "
            f"{tuple(image.shape)}; use image[None] for (H, W), image.movedim(-1, 0) for (H, W, C)"
        )


def has_alpha(image: Tensor) -> bool:
    """Whether the last channel is alpha."""
    return len(image) in (2, 4)


def to_float(image: Tensor) -> Tensor:
    """Return uint8 or uint16 samples as float32 in [0, 1]."""
    return image.float() / torch.iinfo(image.dtype).max


def from_float(image: Tensor, dtype: torch.dtype = torch.uint8) -> Tensor:
    """Round samples in [0, 1] to uint8 or uint16, clipping those outside."""
    return (image.clamp(0, 1) * torch.iinfo(dtype).max).round().to(dtype)


def _decode(data: bytes) -> Picture:
    image = _open(data)
    if image.width * image.height > MAX_PIXELS:
        raise ValueError(
            f"it has {image.width}×{image.height} pixels, over the limit of {MAX_PIXELS}"
        )
    if image.format == "PNG":
        _open(data).verify()  # Loading skips the checksums of the pixels.
    _check_single(image, data)
    bits = _bits(image, data)
    profile, converted = image.info.get("icc_profile") or None, None
    key = None if image.mode == "P" else image.info.get("transparency")
    if bits == 16:
        array = _deep_samples(image, data)
    else:
        image = ImageOps.exif_transpose(image)
        if image.mode in ("CMYK", "LAB"):
            image, profile, converted = _to_srgb(image, profile), None, image.mode
        array = _samples(image)
    if key is not None and array.shape[2] in (1, 3):
        # Pillow stretches samples of 2 and 4 bits to 8, but not the transparent value.
        stretch = {2: 85, 4: 17}.get(bits, 1)
        opaque = (array != np.multiply(key, stretch)).any(2, keepdims=True)
        array = np.dstack([array, opaque.astype(array.dtype) * np.iinfo(array.dtype).max])
    return Picture(torch.from_numpy(array.transpose(2, 0, 1).copy()), profile, converted)


def _open(data: bytes) -> Any:
    return Image.open(io.BytesIO(data), formats=_READ)


def _check_single(image: Any, data: bytes) -> None:
    # Cameras append previews and gain maps to a JPEG, and scanners add thumbnails to a TIFF.
    frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    if image.format == "TIFF" and frames == 2:
        image.seek(1)
        frames -= image.tag_v2.get(_Tag.NewSubfileType, 0) & 1
        image.seek(0)
    if image.format == "TIFF" and frames == 1:
        import tifffile

        # ImageJ and others can put a whole stack behind the directory of its first page.
        with tifffile.TiffFile(io.BytesIO(data), is_ome=False) as tiff:
            stack = tiff.series[0]
            frames = stack.size // stack.keyframe.size if stack.is_truncated else 1
    if frames > 1:
        raise ValueError(f"it holds {frames} frames or pages; save the one you want on its own")


def _bits(image: Any, data: bytes) -> int:
    """Return the depth of the samples in the file, which Pillow's mode does not tell."""
    if image.format == "PNG":
        return data[24]
    if image.format == "PPM":
        tile = image.tile[0]
        largest = tile.args[-1] if tile.codec_name != "raw" and image.mode != "1" else 255
        if image.mode in ("I", "F") or largest > 255:
            raise ValueError("it is a PPM with more than 8 bits a sample; save it as PNG or TIFF")
    if image.format != "TIFF":
        return 8
    if 0 in image.tag_v2.get(_Tag.ExtraSamples, ()):
        raise ValueError(
            "it has an extra channel that is not marked as alpha; mark it or remove it"
        )
    if image.mode in ("LA", "PA") and image.tag_v2.get(_Tag.PlanarConfiguration) == 2:
        raise ValueError("its grey and alpha lie in separate planes; save it interleaved")
    if any(value % 256 and value % 257 for value in image.tag_v2.get(_Tag.ColorMap, ())):
        raise ValueError("its palette has 16-bit colours; save it as 16-bit RGB")
    bits: int = max(image.tag_v2.get(_Tag.BitsPerSample, (1,)))
    if bits not in (1, 2, 4, 8, 16) or set(image.tag_v2.get(_Tag.SampleFormat, (1,))) != {1}:
        raise ValueError(
            f"its {bits}-bit samples are not unsigned integers of 8 or 16 bits; save it as such"
        )
    return bits


def _samples(image: Image.Image) -> NDArray[Any]:
    """Return `(H, W, C)` for an image of at most 8 bits."""
    if image.mode in ("P", "PA"):
        array = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
        grey = (array[..., :3] == array[..., :1]).all() and not image.info.get("icc_profile")
        return np.delete(array, (1, 2), axis=2) if grey else array
    if image.mode not in ("L", "LA", "RGB", "RGBA"):
        image = image.convert("L" if image.mode == "1" else "RGB")
    return np.atleast_3d(np.asarray(image))


def _deep_samples(image: Any, data: bytes) -> NDArray[np.uint16]:
    """Return `(H, W, C)` for an image of 16 bits."""
    tags = getattr(image, "tag_v2", {})
    if image.mode.startswith("I;16"):
        inverted = tags.get(_Tag.PhotometricInterpretation) == 0
        grey = np.asarray(ImageOps.exif_transpose(image)).astype(np.uint16)[..., None]
        return ~grey if inverted else grey
    arguments = image.tile[0].args
    layout, _, order = (arguments if isinstance(arguments, str) else arguments[0]).partition(";16")
    if layout not in ("LA", "RGB", "RGBA") or tags.get(_Tag.PlanarConfiguration) == 2:
        raise ValueError(
            "it has 16-bit samples that are CMYK, premultiplied or in separate planes; "
            "save it as interleaved RGB"
        )
    if layout == "LA":
        return _unpack(data, "RGBA").view(">u2").astype(np.uint16)
    # Pillow keeps one byte of each colour sample. Told the opposite byte order, it keeps the other.
    big = order == "B" or (order == "N" and sys.byteorder == "big")
    high, low = (_unpack(data, f"{layout};16{end}") for end in ("BL" if big else "LB"))
    return (high.astype(np.uint16) << 8 | low).astype(np.uint16)


def _unpack(data: bytes, raw_mode: str) -> NDArray[np.uint8]:
    image = _open(data)
    image.tile = [
        tile._replace(args=raw_mode if isinstance(tile.args, str) else (raw_mode, *tile.args[1:]))
        for tile in image.tile
    ]
    return np.array(ImageOps.exif_transpose(image))


def _to_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    if profile is None or image.mode == "LAB":
        return image.convert("RGB")
    from PIL import ImageCms

    srgb = ImageCms.createProfile("sRGB")
    converted = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
    assert converted is not None
    return converted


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
