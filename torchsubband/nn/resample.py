"""Layers that change the resolution by one level of a bank."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .. import _checks
from .._static import sizes
from ..banks import Bank
from ..banks.parts.names import BankLike
from ..banks.separable import resolve_bank
from ..engine import Mode
from ..engine.geometry.borders import MODES
from ..lattice import integer, layout
from ..lattice.integer import Vector
from ._shared import check_channels, check_linear, widen
from .channels import PerChannel, channel_banks


class _Level(nn.Module):
    """One level of a bank, with its border mode."""

    def __init__(
        self, bank: BankLike | PerChannel, *, mode: Mode = "periodization", ndim: int | None = None
    ) -> None:
        super().__init__()
        self.bank = bank if isinstance(bank, PerChannel) else resolve_bank(bank, ndim)
        self.ndim = self.bank.lattice.ndim
        if ndim not in (None, self.ndim):
            raise ValueError(
                f"ndim={ndim} does not suit {self.ndim}-D banks; pass it to PerChannel"
            )
        _checks.choice("mode", mode, MODES)
        self.mode: Mode = mode

    def extra_repr(self) -> str:
        return f"mode={self.mode!r}"


class _Invertible(_Level):
    """A level that keeps every band, and so has a determinant."""

    def __init__(
        self, bank: BankLike | PerChannel, *, mode: Mode = "periodization", ndim: int | None = None
    ) -> None:
        super().__init__(bank, mode=mode, ndim=ndim)
        # Fixed filters and a user's own are judged by value, which a forward pass must not read.
        self._exact = all(
            any(t.is_meta for t in (*part.parameters(), *part.buffers()))
            or part.perfect_reconstruction
            for part in channel_banks(self.bank)
        )

    def _log_det(self, like: Tensor, channels: int, size: Vector) -> Tensor:
        """Return log|det| of the analysis of `(channels, *size)`, for each sample of `like`."""
        period = integer.period(self.bank.lattice.rows)
        if self.mode != "periodization":
            raise ValueError(f'log_det needs mode="periodization", got {self.mode!r}')
        if channel_banks(self.bank)[0].bands > self.bank.lattice.bands:
            raise ValueError("log_det needs critical sampling, and this bank is oversampled")
        if not self._exact:
            raise ValueError("log_det needs perfect reconstruction, and this bank is approximate")
        if layout.round_up(size, period) != size:
            raise ValueError(
                f"log_det needs a size that is a multiple of {period}, got {size}: any other "
                "is padded, so the layer is no bijection; crop or pad the input"
            )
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
        mode: How the borders are continued.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.

    >>> down = tsb.nn.SubbandDown(tsb.OrthogonalBank(2, stages=2), ndim=2)
    >>> x = torch.rand(1, 3, 16, 16)
    >>> down(x).shape
    torch.Size([1, 12, 8, 8])
    >>> torch.allclose(tsb.nn.SubbandUp(down.bank)(down(x)), x, atol=1e-5)
    True
    """

    def forward(self, x: Tensor) -> Tensor:
        """Return the subbands as channels."""
        check_channels(x, self.ndim)
        y: Tensor = self.bank(x, mode=self.mode)
        return y.flatten(-self.ndim - 2, -self.ndim - 1)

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
        return self._log_det(x, shape[0], shape[1:])


class SubbandUp(_Invertible):
    """Invert `SubbandDown`, whose options it takes: `(..., C·M, *grid)` to `(..., C, *size)`.

    >>> up = tsb.nn.SubbandUp("db2", ndim=2)
    >>> y = torch.rand(1, 12, 8, 8)
    >>> up(y).shape, up(y, shape=(15, 16)).shape
    (torch.Size([1, 3, 16, 16]), torch.Size([1, 3, 15, 16]))
    """

    def forward(self, y: Tensor, shape: Sequence[int] | None = None) -> Tensor:
        """Merge the channels. `shape`, such as a skip connection's, restores a padded size."""
        x: Tensor = self.bank.inverse(self._unflatten(y), shape, mode=self.mode)
        return x

    def log_det(self, y: Tensor) -> Tensor:
        """Return minus `SubbandDown.log_det` for each sample of `(..., C·M, *grid)`."""
        channels, _, *grid = sizes(self._unflatten(y).shape[-self.ndim - 2 :])
        spacing = layout.spacing(self.bank.lattice.rows)
        size = tuple([n * step for n, step in zip(grid, spacing, strict=True)])
        return -self._log_det(y, channels, size)

    def _unflatten(self, y: Tensor) -> Tensor:
        axis, bands = -self.ndim - 1, channel_banks(self.bank)[0].bands
        check_channels(y, self.ndim, self._channels(bands))
        if y.shape[axis] % bands:
            raise ValueError(
                f"the number of channels must be a multiple of the bank's {bands} bands, got "
                f"{y.shape[axis]} in shape {tuple(y.shape)}"
            )
        return torch.unflatten(y, axis, (y.shape[axis] // bands, bands))


class SubbandPool(_Level):
    """Anti-aliased pooling: the lowpass band over √M, `(..., C, *size)` to `(..., C, *grid)`.

    A regular bank keeps constants. `"haar"` is average pooling. `"rbio2.2"` with `mode="mirror"` is
    the binomial filter [1, 2, 1]/4, with the size and alignment of a padded stride-2 convolution.
    The options are those of `SubbandDown`.

    >>> tsb.nn.SubbandPool("rbio2.2", mode="mirror", ndim=1)(torch.tensor([[0.0, 8, 0, 8, 0]]))
    tensor([[4., 4., 4.]])
    """

    def __init__(
        self, bank: BankLike | PerChannel, *, mode: Mode = "periodization", ndim: int | None = None
    ) -> None:
        super().__init__(bank, mode=mode, ndim=ndim)
        for part in channel_banks(self.bank):
            check_linear(part)

    def forward(self, x: Tensor) -> Tensor:
        """Return the pooled channels."""
        y: Tensor = self.bank(widen(x), mode=self.mode)
        return (y.select(-self.ndim - 1, 0) / math.sqrt(self.bank.lattice.bands)).to(x.dtype)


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
