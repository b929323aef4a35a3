"""Cutting a spectrum into orthants, by filters that can run before any others.

The mask of an orthant together with its opposite is `2^(1−n)·Σ Π σ_a·s_a`, summed over the even
subsets of its n axes. Here s_a is the sign of the frequency along axis a, and σ_a is the orthant's
side. DC and Nyquist have no sign, so they are shared equally, and real signals stay real. Each
product of signs is a Hilbert transform along those axes, which commutes with a filter bank.
"""

import itertools
import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._static import constant, sizes, static, table
from .._tracing import is_exported
from ..lattice.integer import Matrix, Vector


def versions(x: Tensor) -> Tensor:
    """Transform `(batch, *size)` for each even subset, into `(subsets·batch, *size)`."""
    return torch.cat([_signed(x, axes) for axes in _subsets(x.ndim - 1)])


def merge_versions(x: Tensor) -> Tensor:
    """Apply the transpose of `versions`."""
    subsets = _subsets(x.ndim - 1)
    parts = x.reshape(len(subsets), x.shape[0] // len(subsets), *x.shape[1:])
    first, *others = [_signed(parts[i], axes) for i, axes in enumerate(subsets)]
    return sum(others, first)


def cut(y: Tensor, axes: Vector) -> Tensor:
    """Combine a channel's versions into its orientations, `(batch, orientations, *grid)`."""
    weights = _weights(y.ndim - 1, axes)
    parts = y.reshape(len(weights), y.shape[0] // len(weights), 1, *y.shape[1:])
    total = parts[0] * _column(weights[0], y)
    for i in range(1, len(weights)):
        if weights[i][0]:
            total = torch.addcmul(total, parts[i], _column(weights[i], y))
    return total


def uncut(y: Tensor, axes: Vector) -> Tensor:
    """Apply the transpose of `cut`."""
    like = y[:, 0]
    return torch.cat([(y * _column(row, like)).sum(1) for row in _weights(y.ndim - 2, axes)])


def count(axes: Vector) -> int:
    """Return the number of orientations of a channel that is bandpass along these axes."""
    return 1 << max(len(axes) - 1, 0)


def _column(weights: tuple[float, ...], like: Tensor) -> Tensor:
    return constant(weights, like.dtype, like.device).view(-1, *[1] * (like.ndim - 1))


@static
def _subsets(ndim: int) -> Matrix:
    return tuple(s for n in range(0, ndim + 1, 2) for s in itertools.combinations(range(ndim), n))


@static
def _weights(ndim: int, axes: Vector) -> tuple[tuple[float, ...], ...]:
    """Return each subset's weight in each orientation. The first axis is always on its + side."""
    turns = itertools.product([1], *[[1, -1]] * (len(axes) - 1))
    sides = [dict(zip(axes, turn, strict=False)) for turn in turns]
    return tuple(
        tuple(math.prod(side.get(axis, 0) for axis in subset) / len(sides) for side in sides)
        for subset in _subsets(ndim)
    )


def _signed(x: Tensor, axes: Vector) -> Tensor:
    """Multiply the spectrum of `(batch, *size)` by the signs along an even number of axes."""
    if not axes or (not is_exported() and x.shape[0] == 0):
        return x
    dims, size = [axis + 1 for axis in axes], sizes(x.shape[1:])
    if not is_exported():
        spectrum = torch.fft.rfftn(x, dim=dims) * table(_signs, (size, axes), x.dtype, x.device)
        result: Tensor = torch.fft.irfftn(spectrum, [size[axis] for axis in axes], dims)
        return result
    # ONNX lacks most complex operations, so each axis takes a circulant matrix.
    for axis in axes:
        n = size[axis]
        steps = torch.arange(n, device=x.device)
        lags = (steps - steps.unsqueeze(1) + n) % n
        matrix = table(_hilbert, (n,), x.dtype, x.device).index_select(0, lags.flatten()).view(n, n)
        x = (x.transpose(axis + 1, -1) @ matrix).transpose(axis + 1, -1)
    return -x if len(axes) % 4 else x


def _sign(n: int) -> NDArray[np.int64]:
    return np.asarray(np.sign(np.arange(n) * (n - 2 * np.arange(n))))


def _signs(size: Vector, axes: Vector) -> NDArray[np.float64]:
    """Return the product of the signs, on the half of the spectrum that a real FFT keeps."""
    product = np.ones((1,) * len(size))
    for axis in axes:
        signs = _sign(size[axis])[: size[axis] // 2 + 1 if axis == axes[-1] else None]
        product = product * signs.reshape(-1, *[1] * (len(size) - 1 - axis))
    return product


def _hilbert(n: int) -> NDArray[np.float64]:
    return np.fft.ifft(-1j * _sign(n)).real
