"""A bank's filters in space, in frequency, and iterated into wavelets."""

import math
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .. import _checks, metrics
from ..banks import Bank
from ..filters import Filters
from ..lattice import integer
from ..metrics.common import Side
from . import canvas
from .canvas import Source

# How many bands stay legible, by the number of axes.
_MOST_BANDS = {1: 32, 2: 256}
_MOST_SLICED_BANDS = 4
_MOST_TILED_RESPONSES = 16
_FLOOR_DB = -70
_SIGNED: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}


@torch.no_grad()
def taps(bank: Source, *, side: Side = "analysis", ax: Axes | None = None) -> Figure:
    """Draw each band's taps, scaled to its peak: stems in 1-D, else slices with red positive.

    >>> tsb.plot.taps("db4").axes[0].get_title("left")
    'Analysis taps'
    """
    found = canvas.first_bank(bank)
    filters, note = _filters(found, side)
    figure, ax = canvas.prepare(ax)
    values = filters.taps.numpy(force=True)
    names = [f"band {k}" for k in range(len(values))]
    title = f"{side.capitalize()} taps{note}"
    if filters.ndim == 1:
        positions = [filters.positions[:, 0].numpy(force=True)] * len(values)
        canvas.traces(ax, positions, list(values), names, stems=True)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        canvas.label(ax, title, "n")
        return figure
    columns, height, width = canvas.band_columns(found, len(values)), *values.shape[-2:]
    images = list(_by_peak(values).reshape(-1, height, width))
    labels: list[str] = []
    if filters.ndim > 2:
        # Each band starts a new row, and its slices wrap.
        slices = len(images) // len(values)
        columns = math.ceil(slices / math.ceil(slices / math.ceil(1.3 * len(images) ** 0.5)))
        padding = ((0, 0), (0, -slices % columns), (0, 0), (0, 0))
        rows = np.pad(
            np.reshape(images, (-1, slices, height, width)), padding, constant_values=np.nan
        )
        images = list(rows.reshape(-1, height, width))
        labels = [name if j == 0 else "" for name in names for j in range(rows.shape[1] // columns)]
        names = [""] * len(images)
    canvas.tiles(ax, images, names, columns, labels, **_SIGNED, interpolation="nearest")
    size = " × ".join(map(str, filters.shape))
    canvas.label(ax, title, size + (", in slices of the last two axes" * (filters.ndim > 2)))
    return figure


@torch.no_grad()
def responses(bank: Source, *, side: Side = "analysis", ax: Axes | None = None) -> Figure:
    """Draw each band's magnitude response over √M: in dB in 1-D, as slices beyond 2-D.

    >>> len(tsb.plot.responses("db4").axes[0].lines)
    2
    """
    found = canvas.first_bank(bank)
    filters, note = _filters(found, side)
    figure, ax = canvas.prepare(ax)
    title, gain = f"{side.capitalize()} responses{note}", math.sqrt(found.lattice.bands)
    if filters.ndim == 1:
        _draw_decibels(ax, filters, gain)
        canvas.label(ax, title, "frequency / π", "dB")
        return figure
    cuts = [0.0] if filters.ndim == 2 else [0.0, 0.5, 1.0]
    planes = torch.stack([_plane(filters, cut, 256) for cut in cuts], 1) / gain
    if filters.bands > _MOST_TILED_RESPONSES:
        ax.imshow(canvas.patchwork(planes[:, 0].numpy()), extent=(-1, 1, 1, -1))
        ax.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        canvas.label(ax, title, "ω₁ / π, coloured by the strongest band", "ω₀ / π")
        return figure
    images = list(planes.flatten(0, 1).numpy(force=True))
    names = [f"band {k}" for k in range(filters.bands)]
    columns = canvas.band_columns(found, filters.bands)
    labels: list[str] = []
    if filters.ndim > 2:
        columns, labels = len(cuts), names
        names = [f"ω₀ = {cut}" for cut in ("0", "π/2", "π")] + [""] * (len(images) - columns)
    peak = max(1.0, float(planes.max()))
    image = canvas.tiles(ax, images, names, columns, labels, cmap="magma", vmin=0, vmax=peak)
    bar = figure.colorbar(image, cax=ax.inset_axes((1.03, 0.1, 0.03, 0.75)), ticks=[0, 0.5, 1])
    bar.ax.tick_params(labelsize=8, length=0, labelcolor=canvas.INK)
    bar.ax.spines[:].set_visible(False)
    down, across = (_subscript(filters.ndim - n) for n in (2, 1))
    canvas.label(ax, title, f"ω{down} down and ω{across} across, from −π to π")
    return figure


@torch.no_grad()
def wavelets(
    bank: Source, *, side: Side = "synthesis", iterations: int | None = None, ax: Axes | None = None
) -> Figure:
    """Draw the scaling function φ and the wavelets ψ, each scaled to its peak.

    Args:
        iterations: How many times to iterate the bank; by default enough for a smooth picture.

    >>> tsb.plot.wavelets("db4", iterations=5).axes[0].get_title("left")
    'Scaling function and wavelets'
    """
    found = canvas.first_bank(bank)
    filters, note = _filters(found, side)
    iterations = _enough_iterations(found, filters) if iterations is None else iterations
    points, scaling = metrics.scaling_function(found, iterations, side=side)
    details = metrics.wavelets(found, iterations, side=side)[1][: filters.bands - 1]
    values = _by_peak(torch.cat([scaling.unsqueeze(0), details]).numpy(force=True))
    figure, ax = canvas.prepare(ax)
    names = ["φ", *(f"ψ{_subscript(k)}" for k in range(1, len(values)))]
    title = f"Scaling function and wavelets{note}"
    if filters.ndim == 1:
        canvas.traces(ax, [points[:, 0].numpy()] * len(values), list(values), names)
        canvas.label(ax, title, "t")
        return figure
    matrix = np.linalg.matrix_power(np.array(found.lattice.rows, dtype=float), iterations)
    images = _upright(values, points.numpy(), matrix)
    canvas.tiles(ax, images, names, canvas.band_columns(found, len(values)), **_SIGNED)
    canvas.label(ax, title, "a slice through each one's peak" * (filters.ndim > 2))
    return figure


def _filters(bank: Bank, side: Side) -> tuple[Filters, str]:
    """Return as many filters as can be shown, and a note if that is not all."""
    _checks.choice("side", side, ("analysis", "synthesis"))
    filters = bank.analysis_filters() if side == "analysis" else bank.synthesis_filters()
    most = _MOST_BANDS.get(filters.ndim, _MOST_SLICED_BANDS)
    return filters[:most], f" (first {most} of {filters.bands})" * (filters.bands > most)


def _draw_decibels(ax: Axes, filters: Filters, gain: float) -> None:
    size = 2 * max(1024, 4 * filters.shape[0])
    magnitude = filters.spectrum((size,))[:, : size // 2 + 1].abs().numpy(force=True) / gain
    decibels = 20 * np.log10(magnitude.clip(1e-9))
    for row, color in zip(decibels, canvas.colors(filters.bands), strict=True):
        width = 1.6 if filters.bands <= 4 else 0.9
        ax.plot(np.linspace(0, 1, len(row)), row, color=color, linewidth=width)
    # Most of a selective bank's response is stopband, which the usual floor would hide.
    floor = min(_FLOOR_DB if filters.bands <= 4 else -50, float(np.median(decibels)) - 10)
    ax.set(xlim=(0, 1), ylim=(floor, decibels.max() + 3))
    ax.grid(color=canvas.FAINT, linewidth=0.6)


def _plane(filters: Filters, cut: float, size: int) -> torch.Tensor:
    """Return `|H|` over the last two axes, at ω₀ = `cut`·π and zero for any other axis."""
    values = filters.taps.cpu().to(torch.complex128)
    for axis in range(filters.ndim - 2):
        phase = -1j * math.pi * cut * (axis == 0) * torch.arange(values.shape[1])
        values = torch.tensordot(values, phase.exp().to(values), ([1], [0]))
    omega = (torch.arange(size, dtype=torch.float64) + 0.5) * 2 * math.pi / size - math.pi
    down, across = (torch.exp(-1j * omega.outer(torch.arange(n))) for n in values.shape[1:])
    return (down @ values @ across.T).abs()


def _enough_iterations(bank: Bank, filters: Filters) -> int:
    bands = max(bank.lattice.bands, 2)
    samples = 2**12 if filters.ndim == 1 else 2**20 if filters.ndim == 2 else 2**19
    per_unit = samples / math.prod(filters.shape) / (bands if filters.ndim > 1 else 1)
    # Slanted iterates need a much larger box than their samples fill.
    per_unit /= 1 if integer.is_rectangular(bank.lattice.rows) else 2**filters.ndim
    return max(1, math.floor(math.log(max(per_unit, 1), bands)))


def _upright(
    values: NDArray[Any], points: NDArray[Any], matrix: NDArray[Any]
) -> list[NDArray[Any]]:
    """Resample the visible part on a square grid over the last two axes, through each peak."""
    from scipy import ndimage

    flat = points.reshape(-1, len(matrix))
    visible = flat[(abs(values) >= 0.02 * abs(values).max()).any(0).ravel(), -2:]
    low, high = visible.min(0), visible.max(0)
    offsets = np.linspace(-0.55, 0.55, 192 if len(values) <= 16 else 64) * (high - low).max()
    plane = np.stack(np.meshgrid(offsets, offsets, indexing="ij"), -1) + (low + high) / 2
    images = []
    for band in values:
        grid = np.tile(flat[abs(band).argmax()], (*plane.shape[:2], 1))
        grid[..., -2:] = plane
        index = np.moveaxis((grid - flat[0]) @ matrix.T, -1, 0)
        images.append(ndimage.map_coordinates(band, index, order=1, mode="grid-constant"))
    return images


def _by_peak(values: NDArray[Any]) -> NDArray[Any]:
    peaks = abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True)
    return np.asarray(values / np.where(peaks > 0, peaks, 1))


def _subscript(number: int) -> str:
    return "".join(chr(ord("₀") + int(digit)) for digit in str(number))
