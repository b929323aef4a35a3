"""Reading an image with Pillow, and catching what Pillow would lose in silence."""

import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps, ImageSequence, UnidentifiedImageError, features
from torch import Tensor

from .. import formats, tiff
from ..paths import check_input
from .pixels import MAX_PIXELS

HAS_AVIF = "avif" in features.modules and features.check_module("avif")
# Pillow opens more, but it cuts deep JPEG 2000 to 8 bits and leaves no trace of that.
_READ = ("PNG", "JPEG", "TIFF", "WEBP", "BMP", "GIF", "PPM") + ("AVIF",) * HAS_AVIF
_DEEP_AVIF = "10- or 12-bit AVIF"
_Tag = ExifTags.Base


class Picture(NamedTuple):
    """A file's pixels, their ICC profile, and what they were converted from, if anything."""

    pixels: Tensor
    profile: bytes | None
    converted_from: str | None

    def warn_if_converted(self, name: object) -> None:
        """Say that the pixels are not quite the file's."""
        if self.converted_from:
            result = "8 bits" if self.converted_from == _DEEP_AVIF else "RGB"
            message = f"{name} was converted from {self.converted_from} to {result}"
            warnings.warn(message, stacklevel=2)


def read_image(path: str | os.PathLike[str]) -> Tensor:
    """Return the pixels of an image file, turned upright as its EXIF data says."""
    return read_picture(path).pixels


def read_picture(path: str | os.PathLike[str]) -> Picture:
    """Return the pixels of an image file along with what says how to show them."""
    check_input(Path(path))
    data = Path(path).read_bytes()
    with _explained(path, data):
        if formats.suffix_of(data) == ".tif":
            with tiff.parse(io.BytesIO(data)) as stack:
                _check_tiff(stack)
                if not stack.suits_pillow:
                    return _rare_tiff(stack)
        image = _open(data)
        if image.format == "PNG":
            _open(data).verify()  # Loading skips the checksums of the pixels.
        # Cameras append previews and gain maps to a JPEG.
        if image.format not in ("MPO", "TIFF"):
            _check_single(getattr(image, "n_frames", 1), "velocity")
        return _decode(image, data)


def read_animation(path: Path) -> Iterator[tuple[Fraction, Picture]]:
    """Yield each frame or page of a file with its seconds on show, or 0 if none are stated."""
    data = path.read_bytes()
    with _explained(path, data):
        frames = ImageSequence.Iterator(_open(data))
    while True:
        with _explained(path, data):
            if (frame := next(frames, None)) is None:
                return
            picture = _decode(frame, data)
        yield Fraction(round(frame.info.get("duration", 0)), 1000), picture


def read_shape(path: Path) -> tuple[int, int]:
    """Return the upright height and width from the header alone."""
    with _explained(path, formats.read_head(path)), Image.open(path, formats=_READ) as image:
        # Asking a PNG for EXIF data that is not in its header would decode it.
        exif = image.getexif() if "exif" in image.info else Image.Exif()
        return image.size if exif.get(_Tag.Orientation, 1) > 4 else (image.height, image.width)


@contextlib.contextmanager
def _explained(path: object, head: bytes) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # Pillow warns of odd metadata, and of sizes that are within our own limit.
            warnings.simplefilter("ignore")
            yield
    except UnidentifiedImageError:
        cause = formats.why_no_image(head) or (
            "it is damaged, or is not a kind of PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF or PPM "
            "image that can be read"
        )
        if not HAS_AVIF and formats.suffix_of(head) == ".avif":
            cause = "it is an AVIF image, which needs Pillow 11.3 or later"
        raise ValueError(f"cannot read {path}: {cause}") from None
    except MemoryError:
        raise
    except Exception as error:  # Pillow's parsers raise many types on a damaged file.
        raise ValueError(f"cannot read {path}: {error}") from error


def _open(data: bytes) -> Any:
    image = Image.open(io.BytesIO(data), formats=_READ)
    if image.width * image.height > MAX_PIXELS:
        raise ValueError(
            f"it has {image.width}×{image.height} pixels, over the limit of {MAX_PIXELS}"
        )
    return image


def _check_single(frames: int, commands: str) -> None:
    if frames > 1:
        raise ValueError(
            f"it holds {frames} frames or pages; save the one you want on its own, "
            f"or give it to {commands}"
        )


def _check_tiff(stack: tiff.Stack) -> None:
    _check_single(stack.count, "denoise or velocity")
    if not stack.is_picture:
        bits = stack.page.bitspersample
        kind = {1: "unsigned", 2: "signed", 3: "float"}.get(stack.page.sampleformat, "complex")
        raise ValueError(
            f"its {bits}-bit {kind} samples are not unsigned integers of 8 or 16 bits; "
            "save it as such, or give it to denoise or velocity"
        )
    if stack.page.index:
        raise ValueError("it starts with a thumbnail; save the full image on its own")


def _rare_tiff(stack: tiff.Stack) -> Picture:
    """Read through tifffile what is compressed in a way that Pillow lacks."""
    usual = (stack.is_colour or stack.channels == [0]) and stack.page.extrasamples in ((), (2,))
    if not (usual and stack.is_upright) or stack.is_inverted:
        raise ValueError("its compression is read only for upright grey or RGB; use LZW or Deflate")
    pixels = torch.from_numpy(next(stack.stored_planes()).copy())
    return Picture(pixels, stack.page.tags.valueof(_Tag.InterColorProfile), None)


def _decode(image: Any, data: bytes) -> Picture:
    bits = _bits(image, data)
    profile, converted = image.info.get("icc_profile") or None, None
    # In an AV1 configuration box, this bit of the third byte says that samples are deep.
    if image.format == "AVIF" and any(b[0] & 0x40 for b in re.findall(rb"(?s)av1C\x81.(.)", data)):
        converted = _DEEP_AVIF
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
