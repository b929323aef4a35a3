"""Finding images and arrays, without reading their values until they are needed."""

import dataclasses
import functools
import itertools
import os
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from torchsubband.io import arrays, formats, images, nifti, tiff

# Images that cannot be read are found too, so that they are named rather than passed over.
_UNREAD = (".cr2", ".dng", ".exr", ".heic", ".heif", ".jp2", ".jxl", ".nef", ".tga")
IMAGE_SUFFIXES = frozenset(images.SUFFIXES + _UNREAD)
ARRAY_SUFFIXES = frozenset(arrays.SUFFIXES + tiff.SUFFIXES + nifti.SUFFIXES)


@dataclasses.dataclass(frozen=True)
class Item:
    """One image, signal or volume: the unit by which data is split.

    `within` is the name and the shape of an array whose leading axes count many such items.
    """

    name: str
    read: Callable[[], np.ndarray]
    shape: tuple[int, ...] | None = None
    scale: float = 1.0
    within: tuple[str, tuple[int, ...]] | None = None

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
            if formats.named_suffix(file) in suffixes:
                found[file.relative_to(root).as_posix()] = file
    if not found:
        known = ", ".join(sorted(set(suffixes).difference(_UNREAD)))
        raise ValueError(f"{root} holds no file that ends in {known}")
    return dict(sorted(found.items()))


def image_items(files: dict[str, Path], colour: bool = False) -> Iterator[Item]:
    """Yield an item for each image, or each page of a stack, whose header can be read."""
    for name, file in files.items():
        try:
            found = _images_in(name, file, colour)
        except (OSError, ValueError) as error:
            skip(name, error)
        else:
            yield from found


def dataset_items(dataset: Any) -> Iterator[Item]:
    """Yield an item for each entry of a data set of images, with or without labels."""
    for index in range(len(dataset)):
        yield Item(str(index), functools.partial(_read_entry, dataset, index))


def array_items(files: dict[str, Path], ndim: int, key: str | None, scale: float) -> Iterator[Item]:
    """Yield an item for each array, or for each index of its leading axes if it has any."""
    for name, file in files.items():
        try:
            headers = _array_headers(file, key)
        except (OSError, ValueError) as error:
            skip(name, error)
            continue
        for member, (shape, dtype) in headers.items():
            label = name if member is None else f"{name}:{member}"
            if dtype.kind not in "fiub" or len(shape) < ndim:
                skip(label, f"expected real values on {ndim} axes or more, got {dtype} {shape}")
                continue
            for index in np.ndindex(shape[:-ndim]):
                read = functools.partial(_read_array, file, member, index)
                place = str(list(index)) if index else ""
                yield Item(label + place, read, shape[-ndim:], scale, (label, shape))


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


def _images_in(name: str, file: Path, colour: bool) -> list[Item]:
    head = formats.read_head(file)
    if file.suffix.lower() in _UNREAD:
        cause = "its format is not supported; convert it to PNG or TIFF"
        raise ValueError(formats.why_no_image(head) or cause)
    if formats.suffix_of(head) == ".tif":
        with tiff.open_stack(file) as stack:
            if not (stack.is_picture and stack.suits_pillow):
                shape, read = stack.shape[-2:], functools.partial(_read_page, file, colour)
                groups = [stack.channels] if stack.is_colour else [[c] for c in stack.channels]
                parts = list(itertools.product(range(stack.count), groups))
                names = [f"{name}[{i}]" for i in range(len(parts))] if len(parts) > 1 else [name]
                return [
                    Item(label, functools.partial(read, *part), shape, within=(name, stack.shape))
                    for label, part in zip(names, parts, strict=True)
                ]
    reader = _read_rgb if colour else _read_image
    return [Item(name, functools.partial(reader, file), images.read_shape(file))]


def _read_page(file: Path, colour: bool, page: int, channels: list[int]) -> np.ndarray:
    """Return a page like any image, except that a float or signed one keeps its range."""
    with tiff.open_stack(file) as stack:
        plane, inverted = next(stack.planes(page))[channels], stack.is_inverted
    if plane.dtype.name in ("uint8", "uint16"):
        pixels = torch.from_numpy(~plane if inverted else plane)
    else:
        pixels = torch.from_numpy(plane.astype(np.float32))
    return _to_rgb(pixels) if colour else to_grey(pixels)


def _read_image(file: Path) -> np.ndarray:
    # torchvision's own decoders read no TIFF or BMP.
    return to_grey(images.read_image(file))


def _read_rgb(file: Path) -> np.ndarray:
    return _to_rgb(images.read_image(file))


def _to_rgb(pixels: torch.Tensor) -> np.ndarray:
    """Return `(H, W, 3)`; integers span [0, 1]. A grey image gives three equal channels."""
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


def _array_headers(
    file: Path, key: str | None
) -> dict[str | None, tuple[tuple[int, ...], np.dtype[Any]]]:
    suffix = formats.named_suffix(file)
    if suffix in nifti.SUFFIXES:
        return {None: nifti.read_header(file)}
    if suffix in tiff.SUFFIXES:
        with tiff.open_stack(file) as stack:
            return {None: (stack.shape, stack.dtype)}
    if suffix not in arrays.SUFFIXES and (why := formats.why_no_image(formats.read_head(file))):
        raise ValueError(why)
    return arrays.read_headers(file, key)


def _read_array(file: Path, member: str | None, index: tuple[int, ...]) -> np.ndarray:
    if file.suffix.lower() == ".npy":
        return np.asarray(arrays.read_array(file)[index])
    return np.asarray(_read_whole(file.resolve(), member, file.stat().st_mtime_ns)[index].copy())


@functools.lru_cache(maxsize=1)
def _read_whole(file: Path, member: str | None, modified: int) -> np.ndarray:
    """Only a `.npy` file can be mapped, so the last array is kept for the items that it holds."""
    if member is not None:
        return arrays.read_array(file, member)
    if formats.found_suffix(file) != ".tif":
        return nifti.read_samples(file).values
    with tiff.open_stack(file) as stack:
        return stack.samples().values


def _part(read: Callable[[], np.ndarray], rows: slice) -> np.ndarray:
    return read()[rows]
