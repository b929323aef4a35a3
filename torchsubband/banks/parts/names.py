"""Taking a bank's name wherever a bank is expected."""

import os
from typing import TypeAlias

from torch import nn

from ... import registry
from ..base import Bank

BankLike: TypeAlias = Bank | str | os.PathLike[str]


def load_bank(bank: BankLike) -> Bank:
    """Return a bank as it is, or load it, frozen, by name or path."""
    found: nn.Module = registry.load(bank, None) if isinstance(bank, (str, os.PathLike)) else bank
    if isinstance(found, Bank):
        return found
    if found is not bank:
        raise ValueError(
            f"{str(bank)!r} is a whole {type(found).__name__}, not one bank; "
            f"use torchsubband.load({str(bank)!r}) directly"
        )
    raise TypeError(f"expected a Bank, or the name or path of one, got {type(bank).__name__}")
