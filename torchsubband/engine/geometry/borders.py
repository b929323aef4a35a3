"""Border modes: which samples stand in for those beyond the ends of an axis."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import torch
from torch import Tensor

from ..._static import as_tensor

Mode = Literal[
    "periodization",
    "mirror",
    "zero",
    "constant",
    "symmetric",
    "reflect",
    "periodic",
    "smooth",
    "antisymmetric",
    "antireflect",
]
MODES: tuple[str, ...] = get_args(Mode)

# The value at each position is the sum of `weight·x[index]` over these pairs. No weight means one,
# and a sample of weight zero is not read, so that it spreads no NaN.
Reads = list[tuple[Tensor, Tensor | None]]


class Border(NamedTuple):
    """How an axis of any size n goes on beyond its ends, and how many blocks of bands it gives.

    The axis is first padded to a `multiple`, and the `rule` then continues that.

    Args:
        extra: There are `(padded size + extra) // stride` blocks.
        inverse: Pad with zeros, as an inverse does, and not with copies of the last sample.
        symmetry: For mirror borders, each band's `(s, sign)` along this axis. The mirrored bands
            are the stored ones plus their reflections, so their synthesis is that of the stored
            ones, folded. There a sample on the mirror counts twice, and a coefficient half.
    """

    rule: str
    multiple: int = 1
    extra: int = 0
    inverse: bool = False
    symmetry: tuple[tuple[int, int], ...] = ()

    def padded(self, size: int) -> int:
        m = self.multiple
        return size if m == 1 else (size + m - 1) // m * m

    def counts_ends_twice(self) -> bool:
        return self.inverse and len(self.symmetry) > 0 and self.rule == "reflect"

    def mirrors(self, size: int) -> tuple[int, int]:
        """Return twice the position of each mirror, so that half samples are integers."""
        half = int(self.rule != "reflect")
        return -half, 2 * self.padded(size) - 2 + half

    def coefficients(self, size: int, stride: int, band: int) -> int:
        """Return how many of a mirrored band's samples are neither reflections nor always zero."""
        s, sign = self.symmetry[band]
        return (self.mirrors(size)[1] + s - int(sign < 0) + 2 * stride) // (2 * stride)


def reads(border: Border, positions: Tensor, size: int) -> Reads:
    """Return what stands at these positions of an axis, counted from its first sample."""
    n = as_tensor(size, positions.device)
    if border.multiple > 1:
        [(index, weight)] = RULES[border.rule](positions, as_tensor(border.padded(size), n.device))
        return [(torch.minimum(index, n - 1), index < n if border.inverse else weight)]
    found = RULES[border.rule](positions, n)
    if border.counts_ends_twice():
        [(index, _)] = found
        return [(index, 1 + ((index == 0) != (index == n - 1)).long())]
    return found


def band_weights(
    border: Border, stride: int, shape: tuple[int, ...], device: torch.device
) -> Tensor:
    """Return the weight of each sample of the mirrored bands of one axis, as `(bands, count)`."""
    [size] = shape
    first, last = border.mirrors(size)
    indices = torch.arange((border.padded(size) + border.extra) // stride, device=device)
    rows = []
    for band, (s, _) in enumerate(border.symmetry):
        weight = (indices < border.coefficients(size, stride, band)).float()
        if border.inverse:
            centres = 2 * stride * indices - s
            weight = torch.where((centres == first) | (centres == last), weight / 2, weight)
        rows.append(weight)
    return torch.stack(rows)


def _nearest(p: Tensor, n: Tensor) -> Tensor:
    return torch.minimum(p.clamp(min=0), n - 1)


def _zero(p: Tensor, n: Tensor) -> Reads:
    index = _nearest(p, n)
    return [(index, index == p)]


def _symmetric(p: Tensor, n: Tensor) -> Reads:
    index = p % (2 * n)
    return [(torch.minimum(index, 2 * n - 1 - index), None)]


def _antisymmetric(p: Tensor, n: Tensor) -> Reads:
    [(index, _)] = _symmetric(p, n)
    return [(index, 2 * (p % (2 * n) < n).long() - 1)]


def _reflect(p: Tensor, n: Tensor) -> Reads:
    period = (2 * n - 2).clamp(min=1)
    index = p % period
    return [(torch.minimum(index, period - index), None)]


def _antireflect(p: Tensor, n: Tensor) -> Reads:
    [(index, _)], period = _reflect(p, n), (2 * n - 2).clamp(min=1)
    back, turns = (p % period >= n).long(), (p - p % period) // period * (n > 1).long()
    first = torch.zeros_like(p)
    return [(index, 1 - 2 * back), (first + n - 1, 2 * (turns + back)), (first, -2 * turns)]


def _smooth(p: Tensor, n: Tensor) -> Reads:
    edge = _nearest(p, n)
    distance = (p - edge).abs() * (n > 1).long()
    return [(edge, 1 + distance), (_nearest(edge + (edge - p).sign(), n), -distance)]


# A rule takes positions and a size. It has no branch, so that it runs on symbolic sizes.
RULES: dict[str, Callable[[Tensor, Tensor], Reads]] = {
    "periodization": lambda p, n: [(p % n, None)],
    "zero": _zero,
    "constant": lambda p, n: [(_nearest(p, n), None)],
    "symmetric": _symmetric,
    "reflect": _reflect,
    "periodic": lambda p, n: [(p % n, None)],
    "smooth": _smooth,
    "antisymmetric": _antisymmetric,
    "antireflect": _antireflect,
}
