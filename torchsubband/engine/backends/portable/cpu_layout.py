"""The memory layout of a large float32 convolution on a CPU.

Unless the channels are last, oneDNN pads our few channels to the width of a vector, which makes a
convolution up to ten times slower with AVX-512.
"""

import torch
from torch import Tensor

from ...._tracing import is_eager
from ....lattice.integer import Vector

# Below this many samples, changing the layout costs more than it saves.
_LARGE = 2**14


def is_chosen(x: Tensor) -> bool:
    """Whether we choose the layout, and not a tracer or the device's library."""
    return is_eager() and x.is_cpu and x.dtype == torch.float32 and x.numel() >= _LARGE


def arrange(
    operands: tuple[Tensor, ...], stride: Vector, dilation: Vector, groups: int
) -> list[Tensor]:
    """Lay out the input, the weight and any gradient of a convolution in two or three dimensions.

    With the channels last, oneDNN can give wrong values or crash where a stride meets a dilation,
    exceeds the kernel, or leaves one column. Such calls keep the channels first.
    """
    width, (_, _, *box) = operands[0].shape[-1], operands[1].shape
    dense = max(dilation) == 1 and all(n >= step for n, step in zip(box, stride, strict=True))
    wide = width > (box[-1] - 1) * dilation[-1] + stride[-1]
    if groups == 1 and wide and (dense or max(stride) == 1):
        # Reshaping gives a single channel, too, the stride by which a convolution tells.
        moved = [operand.movedim(1, -1).contiguous() for operand in operands]
        return [operand.flatten().view(operand.shape).movedim(-1, 1) for operand in moved]
    return [operand.contiguous().flatten().view(operand.shape) for operand in operands]
