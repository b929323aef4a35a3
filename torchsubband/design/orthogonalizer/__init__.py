"""The nearest orthogonal matrix or bank, and the cascade that equals it."""

from .averaging import OrthogonalizationReport, Orthogonalizer, orthogonalize
from .cascade import fit_cascade

__all__ = ["OrthogonalizationReport", "Orthogonalizer", "fit_cascade", "orthogonalize"]
