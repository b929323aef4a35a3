"""The context of each coefficient of a pass: sums of known magnitudes, through a small network.

The network's numbers are whole and stay below 2²⁴, so float32 holds every sum exactly, in any
order. Floats are used only because processors multiply them faster.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..contexts import INSIDE, TOTALS
from ..model import (
    CONSTANTS,
    FEATURES,
    FRACTION_BITS,
    MAX_ACTIVATION,
    OUTSIDE,
    QUIET,
    WIDTHS,
    Weights,
)
from .compiling import inline, kernel

Array = NDArray[Any]

_FIRST, _SECOND = WIDTHS[1:3]
# Sums are taken for a block of places at once, and the network runs when a batch is waiting.
_BLOCK, _BATCH, _LANES = 256, 96, 32
# Rows of a power of two would compete for the same cache lines.
_ROW = _BLOCK + _BATCH + 16
_SCALE = np.float32(2.0**-FRACTION_BITS)
_ZERO, _ONE, _MOST = np.float32(0), np.float32(1), np.float32(MAX_ACTIVATION)


class Network:
    """The weights, and the room that the kernel works in."""

    def __init__(self, weights: Weights) -> None:
        names = [f"{kind}{layer}" for layer in range(3) for kind in ("weight", "bias")]
        self._layers = list(zip(*(weights[name] for name in names), strict=True))
        self._sums = _rows(FEATURES + 3, np.int32)
        # A row of zeros makes the features a multiple of four.
        self._rows = [_rows(n, np.float32) for n in (FEATURES + 1, _FIRST, _SECOND)]
        self._bias = np.zeros(_FIRST, np.float32)

    def predict(
        self,
        which: int,
        known: Array,
        terms: Array,
        constants: Array,
        local: int,
        quiet: int,
        contexts: Array,
    ) -> None:
        """Fill `contexts` by network number `which`.

        Args:
            terms: Rows of a feature, and of where in `known` its term for the first place lies.
            local: If the first `local` features are all zero, the network is not asked, and the
                context is one of the eight from `quiet` on.
        """
        room = (self._sums, self._bias, *self._rows)
        _predict(known, terms, constants, local, quiet, contexts, *self._layers[which], *room)


def _rows(count: int, dtype: Any) -> Array:
    """Return rows of zeros that start on cache lines."""
    room = np.zeros(count * _ROW + 16, dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    return room[start : start + count * _ROW].reshape(count, _ROW)


@inline
def _log(value: Any) -> Any:
    """Return 16·log₂(1 + x), with straight lines between the powers of two."""
    return np.int32((np.float32(np.float32(value) + _ONE).view(np.int32) >> 19) - 16 * 127)


@inline
def _layer(x: Array, weight: Array, bias: Array, out: Array, count: int) -> None:
    """Fill the first `count` columns of `out`. The rows of `x` are a multiple of four."""
    for j in range(len(weight)):
        y, start = out[j], bias[j]
        for n in range(count):
            y[n] = start
    # Two outputs share the loads of four inputs. A last output on its own goes with a spare row.
    for j in range(0, len(weight), 2):
        y, z, v, w = out[j], out[j + 1], weight[j], weight[min(j + 1, len(weight) - 1)]
        for i in range(0, len(x), 4):
            x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
            v0, v1, v2, v3 = v[i], v[i + 1], v[i + 2], v[i + 3]
            w0, w1, w2, w3 = w[i], w[i + 1], w[i + 2], w[i + 3]
            for n in range(count):
                a, b, c, d = x0[n], x1[n], x2[n], x3[n]
                y[n] += (v0 * a + v1 * b) + (v2 * c + v3 * d)
                z[n] += (w0 * a + w1 * b) + (w2 * c + w3 * d)
    for j in range(len(weight)):
        y = out[j]
        for n in range(count):
            y[n] = min(max(np.floor(y[n] * _SCALE), _ZERO), _MOST)


@kernel
def _predict(
    known: Array,
    terms: Array,
    constants: Array,
    local: int,
    quiet: int,
    contexts: Array,
    weight0: Array,
    bias0: Array,
    weight1: Array,
    bias1: Array,
    weight2: Array,
    bias2: Array,
    sums: Array,
    bias: Array,
    features: Array,
    first: Array,
    second: Array,
) -> None:
    for j in range(_FIRST):
        bias[j] = bias0[j]
        for i in range(CONSTANTS):
            bias[j] += weight0[j, FEATURES + i] * constants[i]
    busy, places = sums[FEATURES + 1], sums[FEATURES + 2]
    inside, waiting = sums[INSIDE], 0
    here, around = sums[TOTALS], sums[TOTALS + 1]
    for start in range(0, len(contexts), _BLOCK):
        count = min(_BLOCK, len(contexts) - start)
        for feature in range(FEATURES + 1):
            row = sums[feature]
            for n in range(count):
                row[n] = 0
        for term in range(len(terms)):
            row, source = sums[terms[term, 0]], known[terms[term, 1] + start :]
            for n in range(count):
                row[n] += abs(np.int32(source[n]))
        nearby = sums[FEATURES]
        for feature in range(local):
            row = sums[feature]
            for n in range(count):
                nearby[n] |= row[n]
        found, out = 0, contexts[start:]
        for n in range(count):
            calm = quiet + min((_log(here[n]) + _log(around[n])) >> 5, 7)
            out[n] = calm if inside[n] else OUTSIDE
        for n in range(count):
            busy[found], places[waiting + found] = n, start + n
            found += (inside[n] != 0) & ((nearby[n] != 0) | (local == 0))
        for feature in range(FEATURES):
            row, inputs = sums[feature], features[feature][waiting:]
            for n in range(found):
                inputs[n] = row[np.uint32(busy[n])]
            for n in range(found):
                inputs[n] = _log(inputs[n])
        waiting += found
        if waiting < _BATCH and start + count < len(contexts):
            continue
        lanes = (waiting + _LANES - 1) // _LANES * _LANES
        _layer(features, weight0, bias, first, lanes)
        _layer(first, weight1, bias1, second, lanes)
        _layer(second, weight2, bias2, first, lanes)
        for n in range(waiting):
            contexts[places[n]] = min(int(first[0, n]) >> 3, QUIET - 1)
        waiting = 0
