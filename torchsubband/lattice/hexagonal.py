"""Resampling between square and hexagonal grids."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._static import sizes, table

_ROW_SPACING = math.sqrt(3) / 2


def to_hexagonal(x: Tensor, size: Sequence[int] | None = None) -> Tensor:
    """Resample images `(..., H, W)` onto a hexagonal grid `(..., rows, columns)`.

    Sample `[i, j]` is the periodic band-limited interpolation of the image at row `i·H/rows` and
    column `(j + i/2)·W/columns`, so the array holds a sheared picture that wraps around. A bank
    for hexagonal grids can filter it like any other array.

    Args:
        size: `(rows, columns)`. By default neighbours are one pixel apart, which takes 2/√3
            times as many rows. `from_hexagonal` is the exact inverse unless a size is below the
            image's.

    >>> x = torch.rand(3, 28, 32)
    >>> y = tsb.design.to_hexagonal(x)
    >>> y.shape, torch.allclose(tsb.design.from_hexagonal(y), x, atol=1e-5)
    (torch.Size([3, 32, 32]), True)
    """
    height, width = _plane("x", x)
    target = (round(height / _ROW_SPACING), width) if size is None else _pair("size", size)
    return _shear(_resize(_widened(x), target), 1).to(x.dtype)


def from_hexagonal(y: Tensor, shape: Sequence[int] | None = None) -> Tensor:
    """Invert `to_hexagonal`, from `(..., rows, columns)` to `(..., H, W)`.

    `shape` is the image's, which is needed only if `to_hexagonal` was given a size. A subband
    of a hexagonal bank is again on such a grid, so this also makes it fit to look at.

    >>> tsb.design.from_hexagonal(torch.zeros(32, 32)).shape
    torch.Size([28, 32])
    """
    rows, columns = _plane("y", y)
    target = (round(rows * _ROW_SPACING), columns) if shape is None else _pair("shape", shape[-2:])
    return _resize(_shear(_widened(y), -1), target).to(y.dtype)


def _plane(name: str, x: Tensor) -> tuple[int, ...]:
    if not isinstance(x, Tensor) or not x.is_floating_point():
        found = x.dtype if isinstance(x, Tensor) else type(x).__name__
        raise TypeError(f"{name} must be a real floating-point tensor, got {found}; convert it")
    if x.ndim < 2 or 0 in x.shape[-2:]:
        raise ValueError(f"{name} must end in two non-empty axes, got shape {tuple(x.shape)}")
    return sizes(x.shape[-2:])


def _pair(name: str, value: Sequence[int]) -> tuple[int, ...]:
    if not isinstance(value, Sequence) or len(value) != 2:
        raise ValueError(f"{name} must give the rows and the columns, got {value!r}")
    return tuple([_checks.integer(name, n, 1, 2**16) for n in value])


def _widened(x: Tensor) -> Tensor:
    return x.to(torch.promote_types(x.dtype, torch.float32))


def _resize(x: Tensor, size: tuple[int, ...]) -> Tensor:
    if x.numel() == 0:
        return x.new_zeros(*x.shape[:-2], *size)
    for new in size[::-1]:
        [old] = sizes(x.shape[-1:])
        if old != new:
            weights = table(_bin_weights, (old, new), x.dtype, x.device)
            x = torch.fft.irfft(torch.fft.rfft(x)[..., : len(weights)] * weights, new)
        x = x.mT
    return x


def _bin_weights(old: int, new: int) -> NDArray[np.float64]:
    weights = np.full(min(old, new) // 2 + 1, new / old)
    if min(old, new) % 2 == 0:
        # The Nyquist bin of the shorter axis stands for two bins of the longer one.
        weights[-1] *= 0.5 if old < new else 2.0
    return weights


def _shear(x: Tensor, sign: int) -> Tensor:
    """Move row i by `sign·i/2` samples towards its start, which is an orthogonal map."""
    if x.numel() == 0:
        return x
    rows, columns = sizes(x.shape[-2:])
    turns = torch.view_as_complex(table(_turns, (rows, columns, sign), x.dtype, x.device))
    sheared: Tensor = torch.fft.irfft(torch.fft.rfft(x) * turns, columns)
    return sheared


def _turns(rows: int, columns: int, sign: int) -> NDArray[np.float64]:
    row = np.arange(rows)
    phase = np.outer(row, np.arange(columns // 2 + 1)) % (2 * columns) * np.pi / columns
    if columns % 2 == 0:
        # Half a sample would erase the Nyquist frequency, so that one moves by whole samples.
        phase[:, -1] = np.pi * (row // 2 % 2)
    return np.stack([np.cos(phase), sign * np.sin(phase)], axis=-1)
