"""Sampling lattices: their arithmetic, their storage layout, and resampling."""

from .lattice import Lattice, LatticeLike

__all__ = ["Lattice", "LatticeLike"]
