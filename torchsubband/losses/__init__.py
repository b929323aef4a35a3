"""Differentiable design losses. They add and scale, and `loss(bank)` is a scalar."""

from .base import Loss, Sum
from .gain import CodingGain
from .regularity import Regularity
from .smoothness import Smoothness
from .stopband import Stopband

__all__ = ["CodingGain", "Loss", "Regularity", "Smoothness", "Stopband", "Sum"]
