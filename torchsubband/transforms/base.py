"""`Transform`: the options and checks that transforms share."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .. import _checks
from .._static import sizes
from ..banks import Bank
from ..banks.base import describe
from ..banks.parts.lists import BankList
from ..banks.parts.names import BankLike
from ..banks.parts.restorable import reset
from ..banks.separable import build_splits, resolve_banks
from ..engine import Mode
from ..engine.frame import Dim, check_dim
from ..engine.geometry.borders import MODES
from ..engine.splits.direct import Call, Split
from ..lattice import integer
from ..lattice.integer import Matrix, Vector


class Transform(nn.Module):
    """Banks applied level after level: one bank for all levels, or a list with one for each."""

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: int | None = None,
        *,
        mode: Mode = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__()
        given = as_list(bank)
        count = len(given) if levels is None else levels
        self.levels = _checks.integer("levels", count, 1, _checks.MAX_LEVELS)
        if len(given) not in (1, self.levels):
            raise ValueError(
                f"levels={levels} needs one bank or a list of as many, got {len(given)}"
            )
        if ndim is None and dim is not None and any(not isinstance(b, Bank) for b in given):
            ndim = len(dim) if isinstance(dim, Sequence) else 1
        self.banks = BankList(resolve_banks(given, ndim))
        banks = self.level_banks()
        self.ndim = banks[0].lattice.ndim
        if any(other.lattice.ndim != self.ndim for other in banks):
            found = [other.lattice.ndim for other in banks]
            raise ValueError(f"all levels must have the same number of axes, got {found}")
        if len({other._maps_integers() for other in banks}) > 1:
            raise ValueError("either the banks of all levels must have integer=True, or none")
        _checks.choice("mode", mode, MODES)
        self.mode: Mode = mode
        self.dim = check_dim(dim, self.ndim)
        _check_dilation(banks)

    def level_banks(self) -> list[Bank]:
        """Return the bank of each level, finest first."""
        return list(self.banks) * (self.levels // len(self.banks))

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        bank = self.banks[0] if len(self.banks) == 1 else list(self.banks)
        return {"bank": bank, "levels": self.levels, "mode": self.mode, "dim": self.dim}

    def reset_parameters(self) -> None:
        """Restore the values that the banks were built or loaded with."""
        reset(self)

    def extra_repr(self) -> str:
        return describe({k: v for k, v in self.arguments().items() if v is not None})

    def _set_levels(self, levels: int) -> None:
        """Repeat the only bank over another number of levels."""
        self.levels = _checks.integer("levels", levels, 1, _checks.MAX_LEVELS)
        _check_dilation(self.level_banks())

    def _matrices(self) -> tuple[Matrix, ...]:
        return tuple([bank.lattice.rows for bank in self.level_banks()])

    def _band_counts(self) -> Vector:
        return tuple([bank.bands for bank in self.level_banks()])

    def _splits(self, call: Call) -> list[Split]:
        """Build each level's taps for one call."""
        return build_splits(self.level_banks(), call)

    def _refuse_rounding(self) -> None:
        """Raise for banks that round, which their filters do not describe."""
        if self.level_banks()[0]._maps_integers():
            raise ValueError(
                f"{type(self).__name__} applies linear filters, and a bank with integer=True "
                "rounds; use integer=False, or Pyramid"
            )

    def _refuse_mirror(self) -> None:
        """Raise for the one mode that relies on critical sampling."""
        if self.mode == "mirror":
            raise ValueError(
                f'mode="mirror" needs critical sampling, and the reflected bands of '
                f'{type(self).__name__} would not fit their size; use "symmetric" or "reflect"'
            )


def as_list(bank: BankLike | Sequence[BankLike]) -> list[Any]:
    return list(bank) if isinstance(bank, (list, tuple, nn.ModuleList, BankList)) else [bank]


def promoted(like: Tensor, others: Sequence[Tensor]) -> Tensor:
    """Return `like` in a dtype that also holds the values of `others`."""
    _checks.tensor(like)
    dtype = like.dtype
    for other in others:
        _checks.tensor(other)
        dtype = torch.promote_types(dtype, other.dtype)
    return like.to(dtype)


def resize(x: Tensor, size: Vector) -> Tensor:
    """Crop the end of each of the last axes, or pad it with zeros."""
    changes = [want - have for want, have in zip(size, sizes(x.shape[-len(size) :]), strict=True)]
    margins = [n for change in changes[::-1] for n in (0, change)]
    return torch.nn.functional.pad(x, margins) if any(changes) else x


def check_type(c: object, expected: type) -> None:
    """Raise unless `c` is the kind of coefficients that a transform returns."""
    if not isinstance(c, expected):
        raise TypeError(
            f"expected {expected.__name__}, as the transform returns, got {type(c).__name__}"
        )


def check_size(name: str, found: Vector, expected: Vector) -> None:
    if found != expected:
        raise ValueError(
            f"{name} must have size {expected}, got {found}; pass coefficients from the same kind "
            "of transform, with the same bank and options"
        )


def _check_dilation(banks: list[Bank]) -> None:
    product = integer.identity(banks[0].lattice.ndim)
    # An undecimated frame is not meant to shrink anything: its levels filter the lowpass again.
    banks = [bank for bank in banks if bank.lattice.rows != product or bank.bands == 1]
    stuck = [bank for bank in banks if not bank._iterates()]
    for bank in banks:
        product = integer.multiply(product, bank.lattice.rows)
    if len(banks) > 1 and stuck and not integer.is_dilation(product):
        raise ValueError(
            f"{stuck[0].lattice} is not a dilation: an eigenvalue has modulus 1 or less, so its "
            "levels would not shrink every direction; use one level, another matrix of the same "
            "lattice, or SeparableBank with None for an axis to leave alone"
        )
