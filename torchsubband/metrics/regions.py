"""Stopband regions, and the tables that measure a filter on one."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from ..filters import Structure, box_positions, live_positions
from ..lattice import Lattice, integer
from ..lattice.integer import Matrix, Vector
from .common import fast_size

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = Callable[[Tensor], Tensor] | Tensor
Centers: TypeAlias = Sequence[Sequence[float]]
# The edge, the bands' centres and the mask: a key under which tables are cached.
Region: TypeAlias = tuple[float | None, tuple[tuple[float, ...], ...] | None, Any]

# The default edge, as a multiple of the ideal lowpass's.
_MARGIN = 1.2


def region(edge: float | None, centers: Centers | None, mask: Mask | None) -> Region:
    """Check the description of a stopband, and detach it from later changes to the arguments."""
    if mask is not None:
        if edge is not None or centers is not None:
            raise ValueError("mask replaces edge and centers, so give it alone")
        return None, None, functools.partial(mask) if callable(mask) else _weights(mask)
    edge = None if edge is None else _checks.number("edge, a fraction of π,", edge, 0, 1)
    if centers is None:
        return edge, None, None
    rows = (np.ravel(center).tolist() for center in centers)
    return (
        edge,
        tuple(tuple(_checks.number("each of centers", f) for f in row) for row in rows),
        None,
    )


def passband_lattice(matrix: Matrix, bands: int) -> Matrix:
    """Return the lattice that sets the ideal passband. An undecimated frame halves each axis."""
    undecimated = integer.index(matrix) == 1 < bands
    return integer.diagonal_matrix((2,) * len(matrix)) if undecimated else matrix


def energy_kernel(stopband: Region, matrix: Matrix, bands: int, shape: Vector) -> Array:
    """Return `q_k[n] = mean(w_k(ω)·cos(ω·n))` at the lags of an autocorrelation, `(bands, *lags)`.

    There is one band, unless the region gives each its own weights `w_k`.
    """
    edge, centers, mask = stopband
    lags = box_positions(tuple(2 * n - 1 for n in shape), tuple(1 - n for n in shape))
    if mask is None and centers is None and integer.is_rectangular(matrix):
        widths = np.minimum(_scale(edge, matrix) / np.array(integer.diagonal(matrix)), 1)
        return np.asarray(~lags.any(axis=-1) - (widths * np.sinc(widths * lags)).prod(-1))[None]
    least = 2 * round(2 ** (18 / len(shape) - 1))
    size = fast_size(tuple(max(least, 4 * n) for n in shape))
    weights = _sample(stopband, matrix, bands, size, soft=True)
    kernel = np.fft.ifftn(weights, axes=range(1, weights.ndim)).real
    return np.asarray(kernel[:, *np.moveaxis(lags % weights.shape[1:], -1, 0)])


def energy_root(stopband: Region, matrix: Matrix, bands: int, structure: Structure) -> Array:
    """Return matrices `(bands, rows, taps)` for which `‖R_k h‖²` is the stopband energy."""
    points, shape = live_positions(structure), structure[0]
    lags = points[:, None] - points + np.array(shape) - 1
    forms = energy_kernel(stopband, matrix, bands, shape)[:, *np.moveaxis(lags, -1, 0)]
    values, vectors = np.linalg.eigh(forms)
    roots = np.sqrt(values.clip(0))[..., None] * vectors.swapaxes(-1, -2)
    return np.asarray(roots[:, values.max(axis=0) > 1e-15 * values.max()])


def peak_weights(stopband: Region, matrix: Matrix, bands: int, shape: Vector) -> Array:
    """Return the weights `(bands, *size)` on DFT bins that are dense enough to find the peak."""
    per_tap = max(64 // len(shape) ** 2, 4)
    return _sample(stopband, matrix, bands, fast_size(tuple(per_tap * max(n, 2) for n in shape)))


def edge_waves(stopband: Region, matrix: Matrix, structure: Structure) -> Array:
    """Return the cosines and sines `(2, points, taps)` on the default region's edge.

    The response is steepest there, so DFT bins alone would miss the peak.
    """
    edge, centers, mask = stopband
    points = np.zeros((0, len(matrix)))
    if mask is None and centers is None:
        steps = np.linspace(-1, 1, 2 * max(structure[0]) * max(8 // len(matrix) ** 2, 1) + 1)
        cube = np.stack(np.meshgrid(*[steps] * len(matrix)), -1).reshape(-1, len(matrix))
        rays = cube[cube.max(axis=1) == 1]
        gauge = _gauge(rays, matrix)
        points = rays[gauge > 0] * _scale(edge, matrix) / gauge[gauge > 0, None]
        points = points[abs(points).max(axis=1) <= 1]
    positions = live_positions(structure)
    _checks.tap_count("the waves on this stopband's edge", len(points) * len(positions))
    phase = np.pi * points @ positions.T
    return np.stack([np.cos(phase), np.sin(phase)])


def _sample(
    stopband: Region, matrix: Matrix, bands: int, size: Vector, soft: bool = False
) -> Array:
    """Return the weights `(bands, *size)` at the DFT bins; a tensor mask has its own size."""
    edge, centers, mask = stopband
    ndim = len(matrix)
    if centers is not None and [len(center) for center in centers] != [ndim] * bands:
        raise ValueError(
            f"centers must hold one {ndim}-D frequency for each of the {bands} bands, got {centers}"
        )
    if isinstance(mask, Tensor):
        weights = mask.numpy()
    else:
        _checks.tap_count("the frequency grid of this stopband", math.prod(size))
        grid = np.stack(np.meshgrid(*[2 * np.fft.fftfreq(n) for n in size], indexing="ij"), -1)
        if mask is None:
            depth = _depth(grid, edge, centers, matrix)
            # A ramp one bin wide makes the sum over bins a second-order rule for the integral.
            weights = (depth * min(size) / 2 + 0.5).clip(0, 1) if soft else 1.0 * (depth > -1e-12)
        else:
            weights = _weights(mask(torch.from_numpy(grid))).numpy()
            weights = weights[..., 0] if weights.shape[-1:] == (1,) else weights
            if weights.shape[-ndim:] != size:
                raise ValueError(
                    f"for frequencies of shape {grid.shape}, mask must return {size} or "
                    f"{(bands, *size)}, got {weights.shape}"
                )
    weights = weights[None] if weights.ndim == ndim else weights
    if weights.ndim != ndim + 1 or len(weights) not in (1, bands):
        raise ValueError(
            f"mask must have {ndim} frequency axes, after an optional axis of {bands} bands, "
            f"got shape {weights.shape}"
        )
    if not weights.any():
        raise ValueError(f"the stopband is empty on {Lattice(matrix)}; lower edge or check mask")
    return np.asarray(weights)


def _weights(mask: Any) -> Tensor:
    weights = torch.as_tensor(mask).detach().to("cpu", torch.float64, copy=True)
    if not (weights.isfinite() & (weights >= 0)).all():
        raise ValueError("mask must hold finite weights that are not negative")
    return weights


def _depth(grid: Array, edge: float | None, centers: Centers | None, matrix: Matrix) -> Array:
    """Return how far each frequency lies inside the stopband, which is negative outside it."""
    scale, ideal = _scale(edge, matrix), _ideal_edge(matrix)
    if centers is None:
        depth = np.full(grid.shape[:-1], -1.0)
        for alias in _neighbours(matrix):
            length = np.linalg.norm(alias)
            depth = np.maximum(depth, grid @ alias / length - scale * length / 2)
        return depth
    distances = np.array(
        [
            [np.linalg.norm((grid + sign * center + 1) % 2 - 1, axis=-1) for sign in (1, -1)]
            for center in np.array(centers)
        ]
    ).min(axis=1)
    rivals = [np.delete(distances, k, axis=0).min(axis=0) for k in range(len(centers))]
    return np.asarray((distances - rivals) / 2 - (scale - 1) * ideal)


def _gauge(points: Array, matrix: Matrix) -> Array:
    """Return the factor by which the ideal passband must grow to reach each frequency."""
    aliases = _neighbours(matrix)
    return np.asarray((2 * points @ aliases.T / (aliases**2).sum(axis=1)).max(axis=1))


def _scale(edge: float | None, matrix: Matrix) -> float:
    return _MARGIN if edge is None else edge / _ideal_edge(matrix)


def _ideal_edge(matrix: Matrix) -> float:
    return float(abs(_neighbours(matrix)).max(axis=1).min() / 2)


@functools.lru_cache(maxsize=64)
def _neighbours(matrix: Matrix) -> Array:
    """Return the aliases of DC whose bisectors bound the ideal passband, their Voronoi cell."""
    base = Lattice(matrix).alias_frequencies[1:].numpy()
    if not len(base):
        raise ValueError(f"{Lattice(matrix)} has one band, and so no stopband")
    _checks.tap_count("the aliases of this lattice", len(base) * 3 ** len(matrix))
    aliases = np.concatenate([base + s for s in itertools.product((0, 2, -2), repeat=len(matrix))])
    aliases = aliases[abs(aliases).max(axis=1) <= 1 + 1e-9]
    faces: list[Array] = []
    for alias in aliases[np.argsort((aliases**2).sum(axis=1))]:
        if all(alias @ face < face @ face - 1e-12 for face in faces):
            faces.append(alias)
    return np.array(faces)
