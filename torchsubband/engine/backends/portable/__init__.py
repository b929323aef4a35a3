"""The portable back end: for each factor, a border extension and one convolution.

It is made of ordinary operators, so it serves every device, tracer and transform, and it has no
branch on a size that a graph would have to remember.
"""

from .factors import analysis, fuses, synthesis, tap_gradient

__all__ = ["analysis", "fuses", "synthesis", "tap_gradient"]
