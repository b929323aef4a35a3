"""The bank families, one a file, and the ways to combine banks."""

from .base import Bank
from .fir import FIRBank
from .orthogonal import OrthogonalBank
from .separable import SeparableBank

__all__ = ["Bank", "FIRBank", "OrthogonalBank", "SeparableBank"]
