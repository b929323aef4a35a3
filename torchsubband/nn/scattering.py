"""`Scattering`: moduli of the dual tree, and of the dual tree of those."""

from typing import NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from .. import _checks
from .._fx import leaf
from .._static import as_tensor, surely
from ..banks.parts.names import BankLike
from ..banks.parts.restorable import Restorable
from ..engine.splits.base import make_call
from ..transforms import DualTree
from ..transforms.dual_tree.level import TreeLevel
from ..transforms.dual_tree.transform import TreeMode
from ..transforms.pairs import real_frame
from ._shared import check_channels, laid_out_like


class Scattering(Restorable):
    """Features of images that change little under small shifts and deformations.

    Order 1 maps `(..., C, H, W)` to `(..., 7·C, H/2, W/2)`: the lowpass, averaged over 2×2, and the
    smooth moduli `√(|z|² + bias²) − bias` of the dual tree's six orientations. Order 2 gives
    `(..., 49·C, H/4, W/4)`. Group g of channel c is channel `g·C + c`:

    - 0: the lowpass of level 2, averaged
    - 1 to 6: the moduli of level 1, filtered and averaged
    - 7 to 12: the moduli of level 2
    - 13 + 6·j + i: the modulus, in orientation j, of level 1's modulus in orientation i

    Sizes are first rounded up, to a multiple of 2 for order 1 and of 8 for order 2.

    Args:
        bank: As in `DualTree`, like `first` and `mode`. Both banks may learn.
        bias: What keeps the modulus differentiable at zero.

    >>> tsb.nn.Scattering(order=2)(torch.rand(5, 3, 32, 32)).shape
    torch.Size([5, 147, 8, 8])
    """

    def __init__(
        self,
        order: int = 2,
        *,
        bank: BankLike | ArrayLike | Tensor = "qshift-14",
        first: BankLike = "bior4.4",
        bias: float = 0.01,
        mode: TreeMode = "mirror",
    ) -> None:
        super().__init__()
        self.order = _checks.integer("order", order, 1, 2)
        self.bias = _checks.number("bias", bias, 0, closed=True)
        self.transform = DualTree(bank, self.order, ndim=2, first=first, mode=mode)

    @leaf
    def forward(self, x: Tensor) -> Tensor:
        """Return the groups as channels."""
        check_channels(x, 2)
        frame = real_frame(x, None, 2, "Scattering")
        levels = self.transform._levels(make_call(frame, x, self.transform.mode), inverse=False)
        y = scatter(x.to(frame.working_dtype), levels, Modulus(self.bias))
        return laid_out_like(x, y.to(x.dtype))

    def extra_repr(self) -> str:
        return f"order={self.order}, bias={self.bias}"


class Modulus(NamedTuple):
    """The smooth modulus. If `joint`, that of the input's bands is taken over all channels."""

    bias: float
    joint: bool = False


def scatter(x: Tensor, levels: list[TreeLevel], modulus: Modulus) -> Tensor:
    """Return the scattering of `(..., C, H, W)`, whose order is the number of levels."""
    leading, first = x.shape[:-3], levels[0]
    x = x.flatten(0, -4) if leading else x.unsqueeze(0)
    if len(levels) == 1:
        x = first.extend(_merged(x, 0)).unflatten(0, x.shape[:2])
        low, moduli = _level(x, first, modulus)
        groups = [_pool(low), moduli]
    else:
        low, fine = _level(_extend(_extend(x, 2), 3), first, modulus)
        low, coarse = _level(low, levels[1], modulus)
        smooth, second = _level(fine, first, Modulus(modulus.bias))
        groups = [_pool(low), _pool(smooth), coarse, second]
    y = torch.cat(groups, 1)
    return y.reshape(*leading, *y.shape[1:])


def _level(x: Tensor, level: TreeLevel, modulus: Modulus) -> tuple[Tensor, Tensor]:
    """Return the lowpass of `(batch, C, H, W)`, and its moduli with the orientation slowest."""
    low, pairs = level.analyze(_merged(x, 0))
    real, imaginary = pairs.unflatten(0, x.shape[:2]).unbind(-1)
    power = torch.addcmul(real * real, imaginary, imaginary)
    power = power.sum(1) if modulus.joint else _merged(power.transpose(1, 2), 1)
    # Without a bias the root has no gradient at zero, where the modulus has a minimum.
    floor = max(modulus.bias**2, torch.finfo(power.dtype).tiny)
    return low.unflatten(0, x.shape[:2]), (power + floor).sqrt() - modulus.bias


def _merged(x: Tensor, axis: int) -> Tensor:
    """Join an axis and the channels after it. Flattening just one would guard symbolic sizes."""
    return x.select(axis + 1, 0) if surely(x.shape[axis + 1] == 1) else x.flatten(axis, axis + 1)


def _pool(x: Tensor) -> Tensor:
    return nn.functional.avg_pool2d(x, 2)


def _extend(x: Tensor, axis: int) -> Tensor:
    """Copy the first samples before an axis and the last after it, up to a multiple of 8."""
    size = x.shape[axis]
    extra = (size + 7) // 8 * 8 - size
    if surely(extra == 0):
        return x
    before = extra // 2
    index = torch.arange((size + 7) // 8 * 8, device=x.device) - before
    inner = torch.where(index < size, index, index - (extra - before))
    index = torch.where(index < 0, index + before, inner)
    return x.index_select(axis, index.clamp(min=0).minimum(as_tensor(size - 1, x.device)))
