"""The look that the figures share, and the two ways to show many bands on one pair of axes."""

import io
import math
import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Rectangle
from numpy.typing import NDArray
from torch import nn

from ..banks import Bank
from ..banks.base import outer_banks
from ..banks.parts.names import loaded

Source: TypeAlias = nn.Module | str | os.PathLike[str]

INK = "#30343b"
FAINT = "#d9dce1"

_PALETTE = ("#1f6fb2", "#e0702b", "#2e9a6b", "#c23b58", "#7b5cb8", "#b8952a", "#2aa5b8", "#7a7f87")
_GAP = 0.08
_MOST_LABELS = 16


class Picture(Figure):
    """A figure that a notebook shows even if pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def new_figure(size: tuple[float, float]) -> Figure:
    """Return an empty figure of `size` inches."""
    return Picture(size, dpi=110, layout=ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.12))


def prepare(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> tuple[Figure, Axes]:
    """Return `ax`, or new axes, in the shared style, with its figure."""
    if not isinstance(ax, (Axes, type(None))):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
    ax = new_figure(size).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color("#9aa0a8")
    ax.tick_params(color="#9aa0a8", labelcolor=INK, labelsize=8)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax


def label(ax: Axes, title: str, x: str = "", y: str = "") -> None:
    """Set the title and the names of the axes."""
    ax.set_title(title, loc="left", color=INK, fontsize=11)
    ax.set_xlabel(x, color=INK, fontsize=9)
    ax.set_ylabel(y, color=INK, fontsize=9)


def colors(count: int) -> list[Any]:
    """Return a colour for each of `count` bands."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    return list(matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def patchwork(magnitudes: NDArray[Any]) -> NDArray[Any]:
    """Return RGB for `(bands, H, W)`: the colour of the strongest band, darker where weak."""
    # A fixed shuffle, so that neighbouring bands differ in colour.
    palette = np.random.default_rng(0).permutation(to_rgba_array(colors(len(magnitudes)))[:, :3])
    strongest = magnitudes.max(0) ** 0.5
    return np.asarray(palette[magnitudes.argmax(0)] * (strongest / strongest.max())[..., None])


def first_bank(source: Source) -> Bank:
    """Return a bank, or the finest bank of a transform, loading it if it is a name."""
    module = loaded(source)
    if isinstance(module, nn.Module) and (banks := outer_banks(module)):
        return banks[0]
    name = type(module).__name__
    hint = f"; a {name} holds no bank, but plot.subbands draws its bands" * hasattr(
        module, "inverse"
    )
    raise TypeError(f"expected a bank, a transform or the name of one, got {name}{hint}")


def bare(ax: Axes) -> None:
    """Remove the frame and the ticks."""
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)


def traces(
    ax: Axes,
    positions: Sequence[NDArray[Any]],
    rows: Sequence[NDArray[Any]],
    names: Sequence[str],
    *,
    stems: bool = False,
) -> None:
    """Draw signals one below the other, each scaled to its own peak."""
    for k, (x, row, color) in enumerate(zip(positions, rows, colors(len(rows)), strict=True)):
        y = 0.5 * row / (abs(row).max() or 1) - k
        ax.axhline(-k, color=FAINT, linewidth=0.8, zorder=0)
        if stems:
            ax.vlines(x, -k, y, color=color, linewidth=1.2)
            ax.plot(x, y, "o", color=color, markersize=max(1.5, min(4.5, 20 / len(rows))))
        else:
            ax.plot(x, y, color=color, linewidth=1.4 if len(x) < 4096 else 0.7)
            ax.fill_between(x, -k, y, color=color, alpha=0.12, linewidth=0)
    every = math.ceil(len(rows) / _MOST_LABELS)
    ax.set_yticks(-np.arange(len(rows))[::every], names[::every])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def tiles(
    ax: Axes,
    images: Sequence[NDArray[Any]],
    names: Sequence[str],
    columns: int,
    rows: Sequence[str] = (),
    **style: Any,
) -> AxesImage:
    """Draw images of one shape in a grid, with their names if they are few; NaN leaves a gap.

    `rows` names the rows, to their left.
    """
    height, width = images[0].shape
    gap = _GAP * max(height, width)
    named = 0 < sum(map(bool, names)) <= _MOST_LABELS
    down, across = height + gap * (2.2 if named and not rows else 1), width + gap
    for k, (image, name) in enumerate(zip(images, names, strict=True)):
        if np.isnan(image).all():
            continue
        left, top = k % columns * across, k // columns * down
        drawn = ax.imshow(image, extent=(left, left + width, top + height, top), **style)
        frame = Rectangle((left, top), width, height, fill=False, color=FAINT, linewidth=0.6)
        ax.add_patch(frame).set_clip_on(False)
        if named and name:
            ax.text(left, top - 0.2 * gap, name, va="bottom", color=INK, fontsize=8)
    ax.set_xlim(0, columns * across - gap)
    ax.set_ylim((len(images) - 1) // columns * down + height, -(2.4 if rows else 1.4) * gap * named)
    bare(ax)
    if rows:
        places = [row for row, name in enumerate(rows) if name]
        ax.set_yticks([row * down + height / 2 for row in places], [rows[row] for row in places])
        ax.tick_params(axis="y", length=0)
    return drawn


def band_columns(bank: Bank, count: int) -> int:
    """Return how many bands go in a row: as a separable bank counts them, if it may be one."""
    matrix = bank.lattice.rows
    if len(matrix) == 2 and matrix[0][1] == matrix[1][0] == 0 and count == bank.lattice.bands > 3:
        return abs(matrix[1][1]) if abs(matrix[1][1]) > 1 else math.ceil(count**0.5)
    return count if count <= 3 else math.ceil(count**0.5)
