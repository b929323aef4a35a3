"""Differentiable perfect-reconstruction filter banks for PyTorch, on any sampling lattice."""

import importlib
from types import ModuleType

from . import functional
from .banks import *
from .banks.rotated import *
from .engine import backend
from .filters import Filters
from .lattice import Lattice
from .registry import register, register_lazily as _register_lazily
from .transforms import *
from .zoo import card, list_banks, load, save, to_pywt

__version__ = "0.1.0"

__all__ = [
    "Bank",
    "FIRBank",
    "Filters",
    "Lattice",
    "OrthogonalBank",
    "Pyramid",
    "SeparableBank",
    "Subbands",
    "backend",
    "card",
    "functional",
    "list_banks",
    "load",
    "register",
    "save",
]

# These load on first use, so that the import stays quick.
_LAZY = ("apps", "design", "losses", "metrics", "nn", "plot")
_register_lazily("Denoiser", ".apps")


def __getattr__(name: str) -> ModuleType:
    if name in _LAZY:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_LAZY]
