"""`SeparableBank`: banks side by side, each on its own axes."""

import functools
import os
from collections.abc import Sequence
from typing import Any

import torch

from .. import _checks
from .._modes import Modes
from .._static import constant, widest
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
from ..engine.splits.product import ProductSplit
from ..filters import Filters
from ..lattice import integer
from ..registry import register
from .base import Bank
from .parts.borders import bordered_split
from .parts.lists import BankList
from .parts.names import BankLike, load_bank


@register
class SeparableBank(Bank):
    """The tensor product of banks. Bands are counted with the last factor fastest.

    Args:
        banks: A bank of any dimension for each run of axes, or None for an axis to leave alone.
            Repeat a bank to share its parameters.

    >>> learned = tsb.OrthogonalBank(2, stages=3)
    >>> tsb.SeparableBank(learned, learned)(torch.zeros(8, 8)).shape
    torch.Size([4, 4, 4])
    >>> tsb.SeparableBank("haar", None)(torch.zeros(8, 8)).shape
    torch.Size([2, 4, 8])
    """

    def __init__(self, *banks: BankLike | None) -> None:
        factors = [_Untouched() if bank is None else load_bank(bank) for bank in banks]
        if all(bank is None for bank in banks):
            raise ValueError(f"SeparableBank needs at least one bank, got {banks!r}")
        _checks.integer("the number of factors", len(factors), high=_checks.MAX_NDIM)
        super().__init__(integer.block_diagonal(tuple(bank.lattice.rows for bank in factors)))
        self.factors = BankList(factors)
        if len({bank._maps_integers() for bank in self._parts()}) > 1:
            raise ValueError("either all factors must have integer=True, or none")

    def analysis_filters(self) -> Filters:
        return self._product([bank.analysis_filters() for bank in self._parts()])

    def synthesis_filters(self) -> Filters:
        return self._product([bank.synthesis_filters() for bank in self._parts()])

    def arguments(self) -> dict[str, Any]:
        return {"banks": [None if isinstance(b, _Untouched) else b for b in self.factors.all()]}

    def _product(self, parts: list[Filters]) -> Filters:
        # An untouched axis has no tensor of its own to tell it the device.
        one = _impulse(parts[0].taps.dtype, parts[0].taps.device)
        factors = [one if isinstance(b, _Untouched) else parts.pop(0) for b in self.factors.all()]
        return functools.reduce(Filters.outer, factors)

    def _parts(self) -> list[Bank]:
        return [bank for bank in self.factors.all() if not isinstance(bank, _Untouched)]

    def _axis_factors(self) -> list[Bank]:
        return [part for factor in self.factors.all() for part in factor._axis_factors()]

    def _split(self, call: Call) -> Split:
        return ProductSplit(build_splits(self.factors.all(), call), lambda: self._dense_split(call))

    def _dense_split(self, call: Call) -> Split:
        if self._maps_integers():
            raise ValueError(
                "a SeparableBank with integer=True cannot follow a level whose lattice mixes its "
                "axes; put it first, or after levels that end on a rectangular lattice"
            )
        return Bank._split(self, call)

    def _maps_integers(self) -> bool:
        return any([bank._maps_integers() for bank in self.factors.all()])

    def _iterates(self) -> bool:
        return all(bank._iterates() for bank in self._parts())

    def _most_zeros(self) -> int | None:
        bounds = [bank._most_zeros() for bank in self._parts()]
        return min((bound for bound in bounds if bound is not None), default=None)


class _Untouched(Bank):
    """The one-band bank of an axis that is left alone."""

    def __init__(self) -> None:
        super().__init__(1)

    def analysis_filters(self) -> Filters:
        cpu = torch.device("cpu")
        return _impulse(widest(cpu), cpu)

    def synthesis_filters(self) -> Filters:
        return self.analysis_filters()

    def _tap_builders(self) -> tuple[str, ...]:
        return ()

    def _split(self, call: Call) -> Split:
        one = _impulse(call.dtype, call.device)
        return FilterSplit(self.lattice.rows, one, None, call, "an untouched axis")


def _impulse(dtype: torch.dtype, device: torch.device) -> Filters:
    return Filters(constant(((1.0,),), dtype, device), 0, symmetry=(((0, 1),),))


def build_splits(banks: Sequence[Bank], call: Call, mode: Modes | None = None) -> list[Split]:
    """Return each bank's split, in the call's mode or in `mode`, building repeated taps once."""
    splits: list[Split] = []
    for i, bank in enumerate(banks):
        earlier = [j for j in range(i) if banks[j] is bank]
        splits.append(
            splits[earlier[0]] if earlier else bordered_split(bank, mode or call.mode, call)
        )
    return splits


def with_ndim(bank: Bank, ndim: int | None) -> Bank:
    """Return the bank itself, or a 1-D bank shared by `ndim` axes."""
    if ndim is None or _checks.integer("ndim", ndim, 1, _checks.MAX_NDIM) == bank.lattice.ndim:
        return bank
    if bank.lattice.ndim != 1:
        raise ValueError(
            f"ndim={ndim} does not suit this {bank.lattice.ndim}-D bank; leave ndim out, "
            "or combine banks with SeparableBank"
        )
    return SeparableBank(*[bank] * ndim)


def resolve_bank(bank: BankLike, ndim: int | None) -> Bank:
    """Return the bank that a transform or a layer was given, which never guesses `ndim`."""
    found = load_bank(bank)
    if ndim is None and found is not bank and found.lattice.ndim == 1:
        name = repr(str(bank)) if isinstance(bank, (str, os.PathLike)) else "a wavelet"
        raise ValueError(
            f"{name} is a 1-D bank, so say how many axes to transform: "
            "ndim=1 for signals, ndim=2 for images, ndim=3 for volumes"
        )
    return with_ndim(found, ndim)


def resolve_banks(banks: Sequence[BankLike], ndim: int | None) -> list[Bank]:
    """Resolve each bank, so that one which is repeated stays one module."""
    keys = [id(bank) if isinstance(bank, Bank) else -1 - i for i, bank in enumerate(banks)]
    found = {key: resolve_bank(bank, ndim) for key, bank in zip(keys, banks, strict=True)}
    return [found[key] for key in keys]
