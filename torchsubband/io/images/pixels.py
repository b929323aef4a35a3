"""What an image is in memory."""

import torch
from torch import Tensor

MAX_PIXELS = 2**27
# By the number of channels.
KINDS = ("grey", "grey with alpha", "RGB", "RGB with alpha")


def check_image(image: Tensor) -> None:
    """Raise unless `image` is `(C, H, W)` of uint8 or uint16, with one to four channels."""
    if not isinstance(image, Tensor):
        raise TypeError(f"image must be a tensor (C, H, W), got {type(image).__name__}")
    if image.dtype not in (torch.uint8, torch.uint16):
        raise ValueError(
            f"image must be uint8 or uint16, got {image.dtype}; "
            "for values in [0, 1] use (255 * image).round().byte()"
        )
    if image.ndim != 3 or not 1 <= len(image) <= 4 or image.numel() == 0:
        raise ValueError(
            f"image must have shape (C, H, W) with 1 to 4 channels and at least one pixel, got "
            f"{tuple(image.shape)}; use image[None] for (H, W), image.movedim(-1, 0) for (H, W, C)"
        )


def has_alpha(image: Tensor) -> bool:
    """Whether the last channel is alpha."""
    return len(image) in (2, 4)


def is_opaque(image: Tensor) -> bool:
    """Whether nothing is lost without the alpha channel, if there is one."""
    return not has_alpha(image) or bool((image[-1] == torch.iinfo(image.dtype).max).all())


def to_float(image: Tensor) -> Tensor:
    """Return uint8 or uint16 samples as float32 in [0, 1]."""
    return image.float() / torch.iinfo(image.dtype).max


def from_float(image: Tensor, dtype: torch.dtype = torch.uint8) -> Tensor:
    """Round samples in [0, 1] to uint8 or uint16, clipping those outside."""
    return (image.clamp(0, 1) * torch.iinfo(dtype).max).round().to(dtype)
