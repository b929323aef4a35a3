"""What the readers of arrays, TIFF stacks and NIfTI volumes have in common."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Samples(NamedTuple):
    """A file's values, and the way to write others in their place.

    Attributes:
        values: In the file's own units, with the axes of one signal last.
        ndim: How many axes one signal has, as far as the file tells.
        suffixes: What the name of a copy may end with.
        write: Writes a copy that holds other values, with the same dtype and geometry.
        colour: Whether the first axis holds red, green and blue.
        rate: The samples a second, of a sound.
        note: What the command's summary says of which values these are.
    """

    values: NDArray[Any]
    ndim: int
    suffixes: tuple[str, ...]
    write: Callable[[Path, NDArray[Any]], None]
    colour: bool = False
    rate: int | None = None
    note: str = ""


def float_type(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """Return float32 if it holds every value of `dtype`, or else float64."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def cast(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return floats as `dtype`, rounded if it is an integer, and clipped to what it holds."""
    if dtype.kind == "f":
        if dtype.itemsize < values.itemsize:
            values = values.clip(np.finfo(dtype).min, np.finfo(dtype).max)
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 64-bit integer rounds up as a float, and would wrap around.
    largest = np.nextafter(values.dtype.type(limits.max), 0)
    return np.asarray(np.rint(values.clip(limits.min, largest))).astype(dtype)
