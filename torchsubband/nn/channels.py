"""`PerChannel`: a bank for each channel."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn

from .. import _checks
from .._fx import leaf
from .._modes import call_mode, is_plain, read_mode
from .._static import comparable
from .._tracing import is_traced
from ..banks import Bank
from ..banks.parts.filter_arrays import listed_arrays
from ..banks.parts.lists import BankList
from ..banks.parts.names import BankLike
from ..banks.parts.restorable import Restorable
from ..banks.separable import resolve_bank, resolve_banks
from ..engine import Mode
from ..engine.frame import Frame
from ..engine.splits import single
from ..engine.splits.base import Split, make_call
from ._grouping import Column, columns, grouped_split
from ._shared import check_channels

_MOST_CHANNELS = 65_536


class PerChannel(Restorable):
    """Split each channel with its own bank: `(..., C, *size)` to `(..., C, M, *grid)`.

    `SubbandDown`, `SubbandUp` and `SubbandPool` take it in place of a bank. Banks with filters on
    one box run in one call, and others one after another.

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

    # The banks that were last compared, and their factors by column.
    _compared: tuple[list[Bank], list[Column]] | None = None

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        channels: int | None = None,
        *,
        ndim: int | None = None,
    ) -> None:
        super().__init__()
        if isinstance(bank, (list, tuple, nn.ModuleList, BankList)) and not listed_arrays(bank):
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
        if counts := [other.bands for other in banks if other.bands != banks[0].bands]:
            raise ValueError(
                f"all banks must have as many bands, got {banks[0].bands} and {counts[0]}"
            )
        self.banks = BankList(banks)

    @leaf
    def forward(self, x: Tensor, *, mode: Mode = "periodization") -> Tensor:
        """Return each channel's subbands."""
        if split := self._together(x, mode, banded=False, inverse=False):
            return single.analyze(lambda _: split, x, self.lattice.ndim, split.call.mode, None)
        return self._each(x, 0, 1, lambda bank, channel: bank(channel, mode=mode))

    @leaf
    def inverse(
        self, y: Tensor, shape: Sequence[int] | None = None, *, mode: Mode = "periodization"
    ) -> Tensor:
        """Merge `(..., C, M, *grid)` into `(..., C, *size)`; `shape` restores a padded size."""
        if split := self._together(y, mode, banded=True, inverse=True):
            return self._merge(split, y, shape, inverse=True)
        return self._each(y, 1, 0, lambda bank, bands: bank.inverse(bands, shape, mode=mode))

    @leaf
    def adjoint(
        self, y: Tensor, shape: Sequence[int] | None = None, *, mode: Mode = "periodization"
    ) -> Tensor:
        """Apply the transpose of the analysis, with the options of `inverse`."""
        if split := self._together(y, mode, banded=True, inverse=False):
            return self._merge(split, y, shape, inverse=False)
        return self._each(y, 1, 0, lambda bank, bands: bank.adjoint(bands, shape, mode=mode))

    def _together(self, like: Tensor, mode: Mode, *, banded: bool, inverse: bool) -> Split | None:
        """Return one split for all channels, if their banks are filters on one box."""
        ndim = self.lattice.ndim
        check_channels(like, ndim + int(banded), self.channels)
        modes = read_mode(mode, ndim)
        if not is_plain(modes) or not (like.is_floating_point() or like.is_complex()):
            return None
        call = make_call(
            Frame(like, None, ndim, banded=banded, dynamic=True), like, call_mode(modes)
        )
        return grouped_split(self._columns(), call, inverse)

    def _columns(self) -> list[Column]:
        banks = self.banks.all()
        if is_traced():
            return columns(banks, compare=False)
        if self._compared is None or self._compared[0] != banks:
            self._compared = (banks, columns(banks, compare=True))
        return self._compared[1]

    def _merge(self, split: Split, y: Tensor, shape: Sequence[int] | None, inverse: bool) -> Tensor:
        ndim, mode = self.lattice.ndim, cast(Mode, split.call.mode)
        self.banks[0]._ask_for_shape(shape, mode)
        return single.merge(lambda _: split, y, ndim, mode, None, shape, inverse=inverse)

    def _each(
        self, x: Tensor, before: int, after: int, apply: Callable[[Bank, Tensor], Tensor]
    ) -> Tensor:
        """Map the channels; `before` and `after` count the band axes of the input and output."""
        ndim = self.lattice.ndim
        pairs = zip(channel_banks(self), x.unbind(-ndim - before - 1), strict=True)
        results = [apply(bank, channel) for bank, channel in pairs]
        grids = [comparable(result.shape[-ndim:]) for result in results]
        if any([grid != grids[0] for grid in grids]):
            raise ValueError(
                "banks of different lengths give different sizes in an expanding mode; "
                'use mode="periodization" or "mirror"'
            )
        return torch.stack(results, -ndim - after - 1)

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        self._compared = None
        super()._load_from_state_dict(*args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_compared": None}  # type: ignore[no-untyped-call,no-any-return]


def channel_banks(bank: Bank | PerChannel) -> list[Bank]:
    """Return each channel's bank, or the one that all channels share."""
    return bank.banks.all() if isinstance(bank, PerChannel) else [bank]
