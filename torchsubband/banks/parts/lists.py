"""`BankList`: banks in order, of which some may be the same."""

from collections.abc import Iterator, Sequence
from typing import Any, overload

from torch import nn

from ..base import Bank


class BankList(nn.Module):
    """Like `nn.ModuleList`, but a repeated bank is registered only at its first place.

    Given one module under two names, `torch.func.functional_call` leaves the substitutes in it,
    and safetensors refuses its `state_dict`.
    """

    def __init__(self, banks: Sequence[Bank]) -> None:
        super().__init__()
        first: dict[Bank, str] = {}
        self._names = tuple(first.setdefault(bank, str(i)) for i, bank in enumerate(banks))
        for bank, name in first.items():
            self.add_module(name, bank)

    def __len__(self) -> int:
        return len(self._names)

    @overload
    def __getitem__(self, index: int) -> Bank: ...

    @overload
    def __getitem__(self, index: slice) -> "BankList": ...

    def __getitem__(self, index: int | slice) -> "Bank | BankList":
        if isinstance(index, slice):
            return BankList(list(self)[index])
        bank: Bank = getattr(self, self._names[index])
        return bank

    def __iter__(self) -> Iterator[Bank]:
        return iter(self.all())

    def all(self) -> list[Bank]:
        """Return `list(self)`, which the compiler of torch 2.6 cannot trace."""
        banks: Any = self._modules
        return [banks[name] for name in self._names]

    def extra_repr(self) -> str:
        return f"order={', '.join(self._names)}" if len(self._modules) < len(self) else ""
