"""Finding images and arrays, without reading their values until they are needed."""

import dataclasses
import functools
import os
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import ExifTags, Image

from torchsubband._files import ARRAY_ERRORS
from torchsubband.io import images

# Images that cannot be read are found too, so that they are named rather than passed over.
_UNREAD = (".avif", ".cr2", ".dng", ".exr", ".heic", ".heif", ".jp2", ".jxl", ".nef", ".tga")
IMAGE_SUFFIXES = frozenset(images.SUFFIXES + _UNREAD)
ARRAY_SUFFIXES = frozenset({".npy", ".npz"})


@dataclasses.dataclass(frozen=True)
class Item:
    """One image, signal or volume: the unit by which data is split."""

    name: str
    read: Callable[[], np.ndarray]
    shape: tuple[int, ...] | None = None
    scale: float = 1.0

    def slab(self, start: int, stop: int) -> "Item":
        """Return the part from `start` to `stop` along the first axis."""
        read = functools.partial(_part, self.read, slice(start, stop))
        return Item(f"{self.name}[{start}:{stop}]", read, scale=self.scale)


def skip(name: str, reason: object) -> None:
    """Say that an item is left out, and why."""
    warnings.warn(f"skipping {name}: {reason}", stacklevel=2)


def find_files(path: str | os.PathLike[str], suffixes: Collection[str]) -> dict[str, Path]:
    """Return a file, or the files below a folder, by their names relative to it."""
    root = Path(path).expanduser()
    if root.is_file():
        return {root.name: root}
    if not root.is_dir():
        raise FileNotFoundError(f"there is no file or folder at {root}")
    found, visited = {}, set()
    for folder, children, names in os.walk(root, followlinks=True):
        # A link may lead back to a folder that has been seen, whose files must not count twice.
        if (real := Path(folder).resolve()) in visited:
            children.clear()
            continue
        visited.add(real)
        children[:] = sorted(child for child in children if not child.startswith("."))
        for file in (Path(folder, name) for name in names if not name.startswith(".")):
            if file.suffix.lower() in suffixes:
                found[file.relative_to(root).as_posix()] = file
    if not found:
        known = ", ".join(sorted(set(suffixes).difference(_UNREAD)))
        raise ValueError(f"{root} holds no file that ends in {known}")
    return dict(sorted(found.items()))


def image_items(files: dict[str, Path], colour: bool = False) -> Iterator[Item]:
    """Yield an item for each image whose header can be read."""
    for name, file in files.items():
        if file.suffix.lower() in _UNREAD:
            skip(name, "its format is not supported; convert it to PNG or TIFF")
            continue
        try:
            with Image.open(file) as image:
                # Asking a PNG for EXIF data that is not in its header would decode it.
                exif = image.getexif() if "exif" in image.info else Image.Exif()
                turned = exif.get(ExifTags.Base.Orientation, 1) > 4
                shape = image.size if turned else image.size[::-1]
        except (OSError, ValueError, Image.DecompressionBombError) as error:
            skip(name, error)
        else:
            yield Item(name, functools.partial(_read_rgb if colour else _read_image, file), shape)


def dataset_items(dataset: Any) -> Iterator[Item]:
    """Yield an item for each entry of a data set of images, with or without labels."""
    for index in range(len(dataset)):
        yield Item(str(index), functools.partial(_read_entry, dataset, index))


def array_items(files: dict[str, Path], ndim: int, key: str | None, scale: float) -> Iterator[Item]:
    """Yield an item for each array, or for each index of its leading axes if it has any."""
    for name, file in files.items():
        try:
            headers = _array_headers(file, key)
        except (OSError, *ARRAY_ERRORS) as error:
            skip(name, error)
            continue
        for member, (shape, dtype) in headers.items():
            label = name if member is None else f"{name}:{member}"
            if dtype.kind not in "fiub" or len(shape) < ndim:
                skip(label, f"expected real values on {ndim} axes or more, got {dtype} {shape}")
                continue
            for index in np.ndindex(shape[:-ndim]):
                read = functools.partial(_read_array, file, member, index)
                yield Item(label + (str(list(index)) if index else ""), read, shape[-ndim:], scale)


def to_grey(image: Any) -> np.ndarray:
    """Return the luma `(H, W)` of a Pillow image or a `(C, H, W)` tensor; integers span [0, 1]."""
    from torchvision.transforms.v2 import functional

    if isinstance(image, Image.Image):
        if image.mode.startswith("I"):
            return np.asarray(image, dtype=np.float32) / 65535
        image = image if image.mode in ("L", "F") else image.convert("RGBA")
        image = functional.pil_to_tensor(image)
    values = functional.to_dtype(functional.to_image(image), torch.float32, scale=True)
    if values.ndim != 3 or len(values) > 4:
        raise ValueError(f"expected an image of shape (C, H, W), got {tuple(values.shape)}")
    grey = functional.rgb_to_grayscale(values[:3]) if len(values) > 2 else values
    return np.asarray(grey[0].numpy())


def _read_image(file: Path) -> np.ndarray:
    # torchvision's own decoders read no TIFF or BMP.
    return to_grey(images.read_image(file))


def _read_rgb(file: Path) -> np.ndarray:
    """Return `(H, W, 3)` in [0, 1]. A grey image gives three equal channels."""
    pixels = images.read_image(file)
    rgb = pixels[:3] if len(pixels) > 2 else pixels[:1].expand(3, -1, -1)
    return np.stack([to_grey(plane[None]) for plane in rgb], -1)


def _read_entry(dataset: Any, index: int) -> np.ndarray:
    from torchvision.datasets.folder import default_loader

    if getattr(dataset, "loader", None) is default_loader and hasattr(dataset, "samples"):
        # This loader's conversion to RGB clips 16-bit grey to white.
        with Image.open(file := dataset.samples[index][0]) as image:
            deep = image.mode.startswith(("I", "F"))
        if deep and dataset.transform is None:
            return _read_image(Path(file))
        if deep:
            raise ValueError(f"the data set would clip {file} to 8 bits; use Images instead")
    entry = dataset[index]
    return to_grey(entry[0] if isinstance(entry, (tuple, list)) else entry)


def _array_headers(file: Path, key: str | None) -> dict[str | None, tuple[Any, np.dtype[Any]]]:
    if file.suffix.lower() == ".npy":
        array = np.lib.format.open_memmap(file, mode="r")
        return {None: (array.shape, array.dtype)}
    headers: dict[str | None, tuple[Any, np.dtype[Any]]] = {}
    with zipfile.ZipFile(file) as archive:
        members = [name.removesuffix(".npy") for name in archive.namelist() if name[-4:] == ".npy"]
        if key is not None and key not in members:
            raise ValueError(f"it has no array {key!r}, only {members}")
        for member in members if key is None else [key]:
            with archive.open(f"{member}.npy") as stream:
                major, _ = np.lib.format.read_magic(stream)
                read = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")
                shape, _, dtype = read(stream)
                headers[member] = (shape, dtype)
    return headers


def _read_array(file: Path, member: str | None, index: tuple[int, ...]) -> np.ndarray:
    if member is None:
        return np.asarray(np.lib.format.open_memmap(file, mode="r")[index])
    return np.asarray(_unzip(file, member, file.stat().st_mtime_ns)[index].copy())


@functools.lru_cache(maxsize=1)
def _unzip(file: Path, member: str, modified: int) -> np.ndarray:
    """An archive cannot be mapped, so the last array is kept for the items that it holds."""
    try:
        with np.load(file) as archive:
            return np.asarray(archive[member])
    except ARRAY_ERRORS as error:
        raise ValueError(str(error)) from error


def _part(read: Callable[[], np.ndarray], rows: slice) -> np.ndarray:
    return read()[rows]
