"""One figure that shows a whole bank."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from . import canvas
from .banks import responses, taps, wavelets
from .canvas import Source
from .cosets import lattice


def overview(bank: Source, *, title: str | None = None) -> Figure:
    """Draw the responses, taps, wavelets and lattice of a bank, or of a transform's finest bank.

    >>> tsb.plot.overview("db4").get_suptitle()
    'db4'
    """
    found = canvas.first_bank(bank)
    is_tall = found.bands > 3 or found.lattice.ndim > 2
    figure = canvas.new_figure((11, 9.5 if is_tall else 7))
    axes = figure.subplots(2, 2).flatten()
    responses(found, ax=axes[0])
    taps(found, ax=axes[1])
    if found._iterates():
        wavelets(found, ax=axes[2])
    else:
        canvas.bare(axes[2])
        canvas.label(axes[2], "No wavelets: the matrix is not a dilation")
    lattice(found, ax=axes[3])
    for ax in axes:
        ax.set_anchor("N")
    if title is None:
        is_name = isinstance(bank, (str, os.PathLike))
        title = Path(str(bank)).name if is_name else f"{type(found).__name__}, {found.lattice}"
    figure.suptitle(title, color=canvas.INK, fontsize=14, fontweight="bold", parse_math=False)
    return figure
