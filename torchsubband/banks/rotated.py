"""`RotatedBank`: another bank, with its detail bands mixed by a rotation."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from .. import _checks
from .._static import table, widest
from .._tracing import is_exported, rounds
from ..engine import operators
from ..engine.geometry.extents import Region
from ..engine.geometry.plan import Level
from ..engine.operators import Bands
from ..engine.splits.base import Call, Split
from ..filters import Filters
from ..lattice.integer import Vector
from ..registry import register
from .base import Bank
from .parts.names import BankLike
from .parts.rotations import angle_count
from .separable import resolve_bank

# Each step squares the residual of an inverse, so these serve condition numbers up to 10⁷.
_NEWTON_STEPS = 56


@register
class RotatedBank(Bank):
    """A bank followed by a rotation of its detail bands, at every site.

    It gives a separable bank non-separable filters for the price of one matrix product, and keeps
    its lowpass, its orthogonality and its freedom from DC leakage. The rotation is the Cayley
    transform `(I + A)⁻¹(I − A)` of the skew-symmetric matrix whose upper triangle is `skew`.
    A new one is the identity.

    Args:
        bank: The bank to rotate, or its name.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.
        mirror: Accept `mode="mirror"`. The rotated filters have no linear phase, so this means
            that `bank` mirrors and the rotation follows.

    >>> bank = tsb.RotatedBank(tsb.OrthogonalBank(4, stages=1), ndim=2)
    >>> x = torch.randn(16, 16)
    >>> bank(x).shape, torch.allclose(bank.inverse(bank(x)), x, atol=1e-5)
    (torch.Size([16, 4, 4]), True)
    """

    mirror = False

    def __init__(self, bank: BankLike, *, ndim: int | None = None, mirror: bool = False) -> None:
        inner = resolve_bank(bank, ndim)
        super().__init__(inner.lattice)
        details = inner.bands - 1
        if details < 2:
            raise ValueError(f"RotatedBank needs a bank of at least 3 bands, got {details + 1}")
        if inner._maps_integers():
            raise ValueError("a rotation does not keep integers; use a bank with integer=False")
        _checks.tap_count("this bank's rotation", details**2)
        self.bank, self.mirror = inner, _checks.flag("mirror", mirror)
        self.skew = nn.Parameter(torch.zeros(angle_count(details)))

    def analysis_filters(self) -> Filters:
        return self._rotated(self.bank.analysis_filters())

    def synthesis_filters(self) -> Filters:
        return self._rotated(self.bank.synthesis_filters())

    def arguments(self) -> dict[str, Any]:
        return {"bank": self.bank} | ({"mirror": True} if self.mirror else {})

    def _rotation(self) -> Tensor:
        size, device = self.bands - 1, self.skew.device
        places = table(_upper_triangle, (size,), torch.int64, device)
        eye = torch.eye(size, dtype=widest(device), device=device)
        upper = eye.new_zeros(size * size).index_add(0, places, self.skew.to(eye.dtype))
        upper = upper.view(size, size)
        return 2 * _inverse(eye + upper - upper.T) - eye

    def _rotated(self, filters: Filters) -> Filters:
        taps = filters.taps.flatten(1)
        taps = torch.cat([taps[:1], self._rotation().to(taps.dtype) @ taps[1:]])
        return Filters(taps.unflatten(1, filters.shape), filters.origin, support=filters.support)

    def _split(self, call: Call) -> Split:
        if call.mode == "mirror" and not self.mirror:
            raise ValueError(
                'mode="mirror" needs linear-phase filters, and a RotatedBank has none; '
                'use "periodization" or "symmetric", or mirror=True around a bank that mirrors'
            )
        return _RotatedSplit(self.bank._split(call), self._rotation().to(call.device, call.dtype))

    def _tap_builders(self) -> tuple[str, ...]:
        return ("_rotation",)

    def _parts(self) -> list[Bank]:
        return [self.bank]

    def _iterates(self) -> bool:
        return self.bank._iterates()

    def _most_zeros(self) -> int | None:
        return self.bank._most_zeros()


class _RotatedSplit(Split):
    def __init__(self, inner: Split, rotation: Tensor) -> None:
        self.matrix, self.bands, self.call = inner.matrix, inner.bands, inner.call
        self._inner, self._rotation = inner, rotation

    def grid(self, level: Level) -> Vector:
        return self._inner.grid(level)

    def padding(self, level: Level) -> tuple[Region, ...]:
        # The rotation spreads a site's coefficients over all of its detail bands.
        return tuple([region for region in self._inner.padding(level) if region[0] == 0])

    def extent(self, level: Level) -> Vector:
        return self._inner.extent(level)

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        bands = _mix(self._rotation, self._inner.analyze(x, level, cut=True))
        return bands if cut else (operators.join(bands),)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        return self._inner.synthesize(_mix(self._rotation.T, bands), level)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        return self._inner.adjoint(_mix(self._rotation.T, bands), level)


def _mix(rotation: Tensor, bands: Bands) -> Bands:
    low, details = bands if len(bands) == 2 else (bands[0][:, :1], bands[0][:, 1:])
    flat = details.flatten(2)
    # Autocast would round the product to half precision, and the bank would no longer invert.
    if flat.device.type != "meta" and torch.is_autocast_enabled(flat.device.type):
        with torch.autocast(flat.device.type, enabled=False):
            return _mix(rotation, (low, details))
    # So would TF32, which a matrix product cannot refuse.
    rounded = not is_exported() and rounds("matmul", flat.device.type)
    dtype = widest(flat.device) if rounded else flat.dtype
    mixed = torch.bmm(rotation.to(dtype).expand(flat.shape[0], -1, -1), flat.to(dtype))
    return low, mixed.to(flat.dtype).view(details.shape)


def _inverse(matrix: Tensor) -> Tensor:
    """Invert a matrix whose singular values are at least 1."""
    if not is_exported():
        inverse: Tensor = torch.linalg.inv_ex(matrix).inverse
        return inverse
    # ONNX has no matrix inverse, so an exported graph takes Newton's iteration.
    inverse = matrix.T / matrix.square().sum()
    for _ in range(_NEWTON_STEPS):
        inverse = 2 * inverse - inverse @ matrix @ inverse
    return inverse


def _upper_triangle(size: int) -> NDArray[np.intp]:
    return np.flatnonzero(np.triu(np.ones((size, size)), 1))
