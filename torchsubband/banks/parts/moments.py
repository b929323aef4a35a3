"""Vanishing moments of a ladder, kept by solving for the moments of its last two steps.

A step multiplies the signal exp(t·p) by a power series in t, whose coefficients are the step's
moments. Follow two inputs through the ladder: that signal, and that signal with the sign of the
second coset changed. The synthesis lowpass has N zeros if the first leaves no highpass up to
degree N, and the analysis lowpass has N if the second leaves no lowpass. The last step on each
band cancels what is left there, by one division of series.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import constant, sizes, static, table
from ...lattice.integer import Matrix, Vector
from .ladder import Ladder

Array = NDArray[np.float64]

MOST_ZEROS = 10
# No taps give zeros where the divisor vanishes, so earlier steps keep it at least this large.
_LEAST_DIVISOR = 1 / 16


def impose(ladder: Ladder, zeros: Vector, free: Sequence[Tensor]) -> tuple[list[Tensor], Tensor]:
    """Return each step's free taps, corrected to give these zeros, and the DC gain as `(1,)`."""
    dtype, device, order = free[0].dtype, free[0].device, max(zeros)
    if not order:
        return list(free), constant((1.0,), dtype, device)
    # For each band, the series of both inputs as columns. Input k must vanish from band 1 − k.
    bands = list(table(_start, (ladder, order), dtype, device).unbind(0))
    solved, steps = _solved_steps(ladder, zeros), []
    for k, taps in enumerate(free):
        target = ladder.rungs[k].target
        own, other = bands[target], bands[1 - target]
        if k in solved:
            left = _divide(own[:, 1 - target], other[:, 1 - target], ladder, order)
            solution = table(_solution, (ladder, k, order, zeros[target]), dtype, device)
            taps = solution @ torch.cat([taps, left])
        elif k < solved[0] and (solved[0] - k) % 2:
            taps = _steer(taps, own[0, target], other[0, target], ladder)
        steps.append(taps)
        # The last step cannot change the DC gain if it predicts, or if it reads no DC.
        if k + 1 < len(free) or not (target or zeros[1]):
            series = table(_moments, (ladder, k, order), dtype, device) @ taps
            bands[target] = torch.addmm(own, _multiplier(series, ladder, order), other)
    return steps, bands[0][0, :1]


def check(ladder: Ladder, zeros: Vector) -> None:
    """Raise unless the last steps have enough taps for these zeros."""
    for band, name in enumerate(("update", "prediction")):
        own = [k for k, rung in enumerate(ladder.rungs) if rung.target == band]
        size = ladder.rungs[own[-1]].size if own else 0
        if zeros[band] > size or (zeros[band] and not _reaches(ladder, own[-1], zeros[band])):
            raise ValueError(
                f"zeros={zeros} asks for {zeros[band]} vanishing moments of the last {name} step, "
                f"which with size {size} cannot give them on this lattice; ask for fewer zeros, "
                "or use more steps or a larger size"
            )


def interpolator(ladder: Ladder, k: int) -> Array:
    """Return the free taps by which step k interpolates, to as high an order as suits its size."""
    order = min(ladder.rungs[k].size, 6)
    return _fit(ladder, k, order, order)[:, 0]


def _steer(taps: Tensor, own: Tensor, other: Tensor, ladder: Ladder) -> Tensor:
    """Shift the taps, if need be, so that `own + sum·other` is not near zero."""
    copies = 2 if ladder.symmetric else 1
    result = torch.addcmul(own, taps.sum(), other, value=copies)
    near = result.abs() < _LEAST_DIVISOR
    wanted = torch.where(result < 0, -_LEAST_DIVISOR, _LEAST_DIVISOR)
    shift = (wanted - result) * near / torch.where(near, other, 1)
    return torch.add(taps, shift, alpha=1 / (copies * sizes(taps.shape)[0]))


def _multiplier(series: Tensor, ladder: Ladder, order: int) -> Tensor:
    """Return the matrix that multiplies by a series."""
    terms = len(_exponents(ladder, order))
    if terms > 1:
        index = table(_differences, (ladder, order), torch.int64, series.device)
        series = torch.nn.functional.pad(series, (0, 1)).index_select(0, index.flatten())
    return series.view(terms, terms)


def _divide(top: Tensor, bottom: Tensor, ladder: Ladder, order: int) -> Tensor:
    first = bottom if len(_exponents(ladder, order)) == 1 else bottom[:1]
    quotient = top / first
    # Each round makes one more degree right.
    for _ in range((order - 1) // (2 if ladder.symmetric else 1)):
        quotient = quotient + (top - _multiplier(bottom, ladder, order) @ quotient) / first
    return quotient


@static
def _solved_steps(ladder: Ladder, zeros: Vector) -> Vector:
    last = range(len(ladder.rungs))[-2:]
    return tuple(k for k in last if zeros[ladder.rungs[k].target])


@static
def _exponents(ladder: Ladder, order: int) -> Matrix:
    """Return the monomials of degree below `order`. Symmetric taps have no odd moments."""
    axes = range(len(ladder.matrix))
    return tuple(
        tuple(factors.count(axis) for axis in axes)
        for degree in range(0, order, 2 if ladder.symmetric else 1)
        for factors in itertools.combinations_with_replacement(axes, degree)
    )


def _start(ladder: Ladder, order: int) -> Array:
    bands = np.zeros((2, len(_exponents(ladder, order)), 2))
    bands[:, 0] = [[1, 1], [1, -1]]
    return bands


def _differences(ladder: Ladder, order: int) -> NDArray[np.int64]:
    exponents = _exponents(ladder, order)
    number = {exponent: i for i, exponent in enumerate(exponents)}
    pairs = (np.array(exponents)[:, None] - exponents).tolist()
    return np.array([[number.get(tuple(pair), len(number)) for pair in row] for row in pairs])


def _free_offsets(ladder: Ladder, k: int) -> Array:
    offsets = np.array(ladder.rungs[k].offsets, dtype=np.float64)
    return offsets[: len(offsets) // 2] if ladder.symmetric else offsets


def _moments(ladder: Ladder, k: int, order: int) -> Array:
    """Return the matrix from the free taps of step k to its series."""
    exponents = _exponents(ladder, order)
    factorials = [[math.prod(map(math.factorial, exponent))] for exponent in exponents]
    powers = (_free_offsets(ladder, k) ** np.array(exponents)[:, None]).prod(axis=2)
    return np.asarray(powers / factorials * (2 if ladder.symmetric else 1))


def _fit(ladder: Ladder, k: int, order: int, zeros: int) -> Array:
    """Return the matrix from a series to taps, near the centre, that match it below `zeros`."""
    moments = _moments(ladder, k, order)
    used = len(_exponents(ladder, zeros))
    weights = np.square(_free_offsets(ladder, k)).sum(axis=1) ** -2
    scaled = moments[:used] * weights
    norms = np.maximum(np.linalg.norm(scaled, axis=1), 1e-300)
    fit = weights[:, None] * np.linalg.pinv(scaled / norms[:, None], rcond=1e-12)
    fit = np.where(scaled.any(axis=1), fit, 0) / norms
    fit += fit @ (np.eye(used) - moments[:used] @ fit)
    return np.pad(fit, ((0, 0), (0, len(moments) - used)))


def _solution(ladder: Ladder, k: int, order: int, zeros: int) -> Array:
    """Return the matrix from the taps of step k, and then a series, to taps that cancel it."""
    fit = _fit(ladder, k, order, zeros)
    return np.hstack([np.eye(len(fit)) - fit @ _moments(ladder, k, order), -fit])


def _reaches(ladder: Ladder, k: int, zeros: int) -> bool:
    """Whether step k can set every moment that any step has."""
    needed = np.any([_moments(ladder, j, zeros).any(axis=1) for j in range(len(ladder.rungs))], 0)
    reached = np.diag(_moments(ladder, k, zeros) @ _fit(ladder, k, zeros, zeros))
    return bool(np.allclose(reached[needed], 1))
