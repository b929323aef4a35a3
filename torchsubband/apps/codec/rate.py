"""The search for the step that meets a target."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .contexts import PHASES
from .layers import Bands
from .model import MAX_MAGNITUDE

_CODES_PER_OCTAVE = 1024
_UNIT_CODE = 8 * _CODES_PER_OCTAVE
_COARSEST = 2**16 - 1
# At this step the error is far below the rounding of the pixels.
_FINEST_STEP = 0.125
_MOST_TRIALS = 24
_JUMPS = (12, -12, 24, -24, 40, -40, 60, -60, 90, -90)
_BINS = 2048
# A forecast codes one in so many tiles of so many pixels a side.
_SAMPLED, _TILE = 8, 96
_MOST_PILOTS = 3


class Trial(NamedTuple):
    """A finished file, and its size or its squared error, whichever the search is after."""

    data: bytes
    amount: float


def step_of(code: int) -> float:
    """Return the step that a header's code stands for."""
    return float(2 ** ((code - _UNIT_CODE) / _CODES_PER_OCTAVE))


def largest(bands: Bands) -> float:
    """Return the largest magnitude, or NaN if there is one."""
    return float(np.max([(float(band.max()), -float(band.min())) for band in bands]))


class Histogram:
    """The magnitudes of some bands, which give rough estimates for the step of any code."""

    def __init__(self, bands: Bands) -> None:
        # A prime stride, so that the sample does not follow the columns.
        count = sum(band.size for band in bands)
        stride = next((n for n in (1, 7) if count < n * 2**21), 31)
        sizes = np.abs(np.concatenate([band.ravel()[::stride] for band in bands]))
        counts, edges = np.histogram(np.log2(sizes + 2**-8), _BINS, (-9, 31))
        self._counts, self._sizes = stride * counts, np.exp2(edges[1:])

    def size(self, code: int) -> float:
        """Return bytes. A coefficient that survives costs about five bits, and more as it grows."""
        ratios = self._sizes / step_of(code)
        bits = 5.1 / (1 + (0.84 / ratios) ** 6) + 0.6 * np.log2(np.maximum(ratios, 1))
        return float(self._counts @ bits) / 8 + 1e-9

    def error(self, code: int) -> float:
        """Return the sum of squared errors."""
        ratios = self._sizes / step_of(code)
        squares = np.where(ratios < 0.6, 1.13 * ratios**2, 0.066)
        return step_of(code) ** 2 * float(self._counts @ squares) + 1e-9


class Search:
    """Tries steps, guided by a histogram of the coefficients that each trial recalibrates.

    Args:
        attempt: Encodes with the step of a code.
    """

    def __init__(self, bands: Bands, attempt: Callable[[int], Trial]) -> None:
        self._bands, self._attempt, top = bands, attempt, max(largest(bands), 1.0)
        if not top < step_of(_COARSEST - 2 * _CODES_PER_OCTAVE):
            raise ValueError("the bank turns this image into coefficients that are not finite")
        self._histogram = Histogram(bands)
        self.finest = _code_of(max(_FINEST_STEP, 8 * top / MAX_MAGNITUDE))
        self.coarsest = _code_of(4 * top)

    def for_size(self, budget: int, overhead: int) -> bytes:
        """Return the largest file found within the budget, or else the smallest there is."""

        def size(code: int) -> float:
            return overhead + self._histogram.size(code)

        return self._approach(size, budget, self.coarsest, self.finest, (0.994, 0.99)).data

    def for_error(self, limit: float) -> Trial:
        """Return the smallest file found within a sum of squared errors, or else the finest."""
        error = self._histogram.error
        return self._approach(error, limit, self.finest, self.coarsest, (0.995, 0.985))

    def forecast(
        self, budget: float, size: tuple[int, int], pilot: Callable[[Bands, int], list[int]]
    ) -> tuple[int, NDArray[np.float64]]:
        """Return a step's code for so many bytes, and how they should add up along the scan.

        Args:
            size: That of the image.
            pilot: Codes some bands, and returns the bytes of each pass.
        """
        sample = [self._bands[0], *(_tiles(band, size) for band in self._bands[1:])]
        part, whole = Histogram(sample), self._histogram
        code = _bisect(whole.size, budget, self.coarsest, self.finest)
        for _ in range(_MOST_PILOTS):
            spent = np.array(pilot(sample, code), float)
            aim = budget * part.size(code) / spent.sum()
            tried, code = code, _bisect(whole.size, aim, self.coarsest, self.finest)
            if abs(code - tried) < _CODES_PER_OCTAVE // 4:
                break
        # The sample has all of the lowpass band, which comes first.
        spent[len(PHASES) * len(sample[0]) :] *= _SAMPLED
        return code, np.append(0, spent.cumsum()) * budget / spent.sum()

    def _approach(
        self,
        guess: Callable[[int], float],
        target: float,
        safe: int,
        bold: int,
        near: tuple[float, float],
    ) -> Trial:
        """Come up to `target` from below; the amount grows from the code `safe` towards `bold`.

        The first share in `near` is close enough at once, and the second after three trials.
        """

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
        # With few coefficients the amount jumps about, and a code nearby may come closer.
        for code in [over + jump for jump in _JUMPS] if over in errors else []:
            if best is None or best.amount >= near[1] * target:
                break
            if (code - safe) * (bold - code) >= 0:
                trial = self._attempt(code)
                best = trial if best.amount < trial.amount <= target else best
        return best or self._attempt(safe)


def _tiles(bands: NDArray[Any], size: tuple[int, int]) -> NDArray[Any]:
    """Return the same tiles of the image from any level, staggered, and pushed together."""
    height, width = bands.shape[2:]
    down, across = max(size[0] // _TILE, 1), max(size[1] // (_TILE * _SAMPLED), 1)
    rows, columns = np.arange(height)[:, None], np.arange(max(width // _SAMPLED, 1))
    skipped = (_SAMPLED - 1) * (columns * across // len(columns))
    stagger = 3 * (rows * down // height) % _SAMPLED
    columns = columns + (skipped + stagger) * width // (_SAMPLED * across)
    places = rows * width + np.minimum(columns, width - 1)
    return np.asarray(bands.reshape(*bands.shape[:2], -1).take(places, 2))


def _code_of(step: float) -> int:
    return math.ceil(_CODES_PER_OCTAVE * math.log2(step)) + _UNIT_CODE


def _bisect(amount: Callable[[int], float], aim: float, inside: int, outside: int) -> int:
    while abs(outside - inside) > 1:
        middle = (inside + outside) // 2
        inside, outside = (middle, outside) if amount(middle) <= aim else (inside, middle)
    return inside
