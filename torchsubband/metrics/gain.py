"""Coding gain under a first-order Markov model.

The model's autocorrelation is carried down the levels, `r'[m] = (a₀ ∗ r)[D m]`, where `a_k` is the
autocorrelation of filter k. Band k then has variance `Σ a_k[n]·r[n]`. Starting from white noise,
the same steps give the squared norms of the equivalent filters, which are never formed.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._static import static, table
from ..banks import Bank
from ..filters import Filters, Structure, box_positions, live_positions
from ..lattice import integer
from ..lattice.integer import Matrix, Vector
from ..transforms import Pyramid
from .common import Measured, as_module, autocorrelation, fast_size

Model: TypeAlias = Literal["separable", "isotropic"]


@torch.no_grad()
def coding_gain(
    bank: Measured, *, rho: float = 0.95, model: Model = "separable", levels: int = 1
) -> float:
    """Return `−10 Σ a_k·log10(σ_k²·‖g_k‖²)` in dB, for a bank or a `Pyramid`.

    `a_k` is band k's share of the samples, `σ_k²` its variance for an input of unit variance,
    and `g_k` its equivalent synthesis filter. In a tight frame `a_k` is the band's share of the
    energy of white noise, and `σ_k²` is that of its filter scaled to unit norm.

    Args:
        rho: The correlation ρ of neighbouring samples.
        model: The autocorrelation: `"separable"` is ρ^(|x| + |y|), `"isotropic"` is ρ^√(x² + y²).
        levels: How many times a bank splits its lowpass band. A pyramid has its own.

    >>> round(tsb.metrics.coding_gain("bior4.4", levels=5), 3)
    9.87
    """
    check_model(rho, model, levels)
    banks = gain_banks(as_module(bank), levels)
    sides = [(b.analysis_filters(), b.synthesis_filters()) for b in banks]
    return float(gain(sides, [b.lattice.rows for b in banks], float(rho), model))


def check_model(rho: float, model: Model, levels: int) -> None:
    _checks.number("rho", rho, -1, 1)
    _checks.choice("model", model, ("separable", "isotropic"))
    _checks.integer("levels", levels, 1, _checks.MAX_LEVELS)
    if model == "isotropic" and rho < 0:
        raise ValueError(f'rho must not be negative with model="isotropic", got {rho}')


def gain_banks(module: Any, levels: int) -> list[Bank]:
    """Return the bank of each level."""
    if isinstance(module, Bank):
        return [module] * levels
    if not isinstance(module, Pyramid):
        raise TypeError(f"a coding gain needs a bank or a Pyramid, got {type(module).__name__}")
    if levels not in (1, module.levels):
        raise ValueError(f"levels={levels}, but this Pyramid has {module.levels}; leave levels out")
    return module.level_banks()


def gain(
    sides: Sequence[tuple[Filters, Filters | None]],
    matrices: Sequence[Matrix],
    rho: float,
    model: Model,
) -> Tensor:
    """Return the gain of each level's analysis and synthesis filters; None means orthogonal."""
    products = _variances([analysis for analysis, _ in sides], matrices, rho, model)
    if any(h.bands > integer.index(rows) for (h, _), rows in zip(sides, matrices, strict=True)):
        return _frame_gain(sides, matrices, products)
    if any(synthesis is not None for _, synthesis in sides):
        norms = _variances([h if g is None else g for h, g in sides], matrices, 0.0, model)
        products = [variance * norm for variance, norm in zip(products, norms, strict=True)]
    # A level's lowpass band is worth the mean of the bands that it splits into.
    total = products[-1].log10().mean()
    for product in products[:-1][::-1]:
        total = (total + product[1:].log10().sum()) / len(product)
    return -10 * total


def _frame_gain(
    sides: Sequence[tuple[Filters, Filters | None]],
    matrices: Sequence[Matrix],
    variances: list[Tensor],
) -> Tensor:
    """Weigh bands by what they carry of white noise, so an idle or doubled one gains nothing."""
    own = _variances([h for h, _ in sides], matrices, 0.0, "separable")
    other = _variances([h if g is None else g for h, g in sides], matrices, 0.0, "separable")
    density, shares, ratios, tiny = 1.0, [], [], torch.finfo(own[0].dtype).eps ** 2
    for j, matrix in enumerate(matrices):
        density, kept = density / integer.index(matrix), slice(int(j + 1 < len(matrices)), None)
        shares.append(density * (own[j] * other[j]).clamp(min=tiny**2).sqrt()[kept])
        ratios.append((variances[j].clamp(min=tiny) / own[j].clamp(min=tiny))[kept])
    weights = torch.cat(shares)
    return -10 * (weights * torch.cat(ratios).log10()).sum() / weights.sum()


def _variances(
    levels: Sequence[Filters], matrices: Sequence[Matrix], rho: float, model: Model
) -> list[Tensor]:
    """Return the variance of every band of every level."""
    if len(levels) == 1 and rho == 0:
        return [levels[0].taps.square().flatten(1).sum(1)]
    dtype, device = levels[0].taps.dtype, levels[0].taps.device
    radii = _radii(tuple([f._structure() for f in levels]), tuple(matrices), rho == 0)
    signal = table(_autocorrelation, (radii[0], rho, model), dtype, device)
    variances = []
    for j, filters in enumerate(levels):
        if j == 0 or filters is not levels[j - 1]:
            own = autocorrelation(filters.taps)
        near = [slice(r - n + 1, r + n) for r, n in zip(radii[j], filters.shape, strict=True)]
        variances.append(own.flatten(1) @ signal[tuple(near)].flatten())
        if j + 1 < len(levels):
            reach = tuple([r + n - 1 for r, n in zip(radii[j], filters.shape, strict=True)])
            size = fast_size(tuple([2 * r + 2 for r in reach]))
            spectrum = torch.fft.rfftn(signal, size) * torch.fft.rfftn(own[0], size)
            arguments = (matrices[j], radii[j + 1], reach, size)
            index = table(_sample_index, arguments, torch.int64, device)
            signal = torch.fft.irfftn(spectrum, size).flatten()[index]
    return variances


@static
def _radii(
    structures: tuple[Structure, ...], matrices: tuple[Matrix, ...], white: bool
) -> tuple[Vector, ...]:
    """Return, for each level, the half-widths of the box on which its input's r is kept."""
    points = [live_positions(structure) for structure in structures]
    steps = [np.array(matrix, dtype=np.float64) for matrix in matrices]
    radii = []
    for j, (shape, _, _) in enumerate(structures):
        basis, radius = np.eye(len(shape)), np.zeros(len(shape))
        for i in range(j, len(steps)):
            radius += np.ptp(points[i] @ basis.T, axis=0)
            basis = basis @ steps[i]
        if white:
            # Filtered white noise has a short autocorrelation, which ends before it is needed.
            basis, extent = np.eye(len(shape)), np.zeros(len(shape))
            for i in range(j - 1, -1, -1):
                basis = basis @ integer.scaled_inverse(matrices[i]) / integer.index(matrices[i])
                extent += np.ptp(points[i] @ basis.T, axis=0)
            radius = np.minimum(radius, np.ceil(extent))
        radii.append(tuple(max(int(r), n - 1) for r, n in zip(radius, shape, strict=True)))
        _checks.tap_count("the model's autocorrelation", math.prod(2 * r + 1 for r in radii[-1]))
    return tuple(radii)


def _lags(radius: Vector) -> NDArray[np.int64]:
    return box_positions(tuple(2 * r + 1 for r in radius), tuple(-r for r in radius))


def _autocorrelation(radius: Vector, rho: float, model: Model) -> NDArray[np.float64]:
    distance = np.linalg.norm(_lags(radius), ord=1 if model == "separable" else 2, axis=-1)
    return np.asarray(rho**distance)


def _sample_index(matrix: Matrix, radius: Vector, reach: Vector, size: Vector) -> NDArray[np.intp]:
    """Return where each lag D·m lies in a convolution that is centred on `reach`."""
    points = _lags(radius) @ np.array(matrix).T
    # The last entry is padding, and so supplies the zero for lags beyond the convolution.
    places = np.where((abs(points) <= reach).all(-1, keepdims=True), points + reach, -1)
    return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), size, mode="wrap"))
