"""The steerable pyramid."""

from .transform import SteerablePyramid

__all__ = ["SteerablePyramid"]
