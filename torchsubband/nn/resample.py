"""Layers that change the resolution by one level of a bank."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .. import _checks
from .._fx import leaf
from .._modes import ModeLike, call_mode, each_axis, expands, read_mode
from .._static import pin, sizes
from ..banks import Bank
from ..banks.parts.names import BankLike
from ..banks.parts.restorable import Restorable
from ..banks.separable import resolve_bank
from ..engine.splits import single
from ..lattice import integer, layout
from ..lattice.integer import Vector
from ._central import CentralSplit
from ._shared import (
    ORDERS,
    Order,
    check_channels,
    check_fit,
    check_linear,
    from_channels,
    laid_out_like,
    to_channels,
    widen,
)
from .channels import PerChannel, channel_banks


class _Level(Restorable):
    """One level of a bank, with its border mode."""

    expand = True

    def __init__(
        self,
        bank: BankLike | PerChannel,
        *,
        mode: ModeLike = "periodization",
        ndim: int | None = None,
        expand: bool = True,
    ) -> None:
        super().__init__()
        self.bank = bank if isinstance(bank, PerChannel) else resolve_bank(bank, ndim)
        self.ndim = self.bank.lattice.ndim
        if ndim not in (None, self.ndim):
            raise ValueError(
                f"ndim={ndim} does not suit {self.ndim}-D banks; pass it to PerChannel"
            )
        self.mode: Any = read_mode(mode, self.ndim)
        self.expand = _checks.flag("expand", expand)

    def extra_repr(self) -> str:
        return f"mode={self.mode!r}" + ("" if self.expand else ", expand=False")

    def _analyze(self, x: Tensor) -> Tensor:
        """Return `(..., M, *grid)`."""
        if not self._crops():
            y: Tensor = self.bank(x, mode=self.mode)
            return y
        if not isinstance(self.bank, PerChannel):
            return self._central(self.bank, x)
        check_channels(x, self.ndim, self.bank.channels)
        pairs = zip(channel_banks(self.bank), x.unbind(-self.ndim - 1), strict=True)
        return torch.stack([self._central(*pair) for pair in pairs], -self.ndim - 2)

    def _synthesize(self, y: Tensor, shape: Sequence[int] | None) -> Tensor:
        if not self._crops():
            x: Tensor = self.bank.inverse(y, shape, mode=self.mode)
            return x
        if not isinstance(self.bank, PerChannel):
            return self._central_inverse(self.bank, y, shape)
        pairs = zip(channel_banks(self.bank), y.unbind(-self.ndim - 2), strict=True)
        return torch.stack([self._central_inverse(*pair, shape) for pair in pairs], -self.ndim - 1)

    def _crops(self) -> bool:
        return not self.expand and any([expands(m) for m in each_axis(self.mode, self.ndim)])

    def _central(self, bank: Bank, x: Tensor) -> Tensor:
        return single.analyze(self._prepare(bank), x, self.ndim, call_mode(self.mode), None)

    def _central_inverse(self, bank: Bank, y: Tensor, shape: Sequence[int] | None) -> Tensor:
        mode = call_mode(self.mode)
        return single.merge(self._prepare(bank), y, self.ndim, mode, None, shape, inverse=True)

    def _prepare(self, bank: Bank) -> single.Prepare:
        return lambda call: CentralSplit(bank, self.mode, call)


class _Invertible(_Level):
    """A level that keeps every band, and so has a determinant."""

    order: Order = "channel"

    def __init__(
        self,
        bank: BankLike | PerChannel,
        *,
        mode: ModeLike = "periodization",
        ndim: int | None = None,
        order: Order = "channel",
        expand: bool = True,
    ) -> None:
        super().__init__(bank, mode=mode, ndim=ndim, expand=expand)
        _checks.choice("order", order, ORDERS)
        self.order = order
        # Fixed filters and a user's own are judged by value, which a forward pass must not read.
        self._exact = all(
            not any(getattr(inner, "approximate", False) for inner in part.modules())
            if any(t.is_meta for t in (*part.parameters(), *part.buffers()))
            else part.perfect_reconstruction
            for part in channel_banks(self.bank)
        )

    def extra_repr(self) -> str:
        return super().extra_repr() + (", order='band'" if self.order == "band" else "")

    def _log_det(self, like: Tensor, channels: int, size: Vector) -> Tensor:
        """Return log|det| of the analysis of `(channels, *size)`, for each sample of `like`."""
        period = integer.period(self.bank.lattice.rows)
        if any([m not in ("periodization", "orthogonal") for m in each_axis(self.mode, self.ndim)]):
            raise ValueError(
                f'log_det needs mode="periodization" or "orthogonal", got {self.mode!r}'
            )
        if channel_banks(self.bank)[0].bands > self.bank.lattice.bands:
            raise ValueError("log_det needs critical sampling, and this bank is oversampled")
        if not self._exact:
            raise ValueError("log_det needs perfect reconstruction, and this bank is approximate")
        check_fit(size, period)
        blocks = channels * math.prod(size) // self.bank.lattice.bands * (1 + like.is_complex())
        mean = torch.stack([_log_det_per_block(bank) for bank in channel_banks(self.bank)]).mean()
        wide = like.dtype in (torch.float64, torch.complex128)
        total = (blocks * mean).to(like.device, torch.float64 if wide else torch.float32)
        return total.expand(like.shape[: -self.ndim - 1]).clone()

    def _channels(self, factor: int = 1) -> int | None:
        return self.bank.channels * factor if isinstance(self.bank, PerChannel) else None


class SubbandDown(_Invertible):
    """Trade resolution for channels, losing nothing: `(..., C, *size)` to `(..., C·M, *grid)`.

    Band k of channel c becomes channel `c·M + k`, as in `PixelUnshuffle`. A `SubbandUp` of the
    same bank inverts it, whatever the bank has learned.

    Args:
        bank: A bank, its name, or a `PerChannel`.
        mode: How the borders are continued. A separable bank takes one for each axis.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.
        order: `"band"` makes it channel `k·C + c`, as from concatenating the bands.
        expand: False keeps ⌈n/M⌉ coefficients in every mode, aligned as with periodization, like
            a padded strided convolution. The inverse is then exact only away from the borders.

    >>> down = tsb.nn.SubbandDown(tsb.OrthogonalBank(2, stages=2), ndim=2)
    >>> x = torch.rand(1, 3, 16, 16)
    >>> down(x).shape
    torch.Size([1, 12, 8, 8])
    >>> torch.allclose(tsb.nn.SubbandUp(down.bank)(down(x)), x, atol=1e-5)
    True
    """

    @leaf
    def forward(self, x: Tensor) -> Tensor:
        """Return the subbands as channels."""
        check_channels(x, self.ndim)
        return laid_out_like(x, to_channels(self._analyze(x), self.ndim, self.order))

    @leaf
    def log_det(self, x: Tensor) -> Tensor:
        """Return log|det| of the Jacobian for each sample of `(..., C, *size)`, as `(...)`.

        It is zero for orthogonal banks, and differentiable in the parameters of the others. It
        needs periodization and a size that fits. A complex value counts as two real ones.

        >>> doubled = tsb.Filters([[0, 2], [1, 0]], -1), tsb.Filters([[0.5, 0], [0, 1]], 0)
        >>> tsb.nn.SubbandDown(tsb.FIRBank(2, *doubled)).log_det(torch.rand(2, 1, 6)).exp()
        tensor([8., 8.])
        """
        check_channels(x, self.ndim, self._channels())
        shape = sizes(x.shape[-self.ndim - 1 :])
        return pin(self._log_det(x, shape[0], shape[1:]), x.shape[-self.ndim - 1 :])


class SubbandUp(_Invertible):
    """Invert `SubbandDown`, whose options it takes: `(..., C·M, *grid)` to `(..., C, *size)`.

    >>> up = tsb.nn.SubbandUp("db2", ndim=2)
    >>> y = torch.rand(1, 12, 8, 8)
    >>> up(y).shape, up(y, shape=(15, 16)).shape
    (torch.Size([1, 3, 16, 16]), torch.Size([1, 3, 15, 16]))
    """

    @leaf
    def forward(self, y: Tensor, shape: Sequence[int] | None = None) -> Tensor:
        """Merge the channels. `shape`, such as a skip connection's, restores a padded size."""
        return laid_out_like(y, self._synthesize(self._unflatten(y), shape))

    @leaf
    def log_det(self, y: Tensor) -> Tensor:
        """Return minus `SubbandDown.log_det` for each sample of `(..., C·M, *grid)`."""
        channels, _, *grid = sizes(self._unflatten(y).shape[-self.ndim - 2 :])
        spacing = layout.spacing(self.bank.lattice.rows)
        size = tuple([n * step for n, step in zip(grid, spacing, strict=True)])
        return pin(-self._log_det(y, channels, size), y.shape[-self.ndim - 1 :])

    def _unflatten(self, y: Tensor) -> Tensor:
        bands = channel_banks(self.bank)[0].bands
        check_channels(y, self.ndim, self._channels(bands))
        return from_channels(y, self.ndim, bands, self.order)


class SubbandPool(_Level):
    """Anti-aliased pooling: the lowpass band over √M, `(..., C, *size)` to `(..., C, *grid)`.

    A regular bank keeps constants. `"haar"` is average pooling. `"rbio2.2"` with `mode="mirror"` is
    the binomial filter [1, 2, 1]/4, with the size and alignment of a padded stride-2 convolution.
    The options are those of `SubbandDown`, without `order`.

    >>> tsb.nn.SubbandPool("rbio2.2", mode="mirror", ndim=1)(torch.tensor([[0.0, 8, 0, 8, 0]]))
    tensor([[4., 4., 4.]])
    """

    def __init__(
        self,
        bank: BankLike | PerChannel,
        *,
        mode: ModeLike = "periodization",
        ndim: int | None = None,
        expand: bool = True,
    ) -> None:
        super().__init__(bank, mode=mode, ndim=ndim, expand=expand)
        for part in channel_banks(self.bank):
            check_linear(part)

    @leaf
    def forward(self, x: Tensor) -> Tensor:
        """Return the pooled channels."""
        y = self._analyze(widen(x))
        low = y.select(-self.ndim - 1, 0) / math.sqrt(self.bank.lattice.bands)
        return laid_out_like(x, low.to(x.dtype))


def _log_det_per_block(bank: Bank) -> Tensor:
    """Return log|det E(1)|, for the polyphase matrix E.

    With an FIR inverse, det E(z) is a monomial, so its modulus is the same at every frequency.
    """
    bands = bank.lattice.bands
    rest = bank.analysis_filters().polyphase(bank.lattice).taps.flatten(1).sum(1).view(bands, bands)
    # Gram-Schmidt, because ONNX has no `slogdet`.
    squares = []
    for _ in range(bands - 1):
        row, rest = rest[0], rest[1:]
        squares.append(row.square().sum())
        rest = rest - (rest * row).sum(1, keepdim=True) / squares[-1] * row
    return torch.stack([*squares, rest.square().sum()]).log().sum() / 2
