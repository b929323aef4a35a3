"""The search for the step that meets a target."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .layers import Bands
from .model import MAX_MAGNITUDE

_CODES_PER_OCTAVE = 1024
_UNIT_CODE = 8 * _CODES_PER_OCTAVE
_COARSEST = 2**16 - 1
# At this step the error is far below the rounding of the pixels.
_FINEST_STEP = 0.125
_MOST_TRIALS = 24
_BINS = 2048


class Trial(NamedTuple):
    """A finished file, and its size or its squared error, whichever the search is after."""

    data: bytes
    amount: float


def step_of(code: int) -> float:
    """Return the step that a header's code stands for."""
    return float(2 ** ((code - _UNIT_CODE) / _CODES_PER_OCTAVE))


class Search:
    """Tries steps, guided by a histogram of the coefficients that each trial recalibrates.

    Args:
        attempt: Encodes with the step of a code.
    """

    def __init__(self, bands: Bands, attempt: Callable[[int], Trial]) -> None:
        sizes = np.concatenate([np.abs(band).ravel() for band in bands])
        self._attempt, largest = attempt, max(float(sizes.max()), 1.0)
        if not largest < step_of(_COARSEST - 2 * _CODES_PER_OCTAVE):
            raise ValueError("the bank turns this image into coefficients that are not finite")
        counts, edges = np.histogram(np.log2(sizes + 2**-8), _BINS, (-9, math.log2(largest) + 1))
        self._counts, self._sizes = counts, np.exp2(edges[1:])
        self.finest = _code_of(max(_FINEST_STEP, 8 * largest / MAX_MAGNITUDE))
        self.coarsest = _code_of(4 * largest)

    def for_size(self, budget: int, overhead: int) -> bytes:
        """Return the largest file found within the budget, or else the smallest there is."""

        def size(ratios: NDArray[np.float64], step: float) -> float:
            # A coefficient that survives costs about five bits, and more as it grows.
            bits = 5.1 / (1 + (0.84 / ratios) ** 6) + 0.6 * np.log2(np.maximum(ratios, 1))
            return overhead + float(self._counts @ bits) / 8

        return self._approach(size, budget, self.coarsest, self.finest, (0.994, 0.99)).data

    def for_error(self, limit: float) -> Trial:
        """Return the smallest file found within a sum of squared errors, or else the finest."""

        def error(ratios: NDArray[np.float64], step: float) -> float:
            return step**2 * float(self._counts @ np.where(ratios < 0.7, 1.13 * ratios**2, 0.066))

        return self._approach(error, limit, self.finest, self.coarsest, (0.995, 0.985))

    def _approach(
        self,
        estimate: Callable[[NDArray[np.float64], float], float],
        target: float,
        safe: int,
        bold: int,
        near: tuple[float, float],
    ) -> Trial:
        """Come up to `target` from below; the amount grows from the code `safe` towards `bold`.

        The first share in `near` is close enough at once, and the second after three trials.
        """

        def guess(code: int) -> float:
            return estimate(self._sizes / step_of(code), step_of(code)) + 1e-9

        def predict(code: int) -> float:
            """Correct the estimate by its errors so far, which are smooth in the code."""
            codes = sorted(errors)
            error = np.interp(code, codes, [errors[c] for c in codes]) if errors else 0.0
            if len(errors) > 1 and not codes[0] <= code <= codes[-1]:
                a, b = codes[:2] if code < codes[0] else codes[-2:]
                beyond = np.clip((code - (a if code < a else b)) / (b - a), -1, 1)
                error += beyond * (errors[b] - errors[a])
            return guess(code) * math.exp(error)

        errors: dict[int, float] = {}
        sign = 1 if bold > safe else -1
        under, over, best = safe - sign, bold + sign, None
        for count in range(_MOST_TRIALS):
            aim = target * (1 + near[count >= 2]) / 2
            code = _bisect(predict, aim, under, over)
            # An estimate that keeps missing must not stall the search.
            code = (under + over) // 2 if count >= 4 and count % 2 == 0 else code
            code = sign * min(max(sign * code, sign * under + 1), sign * over - 1)
            trial = self._attempt(code)
            errors[code] = math.log((trial.amount + 1e-9) / guess(code))
            if trial.amount > target:
                over = code
            else:
                under, best = code, trial if best is None or trial.amount >= best.amount else best
            if abs(over - under) == 1 or (best and best.amount >= near[count >= 2] * target):
                break
        return best or self._attempt(safe)


def _code_of(step: float) -> int:
    return math.ceil(_CODES_PER_OCTAVE * math.log2(step)) + _UNIT_CODE


def _bisect(amount: Callable[[int], float], aim: float, inside: int, outside: int) -> int:
    while abs(outside - inside) > 1:
        middle = (inside + outside) // 2
        inside, outside = (middle, outside) if amount(middle) <= aim else (inside, middle)
    return inside
