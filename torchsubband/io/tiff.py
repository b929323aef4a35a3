"""TIFF files as scientists have them: any dtype, any number of pages, and a voxel size.

A plane is one page's samples, `(S, H, W)`. Overviews, thumbnails and masks are passed over.
"""

import contextlib
import io
import logging
import math
import re
import struct
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, TiffImagePlugin

from .._files import atomic_path
from .samples import Samples, cast

SUFFIXES = (".tif", ".tiff")

_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE = range(4)
_ORIENTATION, _NO_DATA = 274, 42113
_PACKBITS, _WEBP = 32773, 50001
# Names and dates; orientation and position; the colour profile; GeoTIFF and GDAL; ImageJ.
_KEPT_TAGS = (
    *(269, 271, 272, 306, 315, 33432),
    *(_ORIENTATION, 286, 287),
    34675,
    *(33550, 33922, 34264, 34735, 34736, 34737, 42112, _NO_DATA),
    *(50838, 50839),
)
# tifffile only logs these, and carries on with the pages before the damage.
_DAMAGE = re.compile("invalid page offset|invalid offset to|corrupted tag list")
# In OME's description this names the file that holds a page. Without it the file holds its own.
_OME_FILE = re.compile(r"<(\w+:|)UUID\b[^>]*?(/>|>[^<]*</\1UUID>)")
_LARGEST_CLASSIC = 2**32 - 2**26


class Stack:
    """The full-size pages of an open file.

    Attributes:
        page: The first of them, whose tags stand for all.
        sizes: The axes that the pages are counted along, by tifffile's letters.
        may_be_slices: Whether its colours could be a short stack that was saved carelessly.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self._pillow: Any = None
        series = [level for entry in file.series for level in entry.levels]
        full = [s for s in series if not (s.keyframe.subfiletype & 5 or s.keyframe.is_subifd)]
        if not full and any(entry.keyframe.subifds for entry in series):
            raise ValueError("it is a camera's raw file; develop it to PNG or TIFF first")
        full = full or series[:1]
        if not full:
            raise ValueError("it is damaged, or holds no image")
        self._series, self.page = full[0], full[0].keyframe
        self._pages = [page for entry in full for page in entry.pages]
        if len(file.pages) == 1 and not self._series.is_truncated:
            self._pages, self.sizes = [self.page], {}
        elif any(page is None for page in self._pages):
            raise ValueError("some of its pages lie in other files; save them as one")
        elif len(full) == 1:
            axes = zip(self._series.get_axes(False), self._series.get_shape(False), strict=True)
            leading = [(axis, n) for axis, n in axes if axis not in "YXS" and n > 1]
            self.sizes = {f"{axis}{i}": n for i, (axis, n) in enumerate(leading)}
        elif len({(s.keyframe.shape, s.dtype) for s in full}) == 1 and all(
            len(s.pages) == 1 or s.kind == "generic" for s in full
        ):
            self._pages.sort(key=lambda page: page.index)
            # OME's images are fields of view, and no slices of a volume.
            self.sizes = {"R" if self._series.kind == "ome" else "I": len(self._pages)}
        else:
            raise ValueError(
                f"it holds {len(self._pages)} frames or pages that are no one stack; "
                "save those you want on their own"
            )
        self._described = len(full) == 1 or not file.is_shaped
        # Unless told otherwise, tifffile marks three or four slices as the planes of one picture.
        self.may_be_slices = (
            self._series.kind == "shaped" and self._series.axes == "SYX" and self.is_colour
        )
        self._is_part = self._series.kind != "ome" and file.is_ome

    @property
    def count(self) -> int:
        """The number of planes."""
        return math.prod(self.sizes.values())

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype of a plane."""
        dtype: np.dtype[Any] = np.dtype(self.page.dtype)
        return dtype

    @property
    def is_picture(self) -> bool:
        """Whether this is one page of the depths that `images` reads."""
        deep = self.page.bitspersample not in (1, 2, 4, 8, 16)
        return self.count == 1 and self.page.sampleformat == 1 and not deep

    @property
    def suits_pillow(self) -> bool:
        """Whether Pillow can undo the compression. It ignores a predictor under PackBits."""
        kind = self.page.compression
        lacking = kind == _WEBP or (kind == _PACKBITS and self.page.predictor != 1)
        return kind in TiffImagePlugin.COMPRESSION_INFO and not lacking

    @property
    def is_plain(self) -> bool:
        """Whether the samples are intensities, and not a palette's indices, inks or bits."""
        # In ImageJ a palette only tints the intensities.
        kinds = (_WHITE_IS_ZERO, _GREY, _RGB, *[_PALETTE] * self._file.is_imagej)
        page = self.page
        return page.photometric in kinds and page.bitspersample >= 8 and page.imagedepth == 1

    @property
    def is_upright(self) -> bool:
        """Whether the planes are shown as they are stored."""
        return bool(self.page.tags.valueof(_ORIENTATION, 1) == 1)

    @property
    def is_colour(self) -> bool:
        """Whether the samples of a pixel are red, green and blue, with or without alpha."""
        return bool(self.page.photometric == _RGB and len(self.channels) == 3)

    @property
    def is_inverted(self) -> bool:
        """Whether zero is white."""
        return bool(self.page.photometric == _WHITE_IS_ZERO)

    @property
    def channels(self) -> list[int]:
        """The samples of a pixel that are not alpha."""
        extras, count = self.page.extrasamples, self.page.samplesperpixel
        kinds = [0] * (count - len(extras)) + list(extras)
        return [i for i, kind in enumerate(kinds) if kind == 0]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the values of `samples`."""
        sizes = [len(self.channels), *self.sizes.values()]
        leading = (sizes[i] for i in self._axis_order() if sizes[i] > 1)
        return (*leading, self.page.imagelength, self.page.imagewidth)

    def planes(self, start: int = 0) -> Iterator[NDArray[Any]]:
        """Yield each plane from `start` on, in the order of `sizes`. Refuse missing samples."""
        for plane in self.stored_planes(start):
            if self._missing(plane[self.channels]).any():
                mark = self.page.tags.valueof(_NO_DATA)
                raise ValueError(f"it marks missing samples as {mark}; fill those first")
            yield plane

    def stored_planes(self, start: int = 0) -> Iterator[NDArray[Any]]:
        """Yield the same, with any missing samples as they are marked."""
        if not self.is_plain or self.dtype.kind not in "iuf":
            raise ValueError(
                "it holds a palette, CMYK, YCbCr, complex numbers, single bits or 3-D tiles; "
                "save it as plain pages of grey or RGB"
            )
        page, arrays = self.page, map(self._decode, self._pages[start:])
        if self._series.is_truncated:
            # ImageJ and others can put a whole stack behind the directory of its first page.
            arrays = self._series.asarray(out="memmap").reshape(-1, *page.shape)[start:]
        for array in arrays:
            planar, _, height, width, interleaved = page.shaped
            plane = np.asarray(array, self.dtype).reshape(planar, height, width, interleaved)
            yield np.moveaxis(plane, -1, 0).reshape(-1, height, width)

    def style(self) -> dict[str, Any]:
        """Return the options of `open_writer` that keep this file's layout and geometry."""
        page, tags = self.page, self.page.tags
        style = {
            "byteorder": self._file.byteorder,
            "photometric": page.photometric,
            "colormap": page.colormap if page.photometric == _PALETTE else None,
            "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
            "extrasamples": page.extrasamples or None,
            "compression": "zlib" if page.compression != 1 else None,
            "description": self._description(),
            "extratags": [tags[code].astuple() for code in _KEPT_TAGS if code in tags],
        }
        resolution = [tags.valueof(code, (0, 0)) for code in (282, 283)]
        if all(isinstance(ratio, tuple) and all(ratio) for ratio in resolution):
            style |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
        return style

    def samples(self, *, fill: bool = False) -> Samples:
        """Return all values but alpha. Depth, or else unnamed pages, make a third axis.

        A copy has this file's dtype, resolution, description and map tags.

        Args:
            fill: Give a map's missing samples their channel's mean. They stay missing in a copy.
        """
        stored = np.stack(list(self.stored_planes() if fill else self.planes()))
        channels, style, sizes = self.channels, self.style(), list(self.sizes.values())
        order = [*self._axis_order(), -2, -1]
        filled = np.moveaxis(stored[:, channels], 1, 0)
        missing = self._missing(filled)
        for channel, holes in zip(filled, missing, strict=True):
            if holes.any():
                channel[holes] = 0 if holes.all() else channel[~holes].mean(dtype=np.float64)
        by_channel = filled.reshape(-1, *sizes, *stored.shape[2:])
        arranged = by_channel.transpose(order)
        # An OME description names pages by their place in the file.
        places = range(self.count) if self._series.is_truncated else [p.index for p in self._pages]

        def write(target: Path, values: NDArray[Any]) -> None:
            planes = stored.copy()
            back = np.moveaxis(values.reshape(arranged.shape), range(len(order)), order)
            back = cast(back.reshape(filled.shape), stored.dtype)
            # A value that lands on the mark would become a hole.
            kept = missing | self._missing(back)
            back[kept] = stored[:, channels].swapaxes(0, 1)[kept]
            planes[:, channels] = back.swapaxes(0, 1)
            with open_writer(target, stored.nbytes, style) as add:
                for index in np.argsort(places):
                    add(planes[index])

        axes = "".join(name[0] for name in self.sizes)
        ndim = 3 if "Z" in axes or axes.strip("CT") in ("I", "Q") else 2
        return Samples(arranged.reshape(self.shape), ndim, SUFFIXES, write, self.is_colour)

    def _description(self) -> bytes | None:
        """Return the description for a copy, which must not send a reader to the original."""
        if self._is_part:
            warnings.warn(
                "its OME description is of a set of files, so its pages are taken as one plain "
                "stack, and a copy goes without it",
                stacklevel=1,
            )
        if self._is_part or not self._described:
            return None
        text: str = self.page.description
        return (_OME_FILE.sub("", text) if self._file.is_ome else text).encode()

    def _missing(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Say which values are a map's mark for no data."""
        if not (text := self.page.tags.valueof(_NO_DATA)):
            return np.zeros(values.shape, np.bool_)
        # The largest float is a usual mark, and is often written with six digits.
        slack = 1e-5 if abs(mark := float(text)) > 1e38 else 0
        with np.errstate(over="ignore"):
            mark = float(self.dtype.type(mark)) if self.dtype.kind == "f" and not slack else mark
            return np.isclose(values.astype(np.float64), mark, slack, 0, equal_nan=True)

    def _axis_order(self) -> list[int]:
        """Order the channels and `sizes` so that depth lies next to the rows, and then time."""
        ranks = [-2, *("CT?Z".find(n[0] if n[0] in "CTZ" else "?") for n in self.sizes)]
        return sorted(range(len(ranks)), key=ranks.__getitem__)

    def _decode(self, page: Any) -> NDArray[Any]:
        try:
            return np.asarray(page.asarray())
        except (ValueError, ImportError, NotImplementedError) as error:
            if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
                raise
        # Pillow has LZW and the other codecs, but for few layouts, and it swaps compressed bytes.
        samples, size = self.page.samplesperpixel, self.dtype.itemsize
        grey = samples == 1 and self.dtype.name in ("uint16", "int16", "int32", "float32")
        wide = grey and self._file.byteorder == "<"
        interleaved = self.page.planarconfig == 1 and self.page.extrasamples in ((), (2,))
        narrow = self.dtype.name == "uint8" and interleaved
        fits = (narrow if size == 1 else wide) and self.is_upright and not self.is_inverted
        if not (fits and self.suits_pillow):
            raise ImportError('this TIFF needs more codecs: pip install "torchsubband[tiff]"')
        if self._pillow is None:
            self._file.filehandle.seek(0)
            self._pillow = Image.open(io.BytesIO(self._file.filehandle.read()), formats=["TIFF"])
        self._pillow.seek(page.index)
        return np.asarray(self._pillow)


@contextlib.contextmanager
def parse(source: Path | io.BytesIO) -> Iterator[Stack]:
    """Open a file, with errors that do not name it."""
    import tifffile

    thread, damage = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and _DAMAGE.search(record.getMessage()):
            damage.append(record)
        return record.thread != thread

    with contextlib.ExitStack() as stack:
        tifffile.logger().addFilter(note)
        stack.callback(tifffile.logger().removeFilter, note)
        try:
            found = Stack(stack.enter_context(tifffile.TiffFile(source, _multifile=False)))
        except (tifffile.TiffFileError, struct.error) as error:
            raise ValueError("it is damaged or cut short") from error
        if damage:
            raise ValueError("it is damaged or cut short")
        yield found


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file raises into an error that names it."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # Parsers and codecs raise many types.
        raise ValueError(f"cannot read {path}: {error}") from error


@contextlib.contextmanager
def open_stack(path: Path) -> Iterator[Stack]:
    """Open a file for a short look. Whatever fails meanwhile is put down to the file."""
    with explained(path), parse(path) as stack:
        yield stack


@contextlib.contextmanager
def open_writer(
    path: Path, size: int | None, style: dict[str, Any]
) -> Iterator[Callable[[NDArray[Any]], None]]:
    """Yield a function that adds a plane to a file of about `size` bytes."""
    import tifffile

    options = dict(style)
    order, big = options.pop("byteorder", None), size is None or size > _LARGEST_CLASSIC
    with (
        atomic_path(path) as scratch,
        tifffile.TiffWriter(scratch, bigtiff=big, byteorder=order, ome=False) as file,
    ):

        def add(plane: NDArray[Any]) -> None:
            if options.get("planarconfig") != 2:
                plane = plane[0] if len(plane) == 1 else np.moveaxis(plane, 0, -1)
            # ImageJ reads an uncompressed stack as one block.
            file.write(plane, contiguous=not options.get("compression"), metadata=None, **options)
            options.update(description=None, extratags=None)

        yield add
