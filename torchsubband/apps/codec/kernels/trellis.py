"""The encoder's quantiser: the path through the trellis with the least error plus price of bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import LAST_SHIFT, NEXT_STATE, ODDS_BITS, OUTSIDE, QUIET, RAW_BITS, SIDE, TOKENS
from .compiling import inline, kernel

Array = NDArray[Any]

_STATES = len(NEXT_STATE)
# The state that leads to each state by an even index, and by an odd one.
_BEFORE = np.argsort(NEXT_STATE, axis=0)
_TABLE_BITS = 12
_BITS = -np.log2((np.arange(2**_TABLE_BITS) + 0.5) / 2**_TABLE_BITS)
_NEVER = 1e30
# An unsigned index needs no check for counting from the end.
_unsigned: Any = np.uint64


def quantize(wanted: Array, contexts: Array, odds: Array, shifts: Array, price: float) -> Array:
    """Return the indices for values in steps. `price` is the squared error that a bit is worth."""
    indices, options = np.zeros(len(wanted), np.int32), np.empty((len(wanted), 6), np.int32)
    prices, paths = np.empty((2, SIDE, TOKENS)), np.empty(2 * _STATES)
    _price_tokens(odds, _BITS, price, prices)
    _search(wanted, contexts, prices, shifts, paths, options, indices)
    return indices


@kernel
def _price_tokens(odds: Array, bits: Array, price: float, prices: Array) -> None:
    for odd in range(2):
        for context in range(SIDE):
            reached = 0.0
            for token in range(TOKENS):
                more = odds[odd, context, token] >> ODDS_BITS - _TABLE_BITS
                prices[odd, context, token] = price * (reached + bits[len(bits) - 1 - more])
                # Any index but zero also has a sign.
                reached += bits[more] + (token == 0 and RAW_BITS[context] == 0)


@inline
def _cost(size: float, index: int, odd: int, context: int, prices: Array, shifts: Array) -> Any:
    restored = index - 0.5 * (odd & (index > 0)) + shifts[odd, context, min(index, LAST_SHIFT)]
    token = min(index >> RAW_BITS[context], TOKENS - 1)
    return (size - restored) * (size - restored) + prices[odd, context, token]


@inline
def _candidates(size: float, odd: int, context: int, prices: Array, shifts: Array) -> Any:
    """Return the best even index and the best odd one of a quantiser, and their costs."""
    below = max(int(size + 0.5 * odd), 0)
    even, uneven = (below + 1) & ~1, below | 1
    cost = _cost(size, even, odd, context, prices, shifts)
    zero = size * size + prices[odd, context, 0]
    even = 0 if zero < cost else even
    return even, uneven, min(zero, cost), _cost(size, uneven, odd, context, prices, shifts)


@kernel
def _search(
    wanted: Array,
    contexts: Array,
    prices: Array,
    shifts: Array,
    paths: Array,
    options: Array,
    indices: Array,
) -> None:
    """Viterbi's algorithm. A row of `options` holds four indices, the choices, and the place."""
    for state in range(_STATES):
        paths[state] = _NEVER if state else 0.0
    steps = 0
    for n in range(len(wanted)):
        context, size = _unsigned(contexts[n]), abs(wanted[n])
        if context == OUTSIDE or (context >= QUIET and size < 0.5):
            continue
        a, b, cost_a, cost_b = _candidates(size, 0, context, prices, shifts)
        if context >= QUIET:
            index = a if cost_a < cost_b else b
            indices[n] = -index if wanted[n] < 0 else index
            continue
        c, d, cost_c, cost_d = _candidates(size, 1, context, prices, shifts)
        choices = 0
        for state in range(_STATES):
            by_even = paths[_BEFORE[state, 0]] + (cost_c if _BEFORE[state, 0] & 1 else cost_a)
            by_odd = paths[_BEFORE[state, 1]] + (cost_d if _BEFORE[state, 1] & 1 else cost_b)
            paths[_STATES + state] = min(by_even, by_odd)
            choices |= int(by_odd < by_even) << state
        for state in range(_STATES):
            paths[state] = paths[_STATES + state]
        row = options[steps]
        row[0], row[1], row[2], row[3], row[4], row[5] = a, b, c, d, choices, n
        steps += 1
    last = 0
    for state in range(_STATES):
        last = state if paths[state] < paths[last] else last
    for step in range(steps - 1, -1, -1):
        row = options[step]
        parity = row[4] >> last & 1
        last = _BEFORE[last, parity]
        index = row[2 * (last & 1) + parity]
        indices[row[5]] = -index if wanted[row[5]] < 0 else index
