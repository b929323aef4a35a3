"""`SubbandConv`: a convolution in the subband domain."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from .. import _checks
from .._fx import leaf
from ..banks.parts.restorable import reset
from ..engine import Mode
from ..transforms import Subbands
from ._shared import PyramidLike, check_channels, detail_counts, laid_out_like, resolve_pyramid

_CONVOLUTIONS: dict[int, Callable[..., Tensor]] = {
    1: nn.functional.conv1d,
    2: nn.functional.conv2d,
    3: nn.functional.conv3d,
}


class SubbandConv(nn.Module):
    """Convolve every band with its own kernel and invert: `(..., C, *size)` to `(..., C′, *size)`.

    The receptive field grows geometrically with the levels, and the weights only linearly.
    Kernels slide over a band as it is stored, with zeros beyond it. `weight` has shape
    `(bands, out_channels, in_channels / groups, *kernel_size)`, for the details from fine to
    coarse and then the lowpass band. The bias is added to the result.

    Args:
        bank: A bank of 1 to 3 axes, its name, a list with one for each level, or a whole
            `Pyramid` or `Undecimated`, which brings its own `levels`, `mode` and `ndim`.
        kernel_size: An odd size, or one for each axis.
        groups: As in `torch.nn.Conv2d`; `in_channels` makes the layer depthwise.

    >>> conv = tsb.nn.SubbandConv("haar", 3, 8, kernel_size=3, levels=2, ndim=2)
    >>> conv(torch.rand(1, 3, 20, 21)).shape, conv.weight.shape
    (torch.Size([1, 8, 20, 21]), torch.Size([7, 8, 3, 3, 3]))
    """

    def __init__(
        self,
        bank: PyramidLike,
        in_channels: int,
        out_channels: int,
        kernel_size: int | Sequence[int] = 3,
        *,
        levels: int | None = None,
        groups: int = 1,
        bias: bool = True,
        mode: Mode | None = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__()
        self.transform = resolve_pyramid(bank, levels, mode, ndim)
        ndim = _checks.integer("the bank's number of axes", self.transform.ndim, high=3)
        self.in_channels = _checks.integer("in_channels", in_channels, 1)
        self.out_channels = _checks.integer("out_channels", out_channels, 1)
        self.groups = _checks.integer("groups", groups, 1)
        if in_channels % groups or out_channels % groups:
            raise ValueError(
                f"groups={groups} must divide in_channels={in_channels} and "
                f"out_channels={out_channels}"
            )
        entries = kernel_size if isinstance(kernel_size, Sequence) else [kernel_size] * ndim
        self.kernel_size = tuple(_checks.integer("kernel_size", n, 1) for n in entries)
        if len(self.kernel_size) != ndim or not all(n % 2 for n in self.kernel_size):
            raise ValueError(
                f"kernel_size must be an odd integer, or {ndim} of them, got {kernel_size!r}"
            )
        bands = sum(detail_counts(self.transform)) + 1
        shape = (bands, out_channels, in_channels // groups, *self.kernel_size)
        self.weight = nn.Parameter(torch.empty(shape))
        self.bias = nn.Parameter(torch.empty(out_channels)) if _checks.flag("bias", bias) else None
        self._draw_weights()

    def reset_parameters(self) -> None:
        """Draw new weights, and restore the values that the banks were built or loaded with."""
        reset(self.transform)
        self._draw_weights()

    def _draw_weights(self) -> None:
        """Draw each band's kernel, and the bias, as `torch.nn.Conv2d` does."""
        bound = 1 / math.sqrt(math.prod(self.weight.shape[2:]))
        for parameter in self.parameters(recurse=False):
            nn.init.uniform_(parameter, -bound, bound)

    @leaf
    def forward(self, x: Tensor) -> Tensor:
        """Return the filtered channels."""
        ndim = self.transform.ndim
        check_channels(x, ndim, self.in_channels)
        c: Subbands = self.transform(x)
        *weights, last = self.weight.to(x.dtype).split([*detail_counts(self.transform), 1])
        c.details = [self._convolve(*pair) for pair in zip(c.details, weights, strict=True)]
        c.low = self._convolve(c.low.unsqueeze(-ndim - 1), last).squeeze(-ndim - 1)
        y = laid_out_like(x, self.transform.inverse(c))
        return y if self.bias is None else y + self.bias.to(y.dtype).view(-1, *[1] * ndim)

    def _convolve(self, y: Tensor, weight: Tensor) -> Tensor:
        """Map `(..., C, bands, *grid)` to `(..., C′, bands, *grid)`, each band a group."""
        ndim, bands = self.transform.ndim, weight.shape[0]
        leading, grid = y.shape[: -ndim - 2], y.shape[-ndim:]
        y = y.transpose(-ndim - 2, -ndim - 1)
        y = y.reshape(math.prod(leading), bands * self.in_channels, *grid)
        padding = [n // 2 for n in self.kernel_size]
        y = _CONVOLUTIONS[ndim](y, weight.flatten(0, 1), None, 1, padding, 1, bands * self.groups)
        return y.reshape(*leading, bands, self.out_channels, *grid).transpose(-ndim - 2, -ndim - 1)

    def extra_repr(self) -> str:
        return (
            f"{self.in_channels}, {self.out_channels}, kernel_size={self.kernel_size}, "
            f"groups={self.groups}, bias={self.bias is not None}"
        )
