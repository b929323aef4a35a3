"""Differentiable perfect-reconstruction filter banks for PyTorch, on any sampling lattice."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import _moved, functional, registry
from .banks import (
    Bank,
    BernsteinBank,
    CosineBank,
    FIRBank,
    LiftingBank,
    LinearPhaseBank,
    OrthogonalBank,
    OrthogonalReflection,
    RotatedBank,
    SeparableBank,
    TightFrame,
    TreeBank,
    freeze,
)
from .engine import backend
from .filters import Filters
from .lattice import Lattice
from .registry import register
from .transforms import (
    Channels,
    ContinuousWavelet,
    DualTree,
    FourierPyramid,
    LaplacianPyramid,
    OrientedBank,
    Packets,
    PacketTree,
    Pyramid,
    SteerablePyramid,
    Subbands,
    Undecimated,
)
from .zoo import card, list_banks, load, save, to_pywt

if TYPE_CHECKING:
    from . import apps, design, losses, metrics, nn, plot

__version__ = "0.1.0"

__all__ = [
    "Bank",
    "BernsteinBank",
    "Channels",
    "ContinuousWavelet",
    "CosineBank",
    "DualTree",
    "FIRBank",
    "Filters",
    "FourierPyramid",
    "LaplacianPyramid",
    "Lattice",
    "LiftingBank",
    "LinearPhaseBank",
    "OrientedBank",
    "OrthogonalBank",
    "OrthogonalReflection",
    "PacketTree",
    "Packets",
    "Pyramid",
    "RotatedBank",
    "SeparableBank",
    "SteerablePyramid",
    "Subbands",
    "TightFrame",
    "TreeBank",
    "Undecimated",
    "apps",
    "backend",
    "card",
    "design",
    "freeze",
    "functional",
    "list_banks",
    "load",
    "losses",
    "metrics",
    "nn",
    "plot",
    "register",
    "save",
    "to_pywt",
]

_moved.install()
registry.register_lazily("Denoiser", ".apps")
registry.register_lazily("GuidedDenoiser", ".apps")


def __getattr__(name: str) -> ModuleType:
    # The remaining public names are subpackages, which load on first use to keep the import quick.
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
