"""NIfTI volumes, through NiBabel.

A file's axes are x, y, z and then time. They are reversed here, so that slices come first as in a
TIFF stack.
"""

import contextlib
import gzip
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files import atomic_path
from .formats import named_suffix
from .samples import Samples, cast, float_type

SUFFIXES = (".nii", ".nii.gz")


def read_header(path: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape of `read_samples`' values, and the stored dtype."""
    with _opened(path) as image:
        return _shape(image), image.get_data_dtype()


def read_samples(path: Path) -> Samples:
    """Return the values after the header's slope and intercept. A copy has the same header."""
    with _opened(path) as image:
        stored = np.asarray(image.dataobj.get_unscaled())
        # Only at its end does a gzip stream compare its checksum.
        image.file_map["image"].fileobj.read()
    slope, intercept = float(image.dataobj.slope), float(image.dataobj.inter)
    values, shape, dtype = stored.T.reshape(_shape(image)), stored.shape, stored.dtype
    if (slope, intercept) != (1, 0):
        values = values.astype(float_type(dtype)) * slope + intercept

    def write(target: Path, values: NDArray[Any]) -> None:
        array = cast((values - intercept) / slope, dtype).reshape(shape[::-1]).T
        # Without an affine the header's two stay as they are, and with a slope none is chosen.
        copy = type(image)(array, None, image.header)
        copy.header.set_slope_inter(slope, intercept)
        with atomic_path(target) as scratch, scratch.open("wb") as stream:
            if named_suffix(target) == ".nii":
                copy.to_stream(stream)
                return
            with gzip.GzipFile("", "wb", 6, stream, mtime=0) as zipped:
                copy.to_stream(zipped)

    return Samples(values, max(sum(n > 1 for n in shape[:3]), 1), SUFFIXES, write)


def _shape(image: Any) -> tuple[int, ...]:
    """A lone slice is an image, and a lone time point a volume."""
    return tuple(n for n in image.shape[::-1] if n != 1) or (math.prod(image.shape),)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import nibabel
    except ImportError as error:
        raise ImportError('NIfTI files need NiBabel: pip install "torchsubband[nifti]"') from error
    with path.open("rb") as file:
        zipped = file.peek(2)[:2] == b"\x1f\x8b"
        stream: Any = gzip.GzipFile(fileobj=file) if zipped else file
        try:
            kind = nibabel.Nifti2Image if stream.read(8)[4:] == b"n+2\0" else nibabel.Nifti1Image
            stream.seek(0)
            yield kind.from_file_map(kind.make_file_map({"image": stream}), mmap=False)
        except MemoryError:
            raise
        except Exception as error:  # NiBabel and gzip raise many types on a damaged file.
            raise ValueError(f"cannot read {path}: it is damaged, or is no NIfTI file") from error
