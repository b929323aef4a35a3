"""Analysis, synthesis and the tap gradient, on a plain PyTorch path and in CPU kernels."""

from .backends.choice import backend
from .geometry.borders import Mode

__all__ = ["Mode", "backend"]
