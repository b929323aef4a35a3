"""What three channels have in common: the reversible transform, and chroma predicted from luma."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .contexts import enlarge

# A prediction is scaled by a whole number of quarters, up to this many.
MOST_QUARTERS = 6

# The weight of what came before, for each new group of bands and for each new level.
_GROUP_MEMORY, _LEVEL_MEMORY = 0.55, 0.25
# Luma with less energy than this, in squared steps, gives a slope that is mostly noise.
_LEAST_ENERGY = 4.0
_SPREAD = 0.25


def to_ycocg(rgb: NDArray[Any]) -> NDArray[Any]:
    """The reversible YCoCg-R transform, as lifting steps."""
    orange = rgb[0] - rgb[2]
    middle = rgb[2] + (orange >> 1)
    green = rgb[1] - middle
    return np.stack([middle + (green >> 1), orange, green])


def from_ycocg(planes: NDArray[Any]) -> NDArray[Any]:
    """Undo `to_ycocg`."""
    luma, orange, green = planes
    middle = luma - (green >> 1)
    blue = middle - (orange >> 1)
    return np.stack([blue + orange, green + middle, blue])


class Slopes:
    """How chroma has followed luma near each place of a level, in the bands restored so far.

    These are floats, and so they move restored values only. No probability depends on them.
    """

    def __init__(self, grid: Sequence[int], dtype: Any, coarser: "Slopes | None") -> None:
        # The sums of luma times each of the three channels.
        self._sums: NDArray[Any] = np.zeros((3, *grid), dtype)
        if coarser is not None:
            share = _LEVEL_MEMORY * coarser._sums[0].size / self._sums[0].size
            self._sums += enlarge(share * coarser._sums, grid)
        self._slopes: NDArray[Any] | None = None

    def start_group(self) -> None:
        """Let the next prediction use all that was added."""
        self._slopes = None

    def predict(self, luma: NDArray[Any]) -> NDArray[Any]:
        """Return both chroma channels `(2, rows, columns)` of a band."""
        if self._slopes is None:
            near = _blur(_blur(self._sums).swapaxes(1, 2)).swapaxes(1, 2)
            self._slopes = near[1:] / (near[0] + _LEAST_ENERGY)
            self._sums *= _GROUP_MEMORY
        prediction: NDArray[Any] = self._slopes * luma
        return prediction

    def add(self, band: NDArray[Any]) -> None:
        """Take note of a restored band `(3, rows, columns)`."""
        self._sums += band * band[0]


def _blur(planes: NDArray[Any]) -> NDArray[Any]:
    total, share = planes.copy("K"), _SPREAD * planes
    total[:, 1:] += share[:, :-1]
    total[:, :-1] += share[:, 1:]
    return total
