"""A sampling lattice and its cosets."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from torch import nn

from .. import _checks
from ..lattice import Lattice, LatticeLike, integer, layout
from ..lattice.lattice import NAMED
from ..zoo import list_banks
from . import canvas
from .canvas import Source

_REACH = 4
_MOST_REACH = 40


def lattice(lattice: "LatticeLike | Source", *, ax: Axes | None = None) -> Figure:
    """Draw the integer points coloured by coset, with those of the lattice large.

    In 2-D the cell D·[0, 1)² is shaded. Beyond it, three planes of the last two axes are shown.

    Args:
        lattice: A lattice, or a bank or the name of one.

    >>> tsb.plot.lattice("quincunx").axes[0].get_title("left")
    'Lattice and its 2 cosets'
    """
    is_name = isinstance(lattice, str) and lattice not in NAMED
    if is_name and not any(mark in str(lattice) for mark in "./\\"):
        _checks.choice(
            "lattice or bank", str(lattice).lower(), [*NAMED, *list_banks(wavelets=True)]
        )
    if is_name or isinstance(lattice, (nn.Module, os.PathLike)):
        lattice = canvas.first_bank(lattice).lattice  # type: ignore[arg-type]
    found = Lattice(lattice)
    figure, ax = canvas.prepare(ax, (6.4, 4.2 if found.ndim == 2 else 2.4))
    matrix = np.array(found.rows)
    reach = min(max(_REACH, int(abs(matrix).sum(1).max()) + 1), _MOST_REACH)
    title = f"Lattice and its {found.bands} coset{'s' * (found.bands > 1)}"
    if found.ndim == 1:
        points = np.arange(-reach, reach + 1)[:, None]
        _draw_points(ax, found, points, points[:, 0], 0 * points[:, 0], 2 * reach)
        ax.set(yticks=[], ylim=(-1, 1), box_aspect=0.2)
        ax.spines["left"].set_visible(False)
        canvas.label(ax, title, "n")
    elif found.ndim == 2:
        points = layout.box((2 * reach + 1,) * 2).reshape(-1, 2) - reach
        cell = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ matrix.T
        ax.add_patch(Polygon(cell[:, ::-1], color=canvas.colors(1)[0], alpha=0.15, zorder=0))
        _draw_points(ax, found, points, points[:, 1], points[:, 0], 2.5 * reach)
        limit = reach + 0.6
        ax.set(xlim=(-limit, limit), ylim=(limit, -limit), aspect="equal")
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        canvas.label(ax, title, "n₁", "n₀")
    else:
        side = reach + 1
        points = layout.box((3, *[1] * (found.ndim - 3), side, side)).reshape(-1, found.ndim)
        across = points[:, 0] * (side + 1) + points[:, -1]
        _draw_points(ax, found, points, across, points[:, -2], 3 * side)
        for plane in range(3):
            ax.text(plane * (side + 1), -0.7, f"n₀ = {plane}", color=canvas.INK, fontsize=8)
        ax.set(ylim=(side - 0.4, -1.4), aspect="equal")
        canvas.bare(ax)
        canvas.label(ax, title, "planes of the last two axes, from 0")
        return figure
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _draw_points(
    ax: Axes,
    found: Lattice,
    points: NDArray[np.int64],
    x: NDArray[np.int64],
    y: NDArray[np.int64],
    span: float,
) -> None:
    # Two points share a coset when |det D|·D⁻¹ maps them to the same residues.
    inverse = np.array(integer.scaled_inverse(found.rows)).T
    residues = (found.cosets.numpy() @ inverse % found.bands).tolist()
    number = {tuple(residue): k for k, residue in enumerate(residues)}
    cosets = np.array([number[tuple(row)] for row in (points @ inverse % found.bands).tolist()])
    palette = canvas.colors(found.bands)
    sizes = np.where(cosets == 0, 1, 0.25) * min(110, (100 / span) ** 2)
    ax.scatter(x, y, sizes, [palette[k] for k in cosets], linewidths=0, clip_on=False)
