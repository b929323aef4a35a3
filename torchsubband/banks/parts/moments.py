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

from ..._static import constant, static, table
from ...lattice.integer import Matrix, Vector
from .ladder import Ladder

Array = NDArray[np.float64]

MOST_ZEROS = 10
# No taps give zeros where the divisor vanishes, so earlier steps keep it at least this large.
_LEAST_DIVISOR = 1 / 16


def impose(ladder: Ladder, zeros: Vector, free: Sequence[Tensor]) -> tuple[list[Tensor], Tensor]:
    """Return each step's free taps, corrected to give these zeros, and the lowpass's DC gain."""
    dtype, device, order = free[0].dtype, free[0].device, max(zeros)
    if not order:
        return list(free), constant((1.0,), dtype, device)[0]
    # For each band, the series of both inputs as columns. Input k must vanish from band 1 − k.
    bands = list(table(_start, (ladder, order), dtype, device).unbind(0))
    solved, steps = _solved_steps(ladder, zeros), []
    for k, taps in enumerate(free):
        target = ladder.rungs[k].target
        own, other = bands[target][:, 1 - target], bands[1 - target][:, 1 - target]
        moments = table(_moments, (ladder, k, order), dtype, device)
        if k in solved:
            error = _divide(own, other, ladder, order) + moments @ taps
            taps = taps - table(_fit, (ladder, k, order, zeros[target]), dtype, device) @ error
        elif k < solved[0] and (solved[0] - k) % 2:
            taps = _steer(taps, moments[0], bands[target][0, target], bands[1 - target][0, target])
        product = _multiplier(moments @ taps, ladder, order) @ bands[1 - target]
        bands[target] = bands[target] + product
        steps.append(taps)
    return steps, bands[0][0, 0]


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


def _steer(taps: Tensor, weights: Tensor, own: Tensor, other: Tensor) -> Tensor:
    """Shift the taps, if need be, so that `own + sum·other` is not near zero."""
    result = own + weights @ taps * other
    near = result.abs() < _LEAST_DIVISOR
    wanted = torch.where(result < 0, -_LEAST_DIVISOR, _LEAST_DIVISOR)
    shift = torch.where(near, wanted - result, 0) / torch.where(near, other, 1)
    return taps + shift / weights.sum()


def _multiplier(series: Tensor, ladder: Ladder, order: int) -> Tensor:
    """Return the matrix that multiplies by a series."""
    index = table(_differences, (ladder, order), torch.int64, series.device)
    padded = torch.nn.functional.pad(series, (0, 1))
    return padded.index_select(0, index.flatten()).view(index.shape)


def _divide(top: Tensor, bottom: Tensor, ladder: Ladder, order: int) -> Tensor:
    quotient = top / bottom[0]
    # Each round makes one more degree right.
    for _ in range((order - 1) // (2 if ladder.symmetric else 1)):
        quotient = quotient + (top - _multiplier(bottom, ladder, order) @ quotient) / bottom[0]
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


def _reaches(ladder: Ladder, k: int, zeros: int) -> bool:
    """Whether step k can set every moment that any step has."""
    needed = np.any([_moments(ladder, j, zeros).any(axis=1) for j in range(len(ladder.rungs))], 0)
    reached = np.diag(_moments(ladder, k, zeros) @ _fit(ladder, k, zeros, zeros))
    return bool(np.allclose(reached[needed], 1))
