"""The dual-tree complex wavelet transform."""

from .transform import DualTree

__all__ = ["DualTree"]
