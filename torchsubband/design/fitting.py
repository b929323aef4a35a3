"""`fit`: a search from many starts for the bank of least loss."""

import contextlib
import dataclasses
import itertools
import math
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from .. import _checks
from .._static import widest
from ..filters import Filters
from ..losses import Loss, Stopband
from ..losses.base import as_loss, total
from ..losses.probe import Probe
from ..metrics.common import autocorrelation, distinct_banks, unit_taps
from ..metrics.zeros import orders
from .cosine import search as cosine
from .descent import FINE, ROUGH, SHARP, Effort, descend, minimize
from .objective import Array, Function, Objective

# By default the search makes as many starts as this many evaluations allow, within these bounds.
_BUDGET, _FEWEST, _MOST = 3000, 4, 64
_MAX_STARTS = 100_000
_EXACT = 1e-11


@dataclasses.dataclass(frozen=True)
class FitReport:
    """What `fit` found.

    Attributes:
        loss: The loss of the bank as it was left.
        initial_loss: The loss of the bank as it was given.
        zero_error: The distance of the unit-norm lowpass from having the zeros asked for.
        start_losses: Where each start ended; infinity if it did not reach the zeros. If only one
            is near `loss`, more starts may do better.
        evaluations: How many times the filters were built.
        seconds: The time taken.
    """

    loss: float
    initial_loss: float
    zero_error: float
    start_losses: tuple[float, ...] = dataclasses.field(repr=False)
    evaluations: int
    seconds: float


class _Candidate(NamedTuple):
    loss: float
    zero_error: float
    x: Array
    buffers: list[Tensor]


def fit(
    bank: nn.Module,
    loss: Loss | Callable[[Any], Tensor] | None = None,
    *,
    zeros: int | tuple[int, int] | None = None,
    starts: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int, float], None] | None = None,
) -> FitReport:
    """Minimise a loss over the learnable parameters of a bank or a transform, in place.

    Every start descends a little, and the best few go on to convergence. Among equal losses the
    lowpass that spans the most dimensions wins, and then the most selective. The parameters are
    left in float64. After an error or an interrupt the bank is as it was.

    A `CosineBank` has its own default loss, the peak of its prototype's stopband relative to DC,
    and 2 to 4 starts that are designed for it. One of those also serves any other loss.

    Args:
        loss: A loss, or any differentiable function of the bank. By default `Stopband()`.
        zeros: The exact order of the lowpass filters' zeros at the alias frequencies, or a pair
            (analysis, synthesis).
        starts: How many starts to try: by default 4 to 64, the more the sooner they converge. The
            first is the bank as it stands, so 1 only polishes it. The others also redraw its
            `signs` and `delays`.
        progress: Called with the starts done, the number planned and the least loss so far.

    >>> bank = tsb.OrthogonalBank(2, stages=3)
    >>> report = tsb.design.fit(bank, tsb.losses.Stopband(edge=0.7), zeros=1, starts=4)
    >>> f"{report.loss:.4e}", tsb.metrics.zero_order(bank)
    ('5.9797e-04', 1)
    """
    began = time.perf_counter()
    starts = None if starts is None else _checks.integer("starts", starts, 1, _MAX_STARTS)
    generator = torch.Generator().manual_seed(_checks.integer("seed", seed, 0, 2**63 - 1))
    wanted = orders("zeros", 0 if zeros is None else zeros)
    _check(bank, wanted)
    objective = Objective(bank, Stopband() if loss is None else as_loss(loss), wanted)
    with torch.inference_mode(False), torch.enable_grad(), _transaction(bank):
        if loss is None and max(wanted) <= 1 and cosine.learns_only_prototypes(bank):
            outcome = cosine.fit_prototypes(bank, any(wanted), starts, generator, progress)
            error = _judge(objective, objective.read()).zero_error if any(wanted) else 0.0
            return FitReport(**outcome._asdict(), zero_error=error, seconds=_since(began))
        given = _judge(objective, objective.read())
        initial_loss = _initial_loss(objective, given.x)
        found = _search(objective, given, starts, generator, progress)
        _finish(objective, found)
        best = _choose(objective, [*found, given])
        _enter(objective, best)
    losses, seconds = tuple(candidate.loss for candidate in found), _since(began)
    return FitReport(
        best.loss, initial_loss, best.zero_error, losses, objective.evaluations, seconds
    )


def _since(began: float) -> float:
    return time.perf_counter() - began


def _check(module: nn.Module, zeros: tuple[int, int]) -> None:
    if isinstance(module, (str, os.PathLike)):
        raise TypeError(f"fit works in place, so pass it load({str(module)!r}, trainable=True)")
    banks = distinct_banks(module)
    if not any(p.requires_grad and p.numel() for p in module.parameters()):
        raise ValueError(
            f"this {type(module).__name__} has no learnable parameters; give it stages, "
            "load it with trainable=True, or call requires_grad_()"
        )
    for bank in banks:
        if (most := bank._most_zeros()) is not None and max(zeros) > most:
            raise ValueError(
                f"zeros={max(zeros)} is more than the stages of this {type(bank).__name__} allow "
                f"(at most {most}); use more stages or fewer zeros"
            )


def _initial_loss(objective: Objective, x: Array) -> float:
    value = objective.loss._value(objective.probe(x))
    if not np.isfinite(x).all() or value.isnan():
        raise ValueError("the bank's parameters or its loss hold NaN or infinity before the fit")
    if not value.requires_grad:
        raise ValueError("the loss has no gradient; compute it from the bank, without detach()")
    return value.item()


@contextlib.contextmanager
def _transaction(module: nn.Module) -> Iterator[None]:
    """Give the module float64 copies of its tensors to work on, and take them back on an error."""
    saved = [(t, t.data) for t in itertools.chain(module.parameters(), module.buffers())]
    try:
        for tensor, data in saved:
            widen = isinstance(tensor, nn.Parameter) and data.is_floating_point()
            tensor.data = data.to(widest(data.device) if widen else data.dtype, copy=True)
        with torch.random.fork_rng(devices=[]):
            yield
    except BaseException:
        for tensor, data in saved:
            tensor.data = data
        raise
    module.zero_grad()


def _enter(objective: Objective, candidate: _Candidate) -> Array:
    """Put the module in a candidate's state, and return its parameters."""
    for buffer, saved in zip(objective.module.buffers(), candidate.buffers, strict=True):
        buffer.copy_(saved)
    objective.probe(candidate.x)
    return candidate.x


@torch.no_grad()
def _judge(objective: Objective, x: Array) -> _Candidate:
    probe = objective.probe(x)
    error = float(objective.constraints(probe).norm().nan_to_num(math.inf))
    loss = float(objective.loss._value(probe)) if error <= _EXACT else math.inf
    buffers = [buffer.clone() for buffer in objective.module.buffers()]
    return _Candidate(loss if math.isfinite(loss) else math.inf, error, x, buffers)


def _search(
    objective: Objective,
    given: _Candidate,
    starts: int | None,
    generator: torch.Generator,
    progress: Callable[[int, int, float], None] | None,
) -> list[_Candidate]:
    """Return where a short descent takes each start."""
    guide, found, planned = _guide(objective), list[_Candidate](), starts or _FEWEST
    while len(found) < planned:
        if len(found) == 1 and cosine.cosine_banks(objective.module):
            _enter(objective, given)
            cosine.start_selective_(objective.module)
            x = objective.read()
        else:
            x = _restart(objective, given, guide, generator) if found else given.x
        found.append(_judge(objective, descend(objective, x, ROUGH)))
        affordable = _BUDGET * len(found) // objective.evaluations
        planned = starts or max(min(affordable, _MOST), _FEWEST, len(found))
        if progress is not None:
            progress(len(found), planned, min(candidate.loss for candidate in found))
    return found


def _finish(objective: Objective, found: list[_Candidate]) -> None:
    """Take the first candidate and the best few to convergence, in place."""

    def best(count: int) -> list[int]:
        return sorted(range(len(found)), key=lambda k: found[k][:2])[:count]

    def improve(chosen: list[int], effort: Effort, sharpen: bool) -> None:
        for k in [k for k in chosen if found[k].loss < math.inf] or chosen:
            x = descend(objective, _enter(objective, found[k]), effort, sharpen)
            found[k] = min(_judge(objective, x), found[k], key=lambda candidate: candidate[:2])

    improve(sorted({0, *best(2 + len(found) // 16)}), FINE, sharpen=False)
    if objective.loss._has_maximum():
        improve(best(1 + len(found) // 16), SHARP, sharpen=True)


def _restart(
    objective: Objective, given: _Candidate, guide: Function, generator: torch.Generator
) -> Array:
    _enter(objective, given)
    with torch.no_grad():
        for bank in distinct_banks(objective.module):
            bank._restart(generator)
    return minimize(objective, guide, objective.read(), Effort(1e-2, 3, 1, 0))[0]


def _guide(objective: Objective) -> Function:
    """Return a function that is least when each band has the role that it has now.

    Most losses cannot tell the bands apart, nor a lowpass from its negative.
    """

    def spectra(probe: Probe) -> list[Tensor]:
        lags = [autocorrelation(view.filters.taps).flatten(1) for view in probe.views()]
        return [a / a[:, a.shape[1] // 2, None] for a in lags]

    with torch.no_grad():
        roles = spectra(Probe(objective.module))

    def guide(probe: Probe) -> Tensor:
        gains = [unit_taps(v.filters[0]).sum() / v.bank.lattice.bands**0.5 for v in probe.views()]
        terms = [gain.clamp(max=1).square() - 2 * gain.clamp(max=1) for gain in gains]
        # With two bands the lowpass settles both roles, and a further pull would only cost variety.
        pairs = zip(spectra(probe), roles, strict=True)
        return total(terms + [-(a * b).sum(1).mean() for a, b in pairs if len(a) > 2])

    return guide


def _choose(objective: Objective, candidates: list[_Candidate]) -> _Candidate:
    least = min(candidate.loss for candidate in candidates)
    if least == math.inf:
        error = min(candidate.zero_error for candidate in candidates)
        raise ValueError(
            f"no start reached zeros={objective.zeros} (analysis, synthesis) with a finite loss; "
            f"the nearest missed by {error:.1e}. Use more stages, fewer zeros or more starts"
        )
    limit = least + 1e-8 * abs(least) + objective.weight * _EXACT**2
    ties = [candidate for candidate in candidates if candidate.loss <= limit]

    @torch.no_grad()
    def merit(candidate: _Candidate) -> tuple[bool, int, float]:
        probe = objective.probe(_enter(objective, candidate))
        inverted = any(view.filters.taps[0].sum() < 0 for view in probe.views())
        dimensions = sum(_dimensions(view.filters) for view in probe.views())
        return inverted, -dimensions, float(f"{Stopband()._value(probe):.4e}")

    return ties[0] if len(ties) == 1 else min(ties, key=merit)


def _dimensions(filters: Filters) -> int:
    """Return the dimension of the space that the lowpass's taps span: 1 if they lie on a line."""
    sizes = filters.taps[0].abs()
    points = (sizes > 1e-4 * sizes.max()).nonzero().cpu().double()
    return int(torch.linalg.matrix_rank(points - points[:1]))
