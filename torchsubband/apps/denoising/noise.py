"""The noise level: estimating it, and bringing a signal to the units in which it is 1."""

import math
import numbers
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ..._static import sizes, table, widest
from ..._tracing import is_eager
from ...lattice.integer import Vector

# The samples in a patch, and how many patches are enough and too few for each of those samples.
_PATCH_SAMPLES = 64
_MOST_PATCHES = 2**16
_LEAST_PATCHES_A_SAMPLE = 32
# An estimate this many times the bound that the median sets has taken edges for noise.
_MISLED = 1.2
_ENOUGH_FOR_A_MEDIAN = 2**11
# Patch by patch, the median over the deviation is about 1 for noise of any varying level, 0.85 for
# a clean photograph and 0.5 for text.
_SPARSE = 0.9
# Noise alone gives 99.8% of patches a variance below this many σ².
_QUIET = 1.6
_MOST_ROUNDS = 8
# Signals are denoised together while they hold no more samples than this.
_GROUP_SAMPLES = 2**20


@torch.no_grad()
def estimate_noise(x: Tensor, ndim: int = 2) -> Tensor:
    """Return the σ of white noise in each signal of `(..., *size)`, as `(...)` in x's own units.

    Small patches of a signal lie near a subspace, while noise fills all directions alike. σ² is
    the mean of the smallest eigenvalues of the patches' covariance: of as many as have a mean no
    greater than their median. Texture misleads this less than it does the finest subband's median.
    Sharp sparse marks, such as text, fill all directions too. Where that median shows them up,
    only the patches between them count. Noise whose level varies gives its root mean square.

    >>> noise = 0.5 * torch.randn(256, 256, generator=torch.Generator().manual_seed(0))
    >>> round(tsb.apps.estimate_noise(torch.arange(256.0).sin() + noise).item(), 1)
    0.5
    """
    signals = as_signals(x, ndim)
    patch = _patch_shape(sizes(signals.shape[1:]))
    levels = signals.new_zeros(len(signals))
    for i, signal in enumerate(signals):
        levels[i] = _noise_level(signal, patch)
    return levels.view(x.shape[:-ndim])


def in_noise_units(
    shrink: Callable[..., Tensor], x: Tensor, sigma: float | Tensor | None, ndim: int, *like: Tensor
) -> Tensor:
    """Run `shrink` on `(batch, *size)` with no mean and σ = 1, and undo that.

    `shrink` also gets each tensor in `like`, which has the shape of x, in the same units.
    """
    signals = as_signals(x, ndim)
    dtype = x.dtype if x.is_floating_point() else torch.float32
    sigma = estimate_noise(x, ndim) if sigma is None else sigma
    levels = noise_levels(sigma, sizes(x.shape[:-ndim]), signals).reshape(-1, *[1] * ndim)
    if not signals.shape[0]:
        return x.to(dtype)
    together = max(_GROUP_SAMPLES // math.prod(sizes(x.shape[-ndim:])), 1)
    parts = [t.split(together) for t in (signals, levels, *[t.reshape_as(signals) for t in like])]
    results = [_scaled(shrink, *group) for group in zip(*parts, strict=True)]
    return (torch.cat(results) if len(results) > 1 else results[0]).reshape(x.shape).to(dtype)


def mirrored(shrink: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Run `shrink`, which wraps round, on `(batch, *size)` with mirrored margins."""
    size, margin = sizes(x.shape[1:]), 16 if x.ndim < 4 else 4
    # The lengths are made to halve evenly.
    estimate = shrink(extend(x, [(margin, margin + -n % (2 * margin)) for n in size]))
    for axis, n in enumerate(size, 1):
        estimate = estimate.narrow(axis, margin, n)
    return estimate


def extend(x: Tensor, margins: list[tuple[int, int]]) -> Tensor:
    """Mirror `(batch, *size)` by so many samples before and after each axis, however short."""
    for axis, (n, ends) in enumerate(zip(sizes(x.shape[1:]), margins, strict=True), 1):
        if ends != (0, 0):
            x = x.index_select(axis, table(_mirrored, (n, ends), torch.int64, x.device))
    return x


def _scaled(
    shrink: Callable[..., Tensor], signals: Tensor, levels: Tensor, *like: Tensor
) -> Tensor:
    axes = tuple(range(1, signals.ndim))
    z = signals - signals.mean(axes, keepdim=True)
    # Noise below the rounding of the signal cannot be removed, and dividing by it would overflow.
    noisy = levels > torch.finfo(z.dtype).eps * z.abs().amax(axes, keepdim=True)
    unit = torch.where(noisy, levels, 1)
    z = torch.where(noisy, z, 0) / unit
    largest = 1 / torch.finfo(z.dtype).eps
    others = [((t - t.mean(axes, keepdim=True)) / unit).clamp(-largest, largest) for t in like]
    change = z - shrink(z, *others)
    return signals - torch.where(noisy, levels, 0) * change


def as_signals(x: Tensor, ndim: int) -> Tensor:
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


def noise_levels(sigma: float | Tensor, leading: Vector, like: Tensor, less: str = "") -> Tensor:
    """Return σ for each signal."""
    if isinstance(sigma, bool) or not isinstance(sigma, (numbers.Real, Tensor)):
        raise TypeError(f"sigma must be a number, a tensor or None, got {sigma!r}")
    levels = sigma.to(like) if isinstance(sigma, Tensor) else like.new_full((), float(sigma))
    if is_eager() and not ((levels >= 0) & levels.isfinite()).all():
        raise ValueError(f"sigma must be finite and not negative, got {sigma}")
    pairs = zip(levels.shape[::-1], leading[::-1], strict=False)
    if levels.ndim > len(leading) or any(have not in (1, want) for have, want in pairs):
        raise ValueError(
            f"sigma must broadcast to the leading axes of x{less}, {leading}, "
            f"got shape {tuple(levels.shape)}"
        )
    return levels.expand(leading)


def _mirrored(size: int, margins: tuple[int, int]) -> NDArray[np.int64]:
    return np.pad(np.arange(size), margins, mode="symmetric")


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
    highest, lowest = rows.amax(1), rows.amin(1)
    live = highest > lowest
    if live.sum() < 2:
        return signal.new_zeros(())
    rows = (rows if live.all() else rows[live]).to(widest(rows.device))
    scale = torch.maximum(highest, -lowest)[live].max().to(rows)
    rows /= scale
    level = _smallest_deviation(rows)
    finest = _finest_band(rows.unflatten(1, patch))
    if level > _MISLED * _median_deviation(finest.flatten()) and _is_sparse(finest):
        level = _between_marks(rows, finest, level)
    return level * scale


def _between_marks(rows: Tensor, finest: Tensor, level: Tensor) -> Tensor:
    """Return the σ of the quiet patches, given a `level` that is too high."""
    spread = rows.std(1)
    for _ in range(_MOST_ROUNDS):
        quiet = rows[spread < _QUIET**0.5 * level]
        if len(quiet) < 4 * rows.shape[1]:
            break
        level = level.minimum(_smallest_deviation(quiet))
    if len(rows) < _ENOUGH_FOR_A_MEDIAN:
        return level
    # Dense text leaves no quiet patch. The median cannot see noise below the samples' own step.
    steps = rows[:_ENOUGH_FOR_A_MEDIAN].unique().diff()
    return level.minimum((_MISLED * _median_deviation(finest.flatten())).maximum(steps.min()))


def _finest_band(patches: Tensor) -> Tensor:
    """Return the magnitudes in the finest Haar band of some of the patches, a row for each."""
    finest = patches[:: max(len(patches) // 4096, 1)]
    for axis in range(1, patches.ndim):
        if finest.shape[axis] > 1:
            finest = finest.diff(dim=axis) / 2**0.5
    return finest.abs().flatten(1)


def _median_deviation(finest: Tensor) -> Tensor:
    """Return σ from the median along the last axis. Any signal can only raise this."""
    return finest.median(-1).values / 0.6745


def _is_sparse(finest: Tensor) -> bool:
    """Whether busy patches hold a few sharp marks, and not just more noise, as bright areas do."""
    return bool(_median_deviation(finest).square().mean() < _SPARSE**2 * finest.square().mean())


def _smallest_deviation(rows: Tensor) -> Tensor:
    values = torch.linalg.eigvalsh(rows.T.cov()).clamp(min=0)
    tails = (values[:n] for n in range(len(values), 0, -1))
    noise = next(tail for tail in tails if len(tail) == 1 or tail.mean() <= tail.median())
    level: Tensor = noise.mean().sqrt()
    return level
