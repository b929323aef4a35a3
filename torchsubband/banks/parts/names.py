"""Taking a name, a `pywt.Wavelet` or its filters wherever a bank is expected."""

import os
from typing import Any, TypeAlias

from ... import registry
from ..base import Bank
from ..fir import FIRBank
from .filter_arrays import both_sides, listed_arrays
from .restorable import builder

BankLike: TypeAlias = Bank | str | os.PathLike[str]


def loaded(source: Any) -> Any:
    """Return the frozen module of a name, a path or a wavelet's filters, or else `source`."""
    if isinstance(source, (str, os.PathLike)):
        return registry.load(source, None)
    if isinstance(source, Bank) or (arrays := listed_arrays(source)) is None:
        return source
    return _fixed_bank(arrays, getattr(source, "name", "") == "dmey")


@builder
def _fixed_bank(arrays: list[Any], approximate: bool) -> Bank:
    return FIRBank(2, *both_sides(arrays), approximate=approximate)


def load_bank(bank: BankLike) -> Bank:
    """Return a bank as it is, or else make it from a name, a path or a wavelet's filters."""
    found = loaded(bank)
    if isinstance(found, Bank):
        return found
    if found is not bank:
        raise ValueError(
            f"{str(bank)!r} is a whole {type(found).__name__}, not one bank; "
            f"use torchsubband.load({str(bank)!r}) directly"
        )
    hint = "; SeparableBank takes a bank for each axis" if isinstance(bank, (list, tuple)) else ""
    raise TypeError(
        "expected a Bank, or the name or path of one, a pywt.Wavelet or its filters, got "
        f"{type(bank).__name__}{hint}"
    )
