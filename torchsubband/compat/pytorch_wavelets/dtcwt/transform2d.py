"""`DTCWTForward` and `DTCWTInverse`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .... import _checks
from ....nn._shared import widen
from ..dwt._module import unpack
from ._module import Tables, TreeModule, check_images


class DTCWTForward(TreeModule):
    """The dual-tree transform of images `(N, C, H, W)`, as `(yl, yh)`.

    `yl` is the real lowpass. `yh` lists the levels, finest first, each `(N, C, 6, H′, W′, 2)` with
    the real and imaginary parts last.

    Args:
        biort: The name of the first level's filters, or the arrays `(h0o, h1o)`.
        qshift: The name of the other levels', or the arrays `(h0a, h0b, h1a, h1b)`. The name of
            one of Kingsbury's tables gives our design of that length, with a warning.
        skip_hps: For all levels or for each, whether to return a scalar zero in place of its bands.
        include_scale: For all levels or for each, whether to keep its lowpass. `yl` is then a list.
        o_dim: The axis of the orientations.
        ri_dim: The axis of the real and imaginary parts.
        mode: `"symmetric"`, or else level 1 pads with zeros.

    >>> from torchsubband.compat.pytorch_wavelets import DTCWTForward
    >>> yl, yh = DTCWTForward("antonini", "qshift-14", J=2)(torch.rand(1, 3, 32, 32))
    >>> yl.shape, yh[1].shape
    (torch.Size([1, 3, 16, 16]), torch.Size([1, 3, 6, 8, 8, 2]))
    """

    def __init__(
        self,
        biort: Tables = "near_sym_a",
        qshift: Tables = "qshift_a",
        J: int = 3,
        skip_hps: bool | Sequence[bool] = False,
        include_scale: bool | Sequence[bool] = False,
        o_dim: int = 2,
        ri_dim: int = -1,
        mode: str = "symmetric",
    ) -> None:
        _places(o_dim, ri_dim)
        super().__init__(biort, qshift, mode)
        self.biort, self.qshift, self.mode = biort, qshift, mode
        self.J = _checks.integer("J", J, 0, _checks.MAX_LEVELS)
        self.o_dim, self.ri_dim = o_dim, ri_dim
        self.skip_hps = _per_level("skip_hps", skip_hps, self.J)
        self.include_scale = _per_level("include_scale", include_scale, self.J)

    def forward(self, x: Tensor) -> tuple[Any, list[Tensor] | None]:
        """Return `(yl, yh)`."""
        if self.J == 0:
            return x, None
        check_images(x)
        low, scales, highs = widen(x).flatten(0, 1), [], []

        def leave(band: Tensor) -> Tensor:
            return torch.unflatten(band, 0, x.shape[:2]).to(x.dtype)

        for j, level in enumerate(self._levels(x, self.J)):
            low = level.extend(low)
            if self.skip_hps[j]:
                low = level.lowpass(low)
                highs.append(x.new_zeros(()))
            else:
                (low, pairs), places = level.analyze(low), _places(self.o_dim, self.ri_dim)
                highs.append(leave(pairs).movedim((2, 5), places).contiguous())
            scales.append(leave(low).contiguous() if self.include_scale[j] else x.new_zeros(()))
        return scales if any(self.include_scale) else leave(low).contiguous(), highs


class DTCWTInverse(TreeModule):
    """Invert `DTCWTForward`. Arrays are the synthesis filters, `(g0o, g1o)` and `(g0a, …, g1b)`.

    None, a scalar or an empty tensor stands for zeros. An odd size comes back one longer.

    >>> from torchsubband.compat.pytorch_wavelets import DTCWTForward, DTCWTInverse
    >>> x, names = torch.rand(1, 3, 32, 32), ("antonini", "qshift-14")
    >>> torch.allclose(DTCWTInverse(*names)(DTCWTForward(*names)(x)), x, atol=1e-5)
    True
    """

    _inverse = True

    def __init__(
        self,
        biort: Tables = "near_sym_a",
        qshift: Tables = "qshift_a",
        o_dim: int = 2,
        ri_dim: int = -1,
        mode: str = "symmetric",
    ) -> None:
        _places(o_dim, ri_dim)
        super().__init__(biort, qshift, mode)
        self.biort, self.qshift, self.mode = biort, qshift, mode
        self.o_dim, self.ri_dim = o_dim, ri_dim

    def forward(self, coeffs: Sequence[Any]) -> Tensor:
        """Return the images of `(yl, yh)`."""
        yl, yh = unpack(coeffs)
        highs = [self._pairs(band, j) for j, band in enumerate(yh)]
        while _is_zeros(yl) and highs:
            # The coarsest level that holds anything sets the size.
            if (last := highs[-1]) is None:
                highs.pop()
            else:
                yl = last.new_zeros(*last.shape[:2], 2 * last.shape[3], 2 * last.shape[4])
        if not highs:
            raise ValueError("yh must list at least one level, and yl or one of them hold values")
        check_images(yl, "yl")
        x, levels = widen(yl).flatten(0, 1), self._levels(yl, len(highs))
        for j in range(len(highs) - 1, -1, -1):
            pairs = highs[j]
            if pairs is not None:
                x = _fitted(x, yl, pairs, j)
                pairs = pairs.flatten(0, 1).to(x.dtype)
            elif x.shape[1] % 2 or x.shape[2] % 2:
                raise ValueError(f"yl must have even sizes, got {tuple(yl.shape)}")
            x = levels[j].merge(x, pairs)
        return torch.unflatten(x, 0, yl.shape[:2]).to(yl.dtype).contiguous()

    def _pairs(self, band: Tensor | None, j: int) -> Tensor | None:
        """Return one level as `(N, C, 6, H, W, 2)`, or None for zeros."""
        if band is None or _is_zeros(band):
            return None
        if band.ndim != 6 or (band.shape[self.o_dim], band.shape[self.ri_dim]) != (6, 2):
            raise ValueError(
                f"yh[{j}] must have 6 axes, with 6 orientations on axis {self.o_dim} and 2 parts "
                f"on axis {self.ri_dim}, got {tuple(band.shape)}"
            )
        return band.movedim(_places(self.o_dim, self.ri_dim), (2, 5))


def _fitted(x: Tensor, yl: Tensor, pairs: Tensor, j: int) -> Tensor:
    """Drop the samples by which the next level extended this one's lowpass."""
    extras = [x.shape[axis] - 2 * pairs.shape[axis + 2] for axis in (1, 2)]
    if pairs.shape[:2] != yl.shape[:2] or any([n != 0 and n != 2 for n in extras]):
        raise ValueError(
            f"yh[{j}] has batch, channels and size {(*pairs.shape[:2], *pairs.shape[3:5])}, which "
            f"does not suit a lowpass of {(*yl.shape[:2], *x.shape[1:])}"
        )
    for axis, extra in enumerate(extras, 1):
        x = x.narrow(axis, extra // 2, x.shape[axis] - extra)
    return x


def _is_zeros(band: Tensor | None) -> bool:
    if band is not None:
        _checks.tensor(band)
    return band is None or band.shape in ((), (0,))


def _places(o_dim: int, ri_dim: int) -> tuple[int, int]:
    if o_dim % 6 == ri_dim % 6:
        raise ValueError(f"o_dim and ri_dim must be different axes, got {o_dim} and {ri_dim}")
    return o_dim % 6, ri_dim % 6


def _per_level(name: str, value: Any, count: int) -> list[bool]:
    flags = list(value) if isinstance(value, (list, tuple, np.ndarray)) else [value] * count
    if len(flags) < count:
        raise ValueError(f"{name} must be one flag, or one for each of J={count}, got {value!r}")
    return [bool(flag) for flag in flags]
