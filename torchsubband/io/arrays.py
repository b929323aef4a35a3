"""NumPy's `.npy` and `.npz` files."""

import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._files import atomic_path
from .samples import Samples, cast

SUFFIXES = (".npy", ".npz")


def read_samples(path: Path, key: str | None = None) -> Samples:
    """Return a file's array, or the one called `key`. A `.npz` copy holds the others too."""
    with _explained(path), path.open("rb") as stream:
        loaded = np.load(stream, allow_pickle=False)
        named = {"arr_0": loaded} if isinstance(loaded, np.ndarray) else loaded
        arrays: dict[str, Any] = {name: np.asarray(array) for name, array in named.items()}
    if key is None and len(arrays) != 1:
        raise ValueError(f"{path} holds the arrays {list(arrays)}; choose one with --key")
    name = next(iter(arrays)) if key is None else key
    _checks.choice("--key", name, arrays)

    def write(target: Path, values: NDArray[Any]) -> None:
        array: Any = cast(values, arrays[name].dtype)
        # Given a path, NumPy would append its own suffix to one in upper case.
        with atomic_path(target) as scratch, scratch.open("wb") as stream:
            if target.suffix.lower() == ".npz":
                np.savez_compressed(stream, **arrays | {name: array})
            else:
                np.save(stream, array)

    return Samples(arrays[name], min(arrays[name].ndim, 3), SUFFIXES, write)


def read_headers(
    path: Path, key: str | None = None
) -> dict[str | None, tuple[tuple[int, ...], np.dtype[Any]]]:
    """Return the shape and dtype of each array, or of `key`. That of a `.npy` file has no name."""
    if path.suffix.lower() == ".npy":
        array = read_array(path)
        return {None: (array.shape, array.dtype)}
    headers: dict[str | None, tuple[tuple[int, ...], np.dtype[Any]]] = {}
    with _explained(path), zipfile.ZipFile(path) as archive:
        members = [name.removesuffix(".npy") for name in archive.namelist() if name[-4:] == ".npy"]
        for member in (name for name in members if key in (None, name)):
            with archive.open(f"{member}.npy") as stream:
                major, _ = np.lib.format.read_magic(stream)
                read = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")
                shape, _, dtype = read(stream)
                headers[member] = (shape, dtype)
    if key is not None and not headers:
        raise ValueError(f"it has no array {key!r}, only {members}")
    return headers


def read_array(path: Path, member: str | None = None) -> NDArray[Any]:
    """Map a `.npy` file into memory, or read one array of an archive."""
    with _explained(path):
        if member is None:
            return np.asarray(np.lib.format.open_memmap(path, mode="r"))
        with np.load(path) as archive:
            return np.asarray(archive[member])


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (MemoryError, PermissionError, FileNotFoundError):
        raise
    except Exception as error:  # NumPy and zipfile raise many types on a damaged file.
        raise ValueError(
            f"cannot read {path}: it is damaged, or holds something other than plain arrays"
        ) from error
