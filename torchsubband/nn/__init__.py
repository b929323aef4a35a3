"""Layers for networks. They take `(..., channels, *size)`, as PyTorch's own layers do."""

import importlib
from typing import TYPE_CHECKING, Any

from .channels import PerChannel
from .conv import SubbandConv
from .lifting import Lifting
from .loss import SubbandLoss
from .resample import SubbandDown, SubbandPool, SubbandUp
from .scattering import Scattering
from .shrink import SubbandShrink

if TYPE_CHECKING:
    from .vision import RandomSubbandGain, ToSubbands

__all__ = [
    "Lifting",
    "PerChannel",
    "RandomSubbandGain",
    "Scattering",
    "SubbandConv",
    "SubbandDown",
    "SubbandLoss",
    "SubbandPool",
    "SubbandShrink",
    "SubbandUp",
    "ToSubbands",
]


def __getattr__(name: str) -> Any:
    # These subclass torchvision's transforms, and torchvision takes seconds to import.
    if name in ("RandomSubbandGain", "ToSubbands"):
        return getattr(importlib.import_module(f"{__name__}.vision"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
