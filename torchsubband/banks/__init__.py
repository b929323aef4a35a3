"""The bank families, one a file, and the ways to combine banks."""

from .base import Bank
from .bernstein import BernsteinBank
from .cosine import CosineBank
from .fir import FIRBank
from .freezing import freeze
from .lifting import LiftingBank
from .linear_phase import LinearPhaseBank
from .orthogonal import OrthogonalBank
from .reflection import OrthogonalReflection
from .rotated import RotatedBank
from .separable import SeparableBank
from .tight_frame import TightFrame
from .tree import TreeBank

__all__ = [
    "Bank",
    "BernsteinBank",
    "CosineBank",
    "FIRBank",
    "LiftingBank",
    "LinearPhaseBank",
    "OrthogonalBank",
    "OrthogonalReflection",
    "RotatedBank",
    "SeparableBank",
    "TightFrame",
    "TreeBank",
    "freeze",
]
