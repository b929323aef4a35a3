"""Knowing a file by its first bytes: to name a pipe's content, and to say what was refused."""

import re
import zlib
from pathlib import Path
from typing import NamedTuple

_HEAD = 4096
_CONVERT = "convert it to PNG or TIFF first"
_ARRAY = "denoise takes it, and so does training with the data class Arrays"
_SOUND = "denoise takes it, and so does training with the data class Audio"
_TEXT = re.compile(rb"\xff\xfe|\xfe\xff|[^\0-\x08\x0e-\x1f]+\Z")
_EXPORT = "save its array as .npy or TIFF first"


class _Format(NamedTuple):
    signature: bytes
    suffix: str
    # Only for what is no image that can be read.
    name: str = ""
    way_out: str = ""


# The first match counts. DICOM's preamble may imitate a TIFF, and so does a camera's raw file.
_FORMATS = (
    _Format(rb".{128}DICM", ".dcm", "a DICOM file", "convert it to NIfTI (dcm2niix) or PNG first"),
    _Format(
        rb"II\*\0.{4}CR|.{4}ftypcrx |FUJIFILMCCD|IIRO|IIU\0",
        ".raw",
        "a camera's raw file",
        "develop it to PNG or TIFF first",
    ),
    _Format(rb"II[*+]\0|MM\0[*+]", ".tif"),
    _Format(rb"\x89PNG", ".png"),
    _Format(rb"\xff\xd8\xff", ".jpg"),
    _Format(rb"RIFF.{4}WEBP", ".webp"),
    _Format(rb"GIF8", ".gif"),
    _Format(rb"P[1-6]\s+[\d#]", ".ppm"),
    _Format(rb".{4}ftyp(?:.{4}){0,6}avi[fs]", ".avif"),
    _Format(
        rb".{4}ftyp(?:he[iv][cxms]|m[is]f1)",
        ".heic",
        "a HEIC image",
        f"{_CONVERT}, with heif-convert or your photo viewer",
    ),
    _Format(rb"\xff\x0a|.{4}JXL ", ".jxl", "a JPEG XL image", _CONVERT),
    _Format(rb"\xff\x4f\xff\x51|.{4}jP  ", ".jp2", "a JPEG 2000 image", _CONVERT),
    _Format(rb"v/1\x01", ".exr", "an OpenEXR image", _CONVERT),
    _Format(rb"8BPS", ".psd", "a Photoshop document", _CONVERT),
    _Format(rb"%PDF", ".pdf", "a PDF document", _CONVERT),
    _Format(rb"\s*(?:<\?xml.*?)?<svg", ".svg", "an SVG drawing", _CONVERT),
    _Format(rb"SIMPLE  =", ".fits", "a FITS file", _EXPORT),
    _Format(rb"\x89HDF", ".h5", "an HDF5 file", _EXPORT),
    _Format(rb"NRRD", ".nrrd", "an NRRD volume", "convert it to NIfTI first"),
    _Format(rb"\x89TSB", ".tsb", "a .tsb file, which is not a kind of PNG", "decompress reads it"),
    _Format(rb"\x93NUMPY", ".npy", "a NumPy array", _ARRAY),
    _Format(rb"PK\x03\x04.{26}[^\0]*?\.npy", ".npz", "a NumPy archive", _ARRAY),
    _Format(rb".{344}n\+1\0|.{4}n\+2\0", ".nii", "a NIfTI volume", _ARRAY),
    _Format(rb".{344}ni1\0", ".hdr", "the header of a NIfTI pair", "save it as one .nii first"),
    _Format(rb"R(?:IFF|F64).{4}WAVE", ".wav", "a sound", _SOUND),
    _Format(rb"fLaC", ".flac", "a sound", _SOUND),
    _Format(rb"OggS", ".ogg", "a sound", _SOUND),
    _Format(rb"FORM.{4}AIF[FC]", ".aiff", "a sound", _SOUND),
    _Format(rb"ID3[\2-\4]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", ".mp3", "a sound", _SOUND),
    _Format(rb".{4}ftypM4A ", ".m4a", "an M4A sound", "convert it to WAV or FLAC first"),
    _Format(rb"YUV4MPEG2 ", ".y4m", "a video", "velocity takes it"),
    _Format(rb".{4}ftyp", ".mp4", "a video", "velocity takes it"),
    _Format(rb"\x1a\x45\xdf\xa3", ".mkv", "a video", "velocity takes it"),
    _Format(rb"RIFF.{4}AVI ", ".avi", "a video", "velocity takes it"),
)


def read_head(path: Path) -> bytes:
    """Return enough of a file to know it by."""
    with path.open("rb") as stream:
        return stream.read(_HEAD)


def suffix_of(head: bytes) -> str:
    """Return the usual suffix of a file that starts so, or "" if it is unknown."""
    found = _identify(head)
    return found.suffix if found else ""


def found_suffix(path: Path) -> str:
    """Return the usual suffix of a file with this one's content, or "" if it is unknown."""
    return suffix_of(read_head(path))


def is_text(head: bytes) -> bool:
    """Whether a file that starts so could be a table."""
    return bool(_TEXT.match(head))


def why_no_image(head: bytes) -> str | None:
    """Name a known format that is not read as an image, with a way out."""
    found = _identify(head)
    return f"it is {found.name}; {found.way_out}" if found and found.name else None


def split_name(path: Path) -> tuple[str, str]:
    """Return a name's stem and its suffix, of which `.nii.gz` is one."""
    length = 7 if path.name.lower().endswith(".nii.gz") else len(path.suffix)
    cut = len(path.name) - length
    return path.name[:cut], path.name[cut:]


def named_suffix(path: Path) -> str:
    """Return a name's suffix in lower case."""
    return split_name(path)[1].lower()


def _identify(head: bytes) -> _Format | None:
    head, zipped = head[:_HEAD], head.startswith(b"\x1f\x8b")
    if zipped:
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, _HEAD)
        except zlib.error:
            return None
    found = next((f for f in _FORMATS if re.match(f.signature, head, re.DOTALL)), None)
    if zipped:
        return found._replace(suffix=".nii.gz") if found and found.suffix == ".nii" else None
    return found
