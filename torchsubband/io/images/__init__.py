"""Image files as tensors `(C, H, W)` of uint8 or uint16, without losing depth or alpha.

The channels are grey, grey and alpha, RGB, or RGB and alpha. Alpha is not premultiplied.
"""

from .pixels import KINDS, MAX_PIXELS, check_image, from_float, has_alpha, is_opaque, to_float
from .reader import Picture, read_animation, read_image, read_picture, read_shape
from .samples import read_samples
from .writer import WRITTEN, check_writable, write_image

SUFFIXES = (*WRITTEN, ".avif", ".gif", ".jfif", ".jpe", ".pgm", ".ppm")

__all__ = [
    "KINDS",
    "MAX_PIXELS",
    "SUFFIXES",
    "Picture",
    "check_image",
    "check_writable",
    "from_float",
    "has_alpha",
    "is_opaque",
    "read_animation",
    "read_image",
    "read_picture",
    "read_samples",
    "read_shape",
    "to_float",
    "write_image",
]
