"""Figures of merit, as plain numbers. Their differentiable twins are in `losses`."""

from .aliases import aliasing
from .dual_tree import analyticity, shift_variance
from .entropy import psnr_at_entropy
from .gain import coding_gain
from .iteration import scaling_function, wavelets
from .reconstruction import frame_bounds, reconstruction_error
from .smoothness import sobolev_exponent
from .stopband import prototype_attenuation, stopband_attenuation, stopband_energy
from .zeros import zero_order

__all__ = [
    "aliasing",
    "analyticity",
    "coding_gain",
    "frame_bounds",
    "prototype_attenuation",
    "psnr_at_entropy",
    "reconstruction_error",
    "scaling_function",
    "shift_variance",
    "sobolev_exponent",
    "stopband_attenuation",
    "stopband_energy",
    "wavelets",
    "zero_order",
]
