"""Figures of banks and their subbands.

Each function draws on `ax`, or on a new figure, and returns the figure. A new figure needs no
display: `savefig` writes it, and a notebook shows it. For a window, pass an `ax` from pyplot.
"""

from .banks import responses, taps, wavelets
from .cosets import lattice
from .mosaic import subbands
from .scalograms import scalogram
from .summary import overview

__all__ = ["lattice", "overview", "responses", "scalogram", "subbands", "taps", "wavelets"]
