"""Tables of the samples that stand beyond the ends of an axis. All long axes share one."""

import functools
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ...._tracing import unwatched
from ...geometry.borders import Border, band_weights, reads

_CPU = torch.device("cpu")


class Links(NamedTuple):
    """The fields of a `Side` from `first` to `band_weights`, and the arrays that they point at."""

    fields: tuple[int, ...]
    arrays: tuple[NDArray[np.generic], ...] = ()


def plain(size: int) -> Links:
    """Return the links of an axis that has zeros beyond its ends."""
    return Links((0, 0, size, size, 0, 0, 0, 0))


def of_signal(border: Border, size: int, first: int, last: int) -> Links:
    """Return the links of the positions from `first` to `last`."""
    before, after, ends = max(-first, 0), max(last - size, 0), int(border.counts_ends_twice())
    if border.rule == "zero" or not (before or after or ends):
        return plain(size)
    start = min(ends, size - 1)
    width, arrays = _signal_table(border, _model(size, before + after, border), before, after)
    return Links((-before, start, size - ends, size + after, width, *arrays[0], 0), arrays[1])


def of_mirrored_bands(border: Border, size: int, stride: int, count: int) -> Links:
    """Return the links that give the first and last of `count` coefficients their weights."""
    start, rows, arrays = _band_table(border, _model(size, 2 * stride, border), stride)
    if not rows:
        return plain(count)
    return Links((0, start, count - rows + start, count, 1, *arrays[0], rows), arrays[1])


def _model(size: int, margins: int, border: Border) -> int:
    """Return the least size with the same links, if they are counted from the nearer end."""
    period = 2 * border.multiple
    least = 2 * (margins + period) + 4
    return size if size < least else least + (size - least) % period


@functools.lru_cache(maxsize=1024)
def _signal_table(border: Border, size: int, before: int, after: int) -> tuple[int, "_Arrays"]:
    ends = int(border.counts_ends_twice())
    places = [*range(-before, min(ends, size - 1)), *range(size - ends, size + after)]
    with unwatched():
        found = reads(border, torch.tensor(places, device=_CPU), size)
        indices = np.stack([index.numpy() for index, _ in found], 1)
        weights = [np.ones(len(places)) if w is None else w.numpy() for _, w in found]
    return len(found), _arrays(indices, np.stack(weights, 1), size)


@functools.lru_cache(maxsize=256)
def _band_table(border: Border, size: int, stride: int) -> tuple[int, int, "_Arrays"]:
    """Return how many of the ends with weights come first, how many there are, and their table."""
    count = (border.padded(size) + border.extra) // stride
    ends = np.unique([0, count - 1])
    with unwatched():
        weights = band_weights(border, stride, (size,), _CPU).numpy()[:, ends]
    kept = (weights != 1).any(0)
    return int(kept[0] and count > 1), int(kept.sum()), _arrays(ends[kept], weights[:, kept], count)


_Arrays = tuple[tuple[int, int], tuple[NDArray[np.generic], ...]]


def _arrays(indices: NDArray[np.int64], weights: NDArray[np.generic], size: int) -> _Arrays:
    relative = np.ascontiguousarray(np.where(2 * indices < size, indices, indices - size), np.int64)
    doubles = np.ascontiguousarray(weights, np.float64)
    return (relative.ctypes.data, doubles.ctypes.data), (relative, doubles)
