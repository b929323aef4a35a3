"""`Bank`: what every family shares."""

import abc
import inspect
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from .. import _checks
from .._exactness import EXACT, round_trip_error
from .._fx import leaf
from .._modes import ModeLike, call_mode, each_axis, read_mode
from ..engine.frame import Dim
from ..engine.splits import single
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
from ..filters import Filters
from ..lattice import Lattice, LatticeLike, integer
from .parts import streaming
from .parts.borders import bordered_split
from .parts.state import BankState
from .parts.streaming import State


class Bank(BankState, abc.ABC):
    """A lattice, and a rule that turns parameters into taps.

    A new family implements `analysis_filters` and `synthesis_filters`, and at once works in
    every transform, loss and metric. Decorate it with `register` to make its files loadable.

    >>> class Lazy(tsb.Bank):
    ...     def __init__(self):
    ...         super().__init__(2)
    ...
    ...     def analysis_filters(self):
    ...         return tsb.Filters([[0, 1], [1, 0]], origin=-1)
    ...
    ...     def synthesis_filters(self):
    ...         return self.analysis_filters().reversed()
    >>> Lazy()(torch.arange(6.0)).tolist()
    [[0.0, 2.0, 4.0], [1.0, 3.0, 5.0]]
    """

    _bands: int | None = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        bank = super().__new__(cls)
        if cls.arguments is Bank.arguments:
            bank.__dict__["_given"] = (args, kwargs)
        return bank

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A parent's account of its own arguments says nothing of a new constructor's.
        if "__init__" in vars(cls) and "arguments" not in vars(cls):
            cls.arguments = Bank.arguments  # type: ignore[method-assign]
        # Nor do its shortcuts hold for new filters, which they would bypass.
        if vars(cls).keys() & {"analysis_filters", "synthesis_filters"}:
            hooks = {"_split", "_axis_factors", "_analysis_and_dual", "_maps_integers"}
            hooks |= {"_tap_builders"}
            for hook in hooks - vars(cls).keys():
                setattr(cls, hook, getattr(Bank, hook))

    def __init__(self, lattice: LatticeLike) -> None:
        super().__init__()
        self.lattice = Lattice(lattice)

    @abc.abstractmethod
    def analysis_filters(self) -> Filters:
        """Return the filters h of `y[k, m] = Σ h_k[n]·x[D m − n]`, differentiably."""

    @abc.abstractmethod
    def synthesis_filters(self) -> Filters:
        """Return the filters g of `x[n] = Σ y[k, m]·g_k[n − D m]`, differentiably."""

    @property
    def bands(self) -> int:
        """The number of filters: `lattice.bands`, or more in a frame. A family may set it."""
        if self._bands is not None:
            return self._bands
        bands = self.lattice.bands
        for part in self._parts():
            bands = bands * part.bands // part.lattice.bands
        return bands

    @bands.setter
    def bands(self, count: int) -> None:
        self._bands = count

    @property
    def perfect_reconstruction(self) -> bool:
        """False for a bank whose inverse is only approximate. Your own filters are measured."""
        sides = (type(self).analysis_filters, type(self).synthesis_filters)
        if all(side.__module__.startswith(f"{__package__}.") for side in sides):
            return all(part.perfect_reconstruction for part in self._parts())
        with torch.no_grad():
            analysis, synthesis = self.analysis_filters(), self.synthesis_filters()
        return round_trip_error(analysis, synthesis, self.lattice) <= EXACT

    @leaf
    def forward(self, x: Tensor, *, mode: ModeLike = "periodization", dim: Dim = None) -> Tensor:
        """Split `(..., *size)` into subbands `(..., M, *grid)`.

        Args:
            mode: How the borders are continued. A separable bank takes one for each axis.
            dim: The axes to transform, if not the last ones. The band axis goes before the first.
        """
        if self._maps_integers() and _checks.lacks_float64(x):
            return Bank.forward(self, x.cpu(), mode=mode, dim=dim).to(x.device)
        ndim, (prepare, plain) = self.lattice.ndim, self._in_mode(mode)
        return single.analyze(prepare, x, ndim, plain, dim, integers=self._maps_integers())

    @leaf
    def inverse(
        self,
        y: Tensor,
        shape: Sequence[int] | None = None,
        *,
        mode: ModeLike = "periodization",
        dim: Dim = None,
    ) -> Tensor:
        """Merge subbands `(..., M, *grid)` back into `(..., *size)`.

        Args:
            shape: The signal's shape. Without it, the largest size that gives this grid. With
                `mode="mirror"` cropping that result does not give a smaller signal, whose border
                lay elsewhere, so a warning asks for it.
            dim: The transformed axes of the signal, as in the analysis.
        """
        ndim, integers = self.lattice.ndim, self._maps_integers()
        if integers and _checks.lacks_float64(y):
            return Bank.inverse(self, y.cpu(), shape, mode=mode, dim=dim).to(y.device)
        self._ask_for_shape(shape, mode)
        prepare, plain = self._in_mode(mode)
        return single.merge(prepare, y, ndim, plain, dim, shape, inverse=True, integers=integers)

    @leaf
    def adjoint(
        self,
        y: Tensor,
        shape: Sequence[int] | None = None,
        *,
        mode: ModeLike = "periodization",
        dim: Dim = None,
    ) -> Tensor:
        """Apply the transpose of the analysis, borders included, with the options of `inverse`."""
        self._ask_for_shape(shape, mode)
        prepare, plain = self._in_mode(mode)
        return single.merge(prepare, y, self.lattice.ndim, plain, dim, shape, inverse=False)

    def stream(
        self, chunk: Tensor, state: State | None = None, final: bool = False, *, dim: Dim = None
    ) -> tuple[Tensor, State | None]:
        """Split the next `(..., n)` of a 1-D signal, and return the new frames and the state.

        Chunks may have any length, and their frames `(..., M, frames)` join into those of
        `mode="zero"`. The state is a tuple of tensors, to pass to the next call. `final` ends the
        signal: it adds the frames that overhang it, and returns None for the state.

        >>> bank, x = tsb.load("db2"), torch.randn(10)
        >>> first, state = bank.stream(x[:5])
        >>> rest, _ = bank.stream(x[5:], state, final=True)
        >>> torch.allclose(torch.cat([first, rest], -1), bank(x, mode="zero"), atol=1e-6)
        True
        """
        return streaming.analyze(self._split, chunk, state, self.lattice.ndim, dim, final)

    def inverse_stream(
        self, y: Tensor, state: State | None = None, final: bool = False, *, dim: Dim = None
    ) -> tuple[Tensor, State | None]:
        """Merge the next frames of `stream`, and return the samples they complete and the state.

        The samples join into `inverse(y, mode="zero")`: the signal from its first sample on, and
        up to M − 1 more to fill the last hop.
        """
        return streaming.synthesize(self._split, y, state, self.lattice.ndim, dim, final)

    @property
    def latency(self) -> int | None:
        """The samples by which a stream of whole hops lags, or None if this cannot stream."""
        return streaming.latency(lambda call: [self._split(call)], self, self.lattice.ndim)

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        args, kwargs = self.__dict__["_given"]
        signature = inspect.signature(type(self).__init__)
        named: dict[str, Any] = {}
        for name, value in list(signature.bind(self, *args, **kwargs).arguments.items())[1:]:
            is_options = signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
            named |= value if is_options else {name: value}
        return named

    def extra_repr(self) -> str:
        return describe(self.arguments())

    def _in_mode(self, mode: ModeLike) -> tuple[single.Prepare, str]:
        """Return what builds the split in any mode, and the mode of the call that it expects."""
        modes = read_mode(mode, self.lattice.ndim)
        return lambda call: bordered_split(self, modes, call), call_mode(modes)

    def _ask_for_shape(self, shape: Sequence[int] | None, mode: ModeLike) -> None:
        """Warn where the subbands of two sizes look alike, but differ in more than a crop."""
        if shape is None and self._mirrors_odd_sizes():
            modes = each_axis(read_mode(mode, self.lattice.ndim), 1)
            if "mirror" in modes or "orthogonal" in modes:
                _checks.warn(
                    "mirrored subbands do not tell an odd size from the next even one, and "
                    "without shape= the last samples of an odd one come back wrong; pass the "
                    "signal's shape as shape="
                )

    def _mirrors_odd_sizes(self) -> bool:
        """Whether two channels split an axis; more pad it to whole blocks, which a crop undoes."""
        if parts := self._parts():
            return any([part._mirrors_odd_sizes() for part in parts])
        rows = self.lattice.rows
        return not integer.is_rectangular(rows) or 2 in integer.diagonal(rows)

    def _axis_factors(self) -> list["Bank"]:
        """Return the banks whose separable product this one is, in the order of their axes."""
        return [self]

    def _split(self, call: Call) -> Split:
        """Build the taps for one call. A family may return its factors or lifting steps instead."""
        analysis, dual = self._analysis_and_dual()
        return FilterSplit(self.lattice.rows, analysis, dual, call, "this " + type(self).__name__)

    def _analysis_and_dual(self) -> tuple[Filters, Filters | None]:
        """Return the analysis filters and the reversed synthesis filters, or None if the same."""
        return self.analysis_filters(), self.synthesis_filters().reversed()

    def _tap_builders(self) -> tuple[str, ...]:
        """Name the methods whose results `freeze` keeps. A combined bank leaves it to its parts."""
        own = ("analysis_filters", "synthesis_filters", "_analysis_and_dual")
        return () if self._parts() else own

    def _parts(self) -> list["Bank"]:
        """Return the banks that this one combines."""
        return []

    def _maps_integers(self) -> bool:
        """Whether the bank rounds, so that integers give integers."""
        return False

    def _iterates(self) -> bool:
        """Whether a pyramid of this bank shrinks every axis that it filters."""
        return self.lattice.is_dilation

    def _most_zeros(self) -> int | None:
        """Return a bound on the order of the lowpass filters' zeros, if one is known."""
        return None

    def _restart(self, generator: torch.Generator) -> None:
        """Draw a random start for a search, with any choices that no gradient can change."""
        for part in dict.fromkeys(self._parts()):
            part._restart(generator)
        for parameter in self.parameters(recurse=False):
            perturb_(parameter, 0.5, generator)


def outer_banks(module: nn.Module) -> list[Bank]:
    """Return each bank in `module` once, in order, without the parts of a combined bank."""
    if isinstance(module, Bank):
        return [module]
    return list(dict.fromkeys(bank for child in module.children() for bank in outer_banks(child)))


def perturb_(parameter: Tensor, scale: float, generator: torch.Generator) -> None:
    """Add normal noise to a parameter, unless it is frozen."""
    if parameter.requires_grad:
        noise = torch.randn(parameter.shape, generator=generator, dtype=torch.float64, device="cpu")
        parameter.data += scale * noise.to(parameter)


def describe(arguments: dict[str, Any]) -> str:
    """Format a module's arguments for its `repr`, without the modules that print themselves."""

    def is_module(value: Any) -> bool:
        entries = value if isinstance(value, (list, tuple)) else [value]
        return any(isinstance(entry, (nn.Module, Tensor)) for entry in entries)

    return ", ".join(f"{k}={v!r}" for k, v in arguments.items() if not is_module(v))
