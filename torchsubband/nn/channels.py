"""`PerChannel`: a bank for each channel."""

import copy
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from .. import _checks
from ..banks import Bank
from ..banks.parts.lists import BankList
from ..banks.parts.names import BankLike
from ..banks.separable import resolve_bank, resolve_banks
from ..engine import Mode
from ._shared import check_channels

_MOST_CHANNELS = 65_536


class PerChannel(nn.Module):
    """Split each channel with its own bank: `(..., C, *size)` to `(..., C, M, *grid)`.

    `SubbandDown`, `SubbandUp` and `SubbandPool` take it in place of a bank.

    Args:
        bank: A list with a bank for each channel, all on one lattice, or one bank to copy.
        channels: How many independent copies to make of one bank.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.

    >>> banks = tsb.nn.PerChannel(tsb.OrthogonalBank(2, stages=1), channels=3, ndim=2)
    >>> banks(torch.rand(5, 3, 8, 8)).shape
    torch.Size([5, 3, 4, 4, 4])
    >>> tsb.nn.SubbandDown(tsb.nn.PerChannel(["db4", "haar"], ndim=1))(torch.rand(2, 8)).shape
    torch.Size([4, 4])
    """

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        channels: int | None = None,
        *,
        ndim: int | None = None,
    ) -> None:
        super().__init__()
        if isinstance(bank, (list, tuple, nn.ModuleList, BankList)):
            banks = resolve_banks(list(bank), ndim)
            if not banks or channels not in (None, len(banks)):
                raise ValueError(
                    f"bank must list one bank for each of channels={channels}, got {len(banks)}"
                )
        else:
            first = resolve_bank(bank, ndim)  # type: ignore[arg-type]
            count = _checks.integer("channels", channels, 1, _MOST_CHANNELS)
            banks = [copy.deepcopy(first) for _ in range(count)]
        self.lattice, self.channels = banks[0].lattice, len(banks)
        if others := [other.lattice for other in banks if other.lattice != self.lattice]:
            raise ValueError(f"all banks must share a lattice, got {self.lattice} and {others[0]}")
        self.banks = BankList(banks)

    def forward(self, x: Tensor, *, mode: Mode = "periodization") -> Tensor:
        """Return each channel's subbands."""
        return self._each(x, 0, 1, lambda bank, channel: bank(channel, mode=mode))

    def inverse(
        self, y: Tensor, shape: Sequence[int] | None = None, *, mode: Mode = "periodization"
    ) -> Tensor:
        """Merge `(..., C, M, *grid)` into `(..., C, *size)`; `shape` restores a padded size."""
        return self._each(y, 1, 0, lambda bank, bands: bank.inverse(bands, shape, mode=mode))

    def adjoint(
        self, y: Tensor, shape: Sequence[int] | None = None, *, mode: Mode = "periodization"
    ) -> Tensor:
        """Apply the transpose of the analysis, with the options of `inverse`."""
        return self._each(y, 1, 0, lambda bank, bands: bank.adjoint(bands, shape, mode=mode))

    def _each(
        self, x: Tensor, before: int, after: int, apply: Callable[[Bank, Tensor], Tensor]
    ) -> Tensor:
        """Map the channels; `before` and `after` count the band axes of the input and output."""
        ndim = self.lattice.ndim
        check_channels(x, ndim + before, self.channels)
        pairs = zip(channel_banks(self), x.unbind(-ndim - before - 1), strict=True)
        results = [apply(bank, channel) for bank, channel in pairs]
        if any(result.shape[-ndim:] != results[0].shape[-ndim:] for result in results):
            raise ValueError(
                "banks of different lengths give different sizes in an expanding mode; "
                'use mode="periodization" or "mirror"'
            )
        return torch.stack(results, -ndim - after - 1)


def channel_banks(bank: Bank | PerChannel) -> list[Bank]:
    """Return each channel's bank, or the one that all channels share."""
    return list(bank.banks) if isinstance(bank, PerChannel) else [bank]
