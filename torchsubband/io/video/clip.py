"""A video that is being read.

A frame is an upright image `(C, H, W)` of uint8 or uint16, or of any dtype from a TIFF stack.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from torch import Tensor

DEFAULT_RATE = Fraction(25)

# The time in seconds, and the image.
Frames = Generator[tuple[Fraction, Tensor], None, None]


@dataclass
class Video:
    """The frames still to be read, and what a copy of the video has to keep.

    Attributes:
        black: If the channels are Y, Cb and Cr rather than R, G and B, their values for black.
        style: How to write a TIFF stack like the one that was read.
    """

    path: Path
    frames: Frames
    first: Tensor
    count: int | None
    rate: Fraction
    time_base: Fraction
    bits: int
    aspect: Fraction | None = None
    subsampled: bool = True
    colour: dict[str, int] = field(default_factory=dict)
    profile: bytes | None = None
    has_audio: bool = False
    others: tuple[str, ...] = ()
    black: tuple[int, int, int] | None = None
    style: dict[str, Any] | None = None


def like(first: Tensor, image: Tensor, name: str) -> Tensor:
    """Return a frame, or raise if it differs in size or depth from the first."""

    def describe(x: Tensor) -> str:
        samples = str(x.dtype).removeprefix("torch.")
        return f"{x.shape[2]}×{x.shape[1]} with {len(x)} channels of {samples}"

    if (image.shape, image.dtype) != (first.shape, first.dtype):
        raise ValueError(f"{name} is {describe(image)}, but the first frame is {describe(first)}")
    return image
