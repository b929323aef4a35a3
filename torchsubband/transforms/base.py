"""`Transform`: the options and checks that transforms share."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import torch
from torch import Tensor, nn

from .. import _checks
from .._fx import leaf
from .._modes import ModeLike, call_mode, each_axis, is_plain, read_mode
from .._static import as_tensor, comparable, is_known, surely
from ..banks import Bank
from ..banks.base import describe
from ..banks.parts.borders import factor_modes
from ..banks.parts.filter_arrays import listed_arrays
from ..banks.parts.lists import BankList
from ..banks.parts.names import BankLike
from ..banks.parts.restorable import Restorable
from ..banks.separable import build_splits, resolve_banks
from ..engine.frame import Dim, Frame, check_dim, resolve_dim
from ..engine.splits.base import Call, Split, make_call
from ..lattice import integer
from ..lattice.integer import Matrix, Vector
from . import depth

Levels: TypeAlias = int | Literal["max"] | None


class Transform(Restorable):
    """Banks applied level after level: one bank for all levels, or a list with one for each."""

    # Whether `levels` may be 0 or "max", and whether `mode` may be "orthogonal" or one an axis.
    _any_depth = _any_mode = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in vars(cls).keys() & {"forward", "inverse", "adjoint"}:
            if cls.__module__.startswith(f"{__package__}."):
                setattr(cls, name, leaf(vars(cls)[name]))

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: Levels = None,
        *,
        mode: ModeLike = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__()
        given = as_list(bank)
        count = len(given) if levels is None else levels
        if not (self._any_depth and given and count == "max"):
            least = 0 if self._any_depth and given else 1
            count = _checks.integer("levels", count, least, _checks.MAX_LEVELS)
        self.levels: Any = count
        if len(given) not in (1, count):
            raise ValueError(
                f"levels={levels!r} needs one bank or a list of as many, got {len(given)}; "
                "SeparableBank takes a bank for each axis"
            )
        if ndim is None and dim is not None and any(not isinstance(b, Bank) for b in given):
            ndim = len(dim) if isinstance(dim, Sequence) else 1
        self.banks = BankList(resolve_banks(given, ndim))
        banks = self._banks(2 if self.levels == "max" else max(self.levels, 1))
        self.ndim = banks[0].lattice.ndim
        if any(other.lattice.ndim != self.ndim for other in banks):
            found = [other.lattice.ndim for other in banks]
            raise ValueError(f"all levels must have the same number of axes, got {found}")
        if len({other._maps_integers() for other in banks}) > 1:
            raise ValueError("either the banks of all levels must have integer=True, or none")
        self.mode: Any = read_mode(mode, self.ndim)
        self.dim = check_dim(dim, self.ndim)
        _check_dilation(banks)
        if count == "max":
            self._demand = depth.demand_of(banks[0])
        if not is_plain(self.mode):
            self._check_mode(banks)
        if isinstance(bank, tuple) and len(given) == self.ndim > 1:
            _warn_of_tuple(bank)

    def level_banks(self) -> list[Bank]:
        """Return the bank of each level, finest first. It needs a fixed depth of 1 or more."""
        if self.levels in (0, "max"):
            raise ValueError(
                f"this needs a fixed number of levels, at least 1, but the {type(self).__name__} "
                f"has levels={self.levels!r}"
            )
        return self._banks(self.levels)

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        bank = self.banks[0] if len(self.banks) == 1 else list(self.banks)
        return {"bank": bank, "levels": self.levels, "mode": self.mode, "dim": self.dim}

    def extra_repr(self) -> str:
        return describe({k: v for k, v in self.arguments().items() if v is not None})

    def _set_levels(self, levels: int) -> None:
        """Repeat the only bank over another number of levels."""
        self.levels = _checks.integer("levels", levels, 1, _checks.MAX_LEVELS)
        _check_dilation(self.level_banks())

    def _depth(self, size: Vector) -> int:
        """Return the number of levels for a signal of `size`."""
        count: int = (
            depth.deepest(comparable(size), self._demand) if self.levels == "max" else self.levels
        )
        return count

    def _banks(self, count: int | None = None) -> list[Bank]:
        """Return the banks of `count` levels; by default of all."""
        if count is None:
            return self.level_banks()
        return self.banks.all() * (count // len(self.banks))

    def _matrices(self, count: int | None = None) -> tuple[Matrix, ...]:
        return tuple([bank.lattice.rows for bank in self._banks(count)])

    def _band_counts(self, count: int | None = None) -> Vector:
        return tuple([bank.bands for bank in self._banks(count)])

    def _call(self, frame: Frame, like: Tensor, scale: int = 1) -> Call:
        return make_call(frame, like, call_mode(self.mode), scale)

    def _splits(self, call: Call, count: int | None = None) -> list[Split]:
        """Build each level's taps for one call."""
        return build_splits(self._banks(count), call, self.mode)

    def _dry_call(self) -> Call:
        """Describe a call that only asks for sizes."""
        tensors = [*self.parameters(), *self.buffers()]
        device = tensors[0].device if tensors else torch.device("cpu")
        return self._call(Frame(torch.empty(1, device=device), None, 1), torch.empty(0))

    def _check_mode(self, banks: list[Bank]) -> None:
        """Raise now, and not in the first call, for a composed mode that does not suit."""
        if not self._any_mode:
            raise ValueError(
                f"{type(self).__name__} takes one mode for all axes, other than "
                f'"orthogonal", got mode={self.mode!r}; Pyramid takes these too'
            )
        for bank in banks:
            factor_modes(bank, self.mode)
        if "orthogonal" in each_axis(self.mode, self.ndim):
            with torch.no_grad():
                build_splits(banks, self._dry_call(), self.mode)

    def _refuse_rounding(self, what: str = "") -> None:
        """Raise for banks that round, which their filters do not describe."""
        if self.banks[0]._maps_integers():
            raise ValueError(
                f"{what or type(self).__name__} applies linear filters, and a bank with "
                f"integer=True rounds; use integer=False{'' if what else ', or Pyramid'}"
            )

    def _refuse_mirror(self) -> None:
        """Raise for the modes that rely on critical sampling."""
        for mode in each_axis(self.mode, self.ndim):
            if mode in ("mirror", "orthogonal"):
                raise ValueError(
                    f'mode="{mode}" needs critical sampling, and the bands of '
                    f'{type(self).__name__} would not fit their size; use "symmetric" or "reflect"'
                )


def as_list(bank: BankLike | Sequence[BankLike]) -> list[Any]:
    is_list = isinstance(bank, (list, tuple, nn.ModuleList, BankList))
    return list(bank) if is_list and listed_arrays(bank) is None else [bank]  # type: ignore[arg-type]


class Outline:
    """A signal's shape, in which to place the grids of its bands."""

    def __init__(self, size: int | Sequence[int], dim: Dim, ndim: int) -> None:
        entries = size if isinstance(size, Sequence) else [size]
        self._shape = [_checks.integer("size", n, 0) for n in entries]
        # Only the transformed sizes may be given, whatever `dim` is.
        beyond = any(not -ndim <= axis < ndim for axis in check_dim(dim, ndim) or ())
        self._dims = resolve_dim(
            None if beyond and len(entries) == ndim else dim, ndim, len(entries)
        )
        self.size = tuple(_checks.integer("size", self._shape[axis], 1) for axis in self._dims)

    def shape(self, grid: Vector, bands: int | None = None) -> torch.Size:
        """Return the shape of one band, or of a stack of `bands`."""
        shape = list(self._shape)
        for axis, n in zip(self._dims, grid, strict=True):
            shape[axis] = n
        if bands is not None:
            shape.insert(min(self._dims), bands)
        return torch.Size(shape)


def promoted(like: Tensor, others: Sequence[Tensor]) -> Tensor:
    """Return `like` in a dtype that also holds the values of `others`."""
    _checks.tensor(like)
    dtype = like.dtype
    for other in others:
        _checks.tensor(other)
        dtype = dtype if other.dtype == dtype else torch.promote_types(dtype, other.dtype)
    return like if like.dtype == dtype else like.to(dtype)


def resize(x: Tensor, size: Vector) -> Tensor:
    """Crop the end of each of the last axes, or pad it with zeros."""
    pairs = list(zip(size, x.shape[-len(size) :], strict=True))
    if all([is_known(want) and is_known(have) for want, have in pairs]):
        margins = [n for want, have in pairs[::-1] for n in (0, want - have)]
        return nn.functional.pad(x, margins) if any(margins) else x
    # A margin that may have either sign would tie a graph to one of them.
    for axis, (want, have) in enumerate(pairs, -len(size)):
        if not surely(want == have):
            places = torch.arange(want, device=x.device).minimum(as_tensor(have, x.device))
            x = nn.functional.pad(x, [0, 0] * (-axis - 1) + [0, 1]).index_select(axis, places)
    return x


def check_type(c: object, expected: type) -> None:
    """Raise unless `c` is the kind of coefficients that a transform returns."""
    if not isinstance(c, expected):
        raise TypeError(
            f"expected {expected.__name__}, as the transform returns, got {type(c).__name__}"
        )


def check_size(name: str, found: Vector, expected: Vector) -> None:
    if comparable(found) != comparable(expected):
        raise ValueError(
            f"{name} must have size {expected}, got {found}; pass coefficients from the same kind "
            "of transform, with the same bank and options"
        )


def _warn_of_tuple(banks: tuple[Any, ...]) -> None:
    """PyWavelets reads a tuple of wavelets as one for each axis."""
    if not any(isinstance(bank, Bank) for bank in banks):
        names = ", ".join(repr(getattr(bank, "name", bank)) for bank in banks)
        _checks.warn(
            f"a tuple of wavelets gives one to each level, unlike in PyWavelets; write the list "
            f"[{names}] for that, or SeparableBank({names}) for one along each axis"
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
