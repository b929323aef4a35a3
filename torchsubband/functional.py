"""Resampling and filtering as functions of tensors and `Filters`."""

from collections.abc import Sequence

from torch import Tensor

from . import _checks
from ._exactness import EXACT, round_trip_error
from ._modes import OneMode, expands, plain_mode
from ._tracing import is_eager
from .engine.frame import Dim
from .engine.splits import single
from .engine.splits.base import Call, Split
from .engine.splits.direct import FilterSplit
from .filters import Filters
from .lattice import Lattice, LatticeLike, integer
from .lattice.resample import downsample, from_polyphase, to_polyphase, upsample

__all__ = ["analyze", "downsample", "from_polyphase", "synthesize", "to_polyphase", "upsample"]


def analyze(
    x: Tensor,
    filters: Filters,
    lattice: LatticeLike,
    *,
    mode: OneMode = "periodization",
    dim: Dim = None,
    partner: Filters | None = None,
) -> Tensor:
    """Filter and decimate: `y[k, m] = Σ h_k[n]·x[D m − n]`, `(..., *size)` to `(..., K, *grid)`.

    Any number K of filters will do. The result is differentiable in `x` and in the taps.
    `partner` is the synthesis filters, for the expanding modes: see `synthesize`.

    >>> pairs = tsb.Filters([[1, 1]], origin=-1)
    >>> tsb.functional.analyze(torch.arange(6.0), pairs, 2)
    tensor([[1., 5., 9.]])
    """
    return single.analyze(
        _prepare(filters, partner, lattice, False), x, filters.ndim, plain_mode(mode), dim
    )


def synthesize(
    y: Tensor,
    filters: Filters,
    lattice: LatticeLike,
    *,
    shape: Sequence[int] | None = None,
    mode: OneMode = "periodization",
    dim: Dim = None,
    partner: Filters | None = None,
) -> Tensor:
    """Expand, filter and sum: `x[n] = Σ y[k, m]·g_k[n − D m]`, `(..., K, *grid)` to `(..., *size)`.

    In the expanding modes the filters' box sets the alignment. If the analysis box is not its
    reverse, as in a `LiftingBank`, give both functions the other side's filters as `partner`, or
    they will not invert each other; a warning says so. `bank(x)` and `bank.inverse` need no such
    care.

    >>> hold = tsb.Filters([[1, 1]], origin=0)
    >>> tsb.functional.synthesize(torch.tensor([[1.0, 2.0]]), hold, 2)
    tensor([1., 1., 2., 2.])
    """
    prepare = _prepare(filters, partner, lattice, True)
    if partner is None and expands(plain_mode(mode)) and _needs_partner(filters, Lattice(lattice)):
        _checks.warn(
            "these filters' box is not known to be the reverse of the analysis box, and if it is "
            "not, an expanding mode gives a shifted or wrong signal; pass the other side's "
            "filters as partner= to both analyze and synthesize"
        )
    return single.merge(prepare, y, filters.ndim, plain_mode(mode), dim, shape, inverse=True)


def _needs_partner(filters: Filters, lattice: Lattice) -> bool:
    """Whether these synthesis filters seem to belong to analysis filters on another box."""
    if filters._lopsided is not None:
        return filters._lopsided
    if filters.bands < lattice.bands or filters.ndim != lattice.ndim:
        return False
    # A cascade centres both sides on one block, and a ladder centres each band on its own coset.
    rows = lattice.rows
    factors = integer.diagonal(rows) if integer.is_rectangular(rows) else (2,) * lattice.ndim
    boxes = zip(filters.origin, filters.shape, factors, strict=True)
    if all([2 * origin + size == factor for origin, size, factor in boxes]):
        return False
    # Orthogonal filters are their own partners, wherever they lie.
    readable = is_eager() and filters.taps.is_cpu
    return not (readable and round_trip_error(filters.reversed(), filters, lattice) <= EXACT)


def _prepare(
    filters: Filters, partner: Filters | None, lattice: LatticeLike, merges: bool
) -> single.Prepare:
    if not isinstance(filters, Filters):
        raise TypeError(
            f"filters must be a Filters(taps, origin), got {type(filters).__name__}; "
            "the order of arguments is (tensor, filters, lattice)"
        )
    matrix, dual = Lattice(lattice).rows, None
    if partner is None:
        analysis = filters.reversed() if merges else filters
    elif isinstance(partner, Filters) and (partner.bands, partner.ndim) == (
        filters.bands,
        filters.ndim,
    ):
        analysis, dual = (partner, filters.reversed()) if merges else (filters, partner.reversed())
    else:
        raise ValueError(f"partner must have the bands and axes of {filters}, got {partner!r}")

    def prepare(call: Call) -> Split:
        return FilterSplit(matrix, analysis, dual, call, "this set of filters")

    return prepare
