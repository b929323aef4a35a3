"""The lowpass band as differences from each sample's upper and left neighbours."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int32]


def difference(low: Integers) -> Integers:
    """Return the residuals of `(C, rows, columns)`."""
    residual = low.copy()
    residual[:, 0, 1:] -= low[:, 0, :-1]
    residual[:, 1:, 0] -= low[:, :-1, 0]
    residual[:, 1:, 1:] -= (low[:, 1:, :-1] + low[:, :-1, 1:]) >> 1
    return residual


def accumulate(residual: Integers) -> Integers:
    """Undo `difference`, one antidiagonal at a time."""
    low, (height, width) = residual.copy(), residual.shape[1:]
    low[:, 0], low[:, :, 0] = residual[:, 0].cumsum(1), residual[:, :, 0].cumsum(1)
    for total in range(2, height + width - 1):
        rows = np.arange(max(1, total - width + 1), min(height, total))
        columns = total - rows
        low[:, rows, columns] += (low[:, rows, columns - 1] + low[:, rows - 1, columns]) >> 1
    return low
