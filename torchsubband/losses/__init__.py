"""Differentiable design losses. They add and scale, and `loss(bank)` is a scalar."""

from .aliasing import Aliasing
from .balance import Balance
from .base import Loss, Sum
from .gain import CodingGain
from .qshift import QShift
from .regularity import Regularity
from .smoothness import Smoothness
from .stopband import Stopband

__all__ = [
    "Aliasing",
    "Balance",
    "CodingGain",
    "Loss",
    "QShift",
    "Regularity",
    "Smoothness",
    "Stopband",
    "Sum",
]
