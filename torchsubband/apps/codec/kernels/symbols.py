"""A binary range coder with adaptive probabilities, and how indices are spelt in its bits.

Each routine takes a value and returns one. A writer returns what it was given and a reader ignores
it, so a single routine describes the stream to both. The coder is our own because the probability
of each index depends on the one before, which a coder of whole arrays cannot follow.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import (
    EXACT,
    LAST_SHIFT,
    MAX_MAGNITUDE,
    NEXT_STATE,
    ODDS_BITS,
    OUTSIDE,
    QUIET,
    RAW_BITS,
    TOKENS,
    Weights,
)
from .compiling import inline, kernel

Array = NDArray[Any]

# The coder's registers. A writer keeps the interval's start in _LOW, a reader its distance from it.
_LOW, _RANGE, _POSITION, _WRITES, _HASH = range(5)
# Widens a number that was read, and keeps Numba from compiling a callee for each literal.
_wide: Any = np.int64
_WORD = 2**32 - 1
_HALF = 2**15
_LARGEST_KNOWN = 2**15 - 1
# An index takes at most 23 decisions of 16 bits, two raw numbers and a sign.
_MOST_BYTES = 64


class Coder:
    """Reads a payload, or writes one if given none. Reading past its end raises an `EOFError`."""

    def __init__(self, weights: Weights, payload: bytes | None = None) -> None:
        self.odds, self.shifts = weights["odds"].copy(), weights["shifts"]
        self._paces, self._writes = weights["paces"], payload is None
        self._buffer = np.frombuffer(payload or b"", np.uint8).copy()
        start = int.from_bytes((payload or b"")[:4].ljust(4, b"\0"), "big")
        self._state = np.array([start, _WORD, 0 if self._writes else 4, self._writes, 0], np.int64)

    @property
    def size(self) -> int:
        """The bytes so far."""
        return int(self._state[_POSITION])

    def checksum(self, start: int) -> int:
        """Continue a CRC-32 with a hash of every index and symbol so far."""
        return zlib.crc32(int(self._state[_HASH]).to_bytes(4, "little"), start)

    def payload(self) -> bytes:
        """Return what was written."""
        return self._buffer[: self.size].tobytes() + int(self._state[_LOW]).to_bytes(4, "big")

    def number(self, value: int, width: int) -> int:
        """Code the lowest `width` bits of an integer as they are."""
        return self._single(value & (1 << width) - 1, width, 0)

    def symbol(self, value: int, context: int) -> int:
        """Code a small number by the probabilities of a context."""
        return self._single(value, 0, context)

    def indices(
        self,
        indices: Array,
        contexts: Array,
        exact: bool,
        known: Array,
        places: tuple[int, int],
        cues: Array,
        trust: Array,
        restored: Array,
    ) -> int:
        """Code the indices of one pass, and return the sum of their magnitudes in half steps.

        Args:
            places: Where in `known` the first one's value goes, and the total that it adds to.
            cues: Pairs of places in `known`. The sign of each pair's sum may tell the first sign.
            trust: The weight of each cue, which is updated.
            restored: Zeros, which receive the values in steps.
        """
        self._reserve(len(contexts))
        model = (self.odds, self._paces, self.shifts)
        arrays = (indices, contexts, known, cues, trust, restored)
        total = _code_pass(self._state, self._buffer, *model, *arrays, *places, exact)
        self._check_end()
        return int(total)

    def _single(self, value: int, width: int, context: int) -> int:
        self._reserve(1)
        model = (self.odds, self._paces)
        found = _code_single(self._state, self._buffer, *model, value, width, context)
        self._check_end()
        return int(found)

    def _reserve(self, count: int) -> None:
        if self._writes and (needed := self.size + _MOST_BYTES * count) > len(self._buffer):
            written, self._buffer = self._buffer[: self.size], np.empty(2 * needed, np.uint8)
            self._buffer[: len(written)] = written

    def _check_end(self) -> None:
        if self.size > len(self._buffer):
            raise EOFError


@inline
def _code_bit(state: Array, buffer: Array, chance: int, bit: int) -> int:
    """Code a bit that is 1 with probability `chance` / 2¹⁶."""
    low, width = state[_LOW], state[_RANGE]
    bound = width * chance >> 16
    if state[_WRITES]:
        low += 0 if bit else bound
    else:
        bit = int(low < bound)
        low -= 0 if bit else bound
    width = bound if bit else width - bound
    if low > _WORD and state[_WRITES]:
        low, at = low & _WORD, state[_POSITION] - 1
        while buffer[at] == 255:
            buffer[at] = 0
            at -= 1
        buffer[at] += 1
    while width < 1 << 24:
        at, byte = state[_POSITION], 0
        if state[_WRITES]:
            buffer[at] = low >> 24
        elif at < len(buffer):
            byte = _wide(buffer[at])
        low, width, state[_POSITION] = low << 8 & _WORD | byte, width << 8, at + 1
    state[_LOW], state[_RANGE] = low, width
    return bit


@inline
def _code_raw(state: Array, buffer: Array, value: int, width: int) -> int:
    found = 0
    for place in range(width - 1, -1, -1):
        found |= _code_bit(state, buffer, _wide(_HALF), value >> place & 1) << place
    return found


@inline
def _code_token(state: Array, buffer: Array, odds: Array, paces: Array, value: int) -> int:
    """Code a number in unary, and what exceeds the last token in Elias's gamma code."""
    for token in range(TOKENS - 1):
        chance = _wide(odds[token])
        more = _code_bit(state, buffer, chance >> ODDS_BITS - 16 | 1, int(value > token))
        odds[token] = chance + ((more << ODDS_BITS) - more - chance >> _wide(paces[token]))
        if not more:
            return token
    rest, width = max(value - TOKENS + 2, 1), 0
    while rest >> width + 1:
        width += 1
    width = min(_code_raw(state, buffer, width, _wide(5)), 26)
    return TOKENS - 2 + (1 << width | _code_raw(state, buffer, rest, width))


@inline
def _cue(known: Array, cues: Array, k: int, n: int) -> int:
    total = _wide(known[cues[k, 0] + n]) + _wide(known[cues[k, 1] + n])
    return int(total > 0) - int(total < 0)


@inline
def _code_sign(
    state: Array, buffer: Array, known: Array, cues: Array, trust: Array, n: int, positive: int
) -> int:
    """Code a sign by a weighted vote of its cues, and move the weights towards the outcome."""
    score = 0
    for k in range(len(cues)):
        trust[1, k] = _cue(known, cues, k, n)
        score += trust[0, k] * trust[1, k]
    lean = (_HALF - 256) * abs(score) // (abs(score) + 2 * _HALF)
    chance = _HALF + lean if score > 0 else _HALF - lean
    positive = _code_bit(state, buffer, chance, positive)
    change = (positive << 16) - chance + 64 >> 7
    for k in range(len(cues)):
        trust[0, k] += change * trust[1, k]
    return positive


@inline
def _note(state: Array, value: int) -> None:
    state[_HASH] = (state[_HASH] * 48271 + value + 1) % (2**31 - 1)


@kernel
def _code_single(
    state: Array, buffer: Array, odds: Array, paces: Array, value: int, width: int, context: int
) -> int:
    if width:
        value = _code_raw(state, buffer, value, width)
    else:
        value = _code_token(state, buffer, odds[EXACT, context], paces[EXACT, context], value)
    _note(state, value)
    return value


@kernel
def _code_pass(
    state: Array,
    buffer: Array,
    odds: Array,
    paces: Array,
    shifts: Array,
    indices: Array,
    contexts: Array,
    known: Array,
    cues: Array,
    trust: Array,
    restored: Array,
    own: int,
    totals: int,
    exact: bool,
) -> int:
    node, total = 0, 0
    for n in range(len(contexts)):
        context = _wide(contexts[n])
        if context == OUTSIDE:
            continue
        on_trellis = context < QUIET and not exact
        odd = node & 1 if on_trellis else 0
        table, raw, size = EXACT if exact else odd, RAW_BITS[context], abs(_wide(indices[n]))
        high = _code_token(state, buffer, odds[table, context], paces[table, context], size >> raw)
        size = min(high << raw | _code_raw(state, buffer, size, raw), MAX_MAGNITUDE)
        if on_trellis:
            node = NEXT_STATE[node, size & 1]
        if size == 0:
            continue
        sign = 2 * _code_sign(state, buffer, known, cues, trust, n, int(indices[n] > 0)) - 1
        if state[_POSITION] > len(buffer):
            break
        halves = min(2 * size - odd, _LARGEST_KNOWN)
        known[own + n] = sign * halves
        known[totals + n] = min(_wide(known[totals + n]) + halves, _LARGEST_KNOWN)
        shift = 0.0 if exact else shifts[odd, context, min(size, LAST_SHIFT)] - 0.5 * odd
        restored[n] = sign * (size + shift)
        total += halves
        _note(state, (2 * size + (sign > 0)) * (n + 1))
    return total
