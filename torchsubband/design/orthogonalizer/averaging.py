"""Matrix averaging: Newton's iteration for the nearest orthogonal matrix, or bank."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal, overload

import torch
from torch import Tensor, nn

from ... import _checks
from ..._static import widest
from ..._tracing import is_eager
from ...filters import Filters
from ...lattice import Lattice, LatticeLike
from . import torus

# The scaled iteration needs at most 10 steps for any matrix that is not refused as singular.
_TRACED_STEPS = 12


@dataclasses.dataclass(frozen=True)
class OrthogonalizationReport:
    """How matrix averaging went.

    Attributes:
        converged: Whether the iteration had settled when it stopped.
        history: The largest change of a matrix in each step, in the Frobenius norm.
        error: The largest entry of `A·Aᵀ − I` at the end; for filters, at their period.
        truncation_error: The spectral norm of that defect for the returned filters on a signal
            of unbounded size, sampled in frequency. None for a matrix.
    """

    converged: bool
    history: tuple[float, ...]
    error: float
    truncation_error: float | None = None

    @property
    def steps(self) -> int:
        """The number of averaging steps."""
        return len(self.history)


@overload
def orthogonalize(
    a: Tensor, *, scaled: bool = ..., max_steps: int = ..., return_report: Literal[False] = ...
) -> Tensor: ...
@overload
def orthogonalize(
    a: Filters,
    lattice: LatticeLike,
    period: LatticeLike,
    *,
    shape: int | Sequence[int] | None = ...,
    scaled: bool = ...,
    max_steps: int = ...,
    return_report: Literal[False] = ...,
) -> Filters: ...
@overload
def orthogonalize(
    a: Any,
    lattice: "LatticeLike | None" = ...,
    period: "LatticeLike | None" = ...,
    *,
    shape: int | Sequence[int] | None = ...,
    scaled: bool = ...,
    max_steps: int = ...,
    return_report: bool = ...,
) -> Any: ...
def orthogonalize(
    a: Any,
    lattice: "LatticeLike | None" = None,
    period: "LatticeLike | None" = None,
    *,
    shape: int | Sequence[int] | None = None,
    scaled: bool = True,
    max_steps: int = 100,
    return_report: bool = False,
) -> Any:
    """Return the nearest orthogonal matrix or bank, by repeating `A ← (A + A⁻ᵀ)/2`.

    A matrix `(..., m, n)` becomes `U·Vᵀ` of its SVD, with the pseudo-inverse in place of the
    inverse if m ≠ n. `Filters` are averaged frequency by frequency, and become the `Filters`
    whose shifts along `lattice` are orthonormal on signals of size `period`. A lowpass alone
    will do, and more filters than bands become a tight frame. The result is differentiable,
    also where singular values repeat.

    **Filters come out exact only at that period**, which they fill. The report gives their
    error at other sizes, and `fit_cascade` finds a bank near them that is exact at every size.

    A singular start raises a `ValueError`. Under `torch.compile` or `torch.func`, which cannot
    branch on values, it gives NaN, and the number of steps is fixed.

    Args:
        period: One size for all axes, one for each, or a matrix whose columns are the periods.
        shape: Truncate the filters to this box, about the centre of the start's.
        scaled: Balance the norms of A and A⁻ᵀ before each step: the same limit, reached sooner.
        return_report: Return `(result, report)`, with `converged`, `steps`, `history`, `error`
            and `truncation_error`.

    >>> q = tsb.design.orthogonalize(torch.randn(5, 3, 8))
    >>> torch.allclose(q @ q.mT, torch.eye(3), atol=1e-6)
    True
    >>> tent = tsb.Filters([[1, 2, 1]], origin=-1)
    >>> h, report = tsb.design.orthogonalize(tent, 2, 16, return_report=True)
    >>> h.taps[0, 8:11].round(decimals=4).tolist()
    [0.8346, 0.3814, -0.0719]
    >>> report.error < 1e-15, round(report.truncation_error, 6)
    (True, 3.4e-05)
    """
    _checks.flag("scaled", scaled)
    _checks.integer("max_steps", max_steps, 1)
    if isinstance(a, tuple) and len(a) == 3 and isinstance(a[0], Filters) and lattice is None:
        a, lattice, period = a
    result: Tensor | Filters
    if isinstance(a, Filters):
        if lattice is None or period is None:
            raise ValueError("filters need a lattice and a period: orthogonalize(filters, 2, 64)")
        rows = Lattice(lattice).rows
        periods = torus.periods(a, rows, period)
        matrices = torus.alias_matrices(a, rows, periods)
        limit, report = _average(matrices, a.taps.dtype, scaled, max_steps, jointly=True)
        result = torus.to_filters(limit, a, rows, periods, shape)
    elif isinstance(a, nn.Module):
        raise TypeError(
            f"orthogonalize takes a matrix or Filters, got {type(a).__name__}; "
            "pass bank.analysis_filters(), bank.lattice and a period"
        )
    elif lattice is None and period is None and shape is None:
        start = _matrix(a)
        wide = widest(start.device)
        matrices = start.to(torch.promote_types(start.dtype, wide))
        limit, report = _average(matrices, start.dtype, scaled, max_steps, jointly=False)
        result = limit.to(start.dtype)
    else:
        raise ValueError(
            f"lattice, period and shape are for Filters(taps, origin), got {type(a).__name__}"
        )
    if not _checks.flag("return_report", return_report):
        if report is not None and not report.converged:
            warnings.warn(
                f"orthogonalize stopped at max_steps={max_steps} with an error of "
                f"{report.error:.3g}; raise max_steps",
                stacklevel=2,
            )
        return result
    if report is None:
        raise ValueError("return_report=True needs values, and cannot be traced; call it eagerly")
    if isinstance(result, Filters):
        report = dataclasses.replace(report, truncation_error=torus.unbounded_error(result, rows))
    return result, report


class Orthogonalizer(nn.Module):
    """`orthogonalize` as a module, for `torch.nn.utils.parametrize`.

    A weight with more than two axes, such as a convolution's, is one matrix with a row for each
    entry of its first axis.

    >>> from torch.nn.utils import parametrize
    >>> layer = torch.nn.Linear(6, 4)
    >>> _ = parametrize.register_parametrization(layer, "weight", tsb.design.Orthogonalizer())
    >>> torch.allclose(layer.weight @ layer.weight.T, torch.eye(4), atol=1e-6)
    True
    """

    def forward(self, weight: Tensor) -> Tensor:
        """Return the nearest weight with orthonormal rows, or columns if they are fewer."""
        return orthogonalize(weight.flatten(1) if weight.ndim > 2 else weight).reshape_as(weight)

    def right_inverse(self, weight: Tensor) -> Tensor:
        """Return the value to store when `weight` is assigned: its best-conditioned preimage."""
        return self.forward(weight)


def _matrix(a: Any) -> Tensor:
    if not isinstance(a, Tensor):
        a = torch.as_tensor(a, dtype=None if hasattr(a, "dtype") else torch.float64)
    if a.ndim < 2 or 0 in a.shape[-2:]:
        raise ValueError(
            f"a must have shape (..., m, n) with m, n ≥ 1, got {tuple(a.shape)}; "
            "for a filter, pass Filters(taps, origin), a lattice and a period"
        )
    matrix: Tensor = a if a.is_floating_point() or a.is_complex() else a.to(widest(a.device))
    return matrix


def _average(
    a: Tensor, given: torch.dtype, scaled: bool, max_steps: int, *, jointly: bool
) -> tuple[Tensor, OrthogonalizationReport | None]:
    """Iterate on a batch. `jointly` says that it holds the diagonal blocks of one matrix."""
    if a.shape[-2] < a.shape[-1]:
        limit, report = _average(a.mH, given, scaled, max_steps, jointly=jointly)
        return limit.mH, report
    if a.shape[-2] > a.shape[-1]:
        # With A = QR, the transposed pseudo-inverse is Q·R⁻ᵀ, so only R changes.
        basis, square = torch.linalg.qr(a)
        limit, report = _average(square, given, scaled, max_steps, jointly=jointly)
        return basis @ limit, report
    if a.numel() == 0:
        return a, OrthogonalizationReport(True, (), 0.0)

    peak = a.detach().abs().amax(tuple(range(a.ndim)) if jointly else (-2, -1), keepdim=True)
    singular = _is_singular(a.detach() / peak, given, jointly)
    if a.is_meta or not is_eager():
        a = a / peak
        for _ in range(_TRACED_STEPS):
            a = _step(a, scaled=True)
        return a.masked_fill(singular, math.nan), None
    if not peak.isfinite().all():
        raise ValueError("cannot orthogonalize a start that holds NaN or infinity")
    if singular.any():
        raise ValueError(_singular_message(singular, jointly))

    a, history, converged = a / peak if scaled else a, list[float](), False
    # Convergence is quadratic, so a step of √ε leaves an error of ε.
    settled = torch.finfo(a.dtype).eps ** 0.5
    while not converged and len(history) < max_steps:
        a, previous = _step(a, scaled), a
        history.append(float(_norm((a - previous).detach()).max()))
        # A start that is already orthogonal still needs two steps for exact second derivatives.
        converged = history[-1] <= settled and len(history) >= min(2, max_steps)
    gram = a.detach().mH @ a.detach()
    error = float((gram - torch.eye(a.shape[-1], device=a.device)).abs().max())
    return a, OrthogonalizationReport(converged, tuple(history), error)


def _step(a: Tensor, scaled: bool) -> Tensor:
    dual: Tensor = torch.linalg.inv_ex(a).inverse.mH
    if not scaled:
        return (a + dual) / 2
    # The limit does not depend on the scale, so neither does its derivative.
    scale = (_norm(dual.detach()) / _norm(a.detach())).sqrt()
    return a * (scale / 2) + dual * (0.5 / scale)


def _norm(a: Tensor) -> Tensor:
    squares = a.real.square() + a.imag.square() if a.is_complex() else a.square()
    return squares.sum((-2, -1), keepdim=True).sqrt()


def _is_singular(a: Tensor, given: torch.dtype, jointly: bool) -> Tensor:
    """Mark the matrices whose least singular value is lost in the rounding of their entries."""
    is_double = torch.finfo(given).eps < 1e-10
    size = _norm(a).amax() if jointly else _norm(a)
    condition = _norm(torch.linalg.inv_ex(a).inverse) * size / math.sqrt(a.shape[-1])
    return ~(condition < (1e14 if is_double else 4e6))


def _singular_message(singular: Tensor, jointly: bool) -> str:
    if jointly:
        return (
            f"the filters are singular at {int(singular.sum())} of {singular.numel()} frequencies: "
            "their shifts along the lattice are linearly dependent, so no orthogonal bank is "
            "nearest; stagger the filters' centres, or change the period"
        )
    index = singular[..., 0, 0].nonzero()[0].tolist()
    return (
        f"the matrix{f' at {index}' if index else ''} is singular to working precision, so no "
        "orthogonal matrix is nearest; start from one of full rank"
    )
