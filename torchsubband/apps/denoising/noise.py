"""The noise level: estimating it, and bringing a signal to the units in which it is 1."""

import math
import numbers
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ..._static import is_eager, sizes, table, widest
from ...lattice.integer import Vector

# The samples in a patch, and how many patches are enough and too few for each of those samples.
_PATCH_SAMPLES = 64
_MOST_PATCHES = 2**16
_LEAST_PATCHES_A_SAMPLE = 32


@torch.no_grad()
def estimate_noise(x: Tensor, ndim: int = 2) -> Tensor:
    """Return the σ of white noise in each signal of `(..., *size)`, as `(...)` in x's own units.

    Small patches of a signal lie near a subspace, while noise fills all directions alike. σ² is
    the mean of the smallest eigenvalues of the patches' covariance: of as many as have a mean no
    greater than their median. Texture misleads this less than it does the finest subband's median.

    >>> noise = 0.5 * torch.randn(256, 256, generator=torch.Generator().manual_seed(0))
    >>> round(tsb.apps.estimate_noise(torch.arange(256.0).sin() + noise).item(), 1)
    0.5
    """
    signals = _signals(x, ndim)
    patch = _patch_shape(sizes(signals.shape[1:]))
    levels = signals.new_zeros(len(signals))
    for i, signal in enumerate(signals):
        levels[i] = _noise_level(signal, patch)
    return levels.view(x.shape[:-ndim])


def in_noise_units(
    shrink: Callable[[Tensor], Tensor], x: Tensor, sigma: float | Tensor | None, ndim: int
) -> Tensor:
    """Run `shrink` on `(batch, *size)` with no mean, σ = 1 and mirrored borders, and undo that."""
    signals, axes = _signals(x, ndim), tuple(range(1, ndim + 1))
    dtype = x.dtype if x.is_floating_point() else torch.float32
    sigma = estimate_noise(x, ndim) if sigma is None else sigma
    levels = _levels(sigma, sizes(x.shape[:-ndim]), signals).reshape(-1, *[1] * ndim)
    if not signals.shape[0]:
        return x.to(dtype)
    centred = signals - signals.mean(axes, keepdim=True)
    # Noise below the rounding of the signal cannot be removed, and dividing by it would overflow.
    noisy = levels > torch.finfo(signals.dtype).eps * centred.abs().amax(axes, keepdim=True)
    z = torch.where(noisy, centred, 0) / torch.where(noisy, levels, 1)
    size, margin, extended = sizes(z.shape[1:]), 16 if ndim < 3 else 4, z
    for axis, n in enumerate(size, 1):
        index = table(_mirrored, (n, margin), torch.int64, z.device)
        extended = extended.index_select(axis, index)
    estimate = shrink(extended)
    for axis, n in enumerate(size, 1):
        estimate = estimate.narrow(axis, margin, n)
    return (signals - levels * (z - estimate)).reshape(x.shape).to(dtype)


def _signals(x: Tensor, ndim: int) -> Tensor:
    """Return `x` as `(batch, *size)`, in float32 or float64."""
    _checks.tensor(x)
    _checks.integer("ndim", ndim, 1, _checks.MAX_NDIM)
    if x.is_complex():
        raise TypeError(f"x must be real, got {x.dtype}; denoise x.real and x.imag")
    if x.ndim < ndim or 0 in x.shape[-ndim:]:
        raise ValueError(
            f"x must have at least ndim={ndim} axes and none of them empty, got {tuple(x.shape)}"
        )
    signals = x if x.dtype == torch.float64 else x.float()
    if is_eager() and not signals.isfinite().all():
        raise ValueError("x holds NaN or infinity, which would spread; fill those samples first")
    return signals.unsqueeze(0).flatten(0, -ndim - 1)


def _levels(sigma: float | Tensor, leading: Vector, like: Tensor) -> Tensor:
    """Return σ for each signal."""
    if isinstance(sigma, bool) or not isinstance(sigma, (numbers.Real, Tensor)):
        raise TypeError(f"sigma must be a number, a tensor or None, got {sigma!r}")
    levels = sigma.to(like) if isinstance(sigma, Tensor) else like.new_full((), float(sigma))
    if is_eager() and not ((levels >= 0) & levels.isfinite()).all():
        raise ValueError(f"sigma must be finite and not negative, got {sigma}")
    pairs = zip(levels.shape[::-1], leading[::-1], strict=False)
    if levels.ndim > len(leading) or any(have not in (1, want) for have, want in pairs):
        raise ValueError(
            f"sigma must broadcast to the leading axes of x, {leading}, "
            f"got shape {tuple(levels.shape)}"
        )
    return levels.expand(leading)


def _mirrored(size: int, margin: int) -> NDArray[np.int64]:
    """Index an axis with a margin on each side, and up to a length that halves evenly."""
    return np.pad(np.arange(size), (margin, margin + -size % (2 * margin)), mode="symmetric")


def _patch_shape(size: Vector) -> Vector:
    """Return the largest patch whose covariance the signal has enough samples to estimate."""
    for side in range(_PATCH_SAMPLES, 1, -1):
        patch = tuple(min(side, (n + 1) // 2) for n in size)
        count = math.prod(n - p + 1 for n, p in zip(size, patch, strict=True))
        if math.prod(patch) <= min(_PATCH_SAMPLES, count / _LEAST_PATCHES_A_SAMPLE):
            return patch
    longest = size.index(max(size))
    return tuple(min(n, 2) if axis == longest else 1 for axis, n in enumerate(size))


def _noise_level(signal: Tensor, patch: Vector) -> Tensor:
    patches = signal
    for axis, side in enumerate(patch):
        patches = patches.unfold(axis, side, 1)
    grid = patches.shape[: signal.ndim]
    count = math.prod(grid)
    # Steps of the golden ratio fall in with no period of the signal.
    places = torch.arange(min(count, _MOST_PATCHES), device="cpu")
    if count > _MOST_PATCHES:
        places = (places.double() * (5**0.5 - 1) / 2 % 1 * count).long().sort().values
    rows = patches[torch.unravel_index(places.to(signal.device), grid)].flatten(1)
    # A masked or clipped area is exactly flat, and says nothing of the noise elsewhere.
    rows = rows[rows.amax(1) > rows.amin(1)].to(widest(rows.device))
    if len(rows) < 2:
        return signal.new_zeros(())
    scale = rows.abs().max()
    values = torch.linalg.eigvalsh((rows / scale).T.cov()).clamp(min=0)
    tails = (values[:n] for n in range(len(values), 0, -1))
    noise = next(tail for tail in tails if len(tail) == 1 or tail.mean() <= tail.median())
    level: Tensor = noise.mean().sqrt() * scale
    return level
