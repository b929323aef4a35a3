"""Analysis, synthesis and the tap gradient, on a plain PyTorch path and in CPU kernels."""

from .borders import Mode
from .dispatch import backend

__all__ = ["Mode", "backend"]
