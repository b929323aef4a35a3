"""The range coder, behind one interface for both directions.

Each method takes the symbols and returns them. A `Writer` returns those it was given and a
`Reader` ignores them, so a single routine describes the stream to both.
"""

import abc
from typing import Any

import constriction
import numpy as np
from numpy.typing import NDArray

from .container import damaged

Integers = NDArray[np.int32]

_PRECISION = 2**24
_CATEGORICAL = constriction.stream.model.Categorical(perfect=False)
_UNIFORM = constriction.stream.model.Uniform()
_WIDEST = 16


def frequencies(counts: NDArray[np.int64]) -> NDArray[np.float32]:
    """Scale each row of counts to the coder's precision.

    constriction takes floats, gives each symbol one unit, and shares out the remaining units in
    proportion. Whole numbers that add up to exactly that remainder leave it nothing to round.
    """
    total = _PRECISION - counts.shape[1]
    scaled: NDArray[np.int64] = counts * total // counts.sum(1, keepdims=True)
    scaled[:, 0] += total - scaled.sum(1)
    return scaled.astype(np.float32)


class Coder(abc.ABC):
    """Either direction of the range coder."""

    def symbols(self, symbols: Integers, rows: NDArray[np.float32]) -> Integers:
        """Code each symbol by its own row of `frequencies`."""
        return self._code(symbols, _CATEGORICAL, rows)

    def bits(self, values: Integers, widths: Integers) -> Integers:
        """Code the lowest `widths` bits of each value, at least one of each, as they are."""
        low = np.minimum(widths, _WIDEST)
        result = self._code(values & (1 << low) - 1, _UNIFORM, 1 << low)
        wide = np.flatnonzero(widths > _WIDEST)
        if len(wide):
            result[wide] |= self.bits(values[wide] >> _WIDEST, widths[wide] - _WIDEST) << _WIDEST
        return result

    def signs(self, values: NDArray[Any]) -> Integers:
        """Code whether each value is negative in one bit, and return ±1."""
        return 1 - 2 * self._code(
            (values < 0).astype(np.int32), _UNIFORM, np.full(len(values), 2, np.int32)
        )

    def number(self, value: int, width: int) -> int:
        """Code the lowest `width` bits of one integer, at most 31."""
        lowest = value & (1 << width) - 1
        return int(self.bits(np.array([lowest], np.int32), np.array([width], np.int32))[0])

    @abc.abstractmethod
    def _code(self, symbols: Integers, model: Any, parameters: NDArray[Any]) -> Integers: ...


class Writer(Coder):
    """Collects symbols into bytes."""

    def __init__(self) -> None:
        self._encoder = constriction.stream.queue.RangeEncoder()

    def payload(self) -> bytes:
        """Return what was written. The highest byte of a word is first, so any prefix has a use."""
        return bytes(self._encoder.get_compressed().astype(">u4").tobytes())

    def _code(self, symbols: Integers, model: Any, parameters: NDArray[Any]) -> Integers:
        self._encoder.encode(symbols, model, parameters)
        return symbols


class Reader(Coder):
    """Reads symbols from a payload. One that is not `whole` ends with an `EOFError`."""

    def __init__(self, payload: bytes, whole: bool) -> None:
        # A symbol is certain if the least and the greatest continuation of a prefix agree on it.
        self._decoders = [
            constriction.stream.queue.RangeDecoder(
                np.frombuffer(payload + fill * (16 + -len(payload) % 4), ">u4").astype(np.uint32)
            )
            for fill in ([b"\0"] if whole else [b"\0", b"\xff"])
        ]
        self._whole = whole

    def _code(self, symbols: Integers, model: Any, parameters: NDArray[Any]) -> Integers:
        try:
            found: list[Integers] = [each.decode(model, parameters) for each in self._decoders]
        except AssertionError:
            raise damaged("its payload cannot be decoded") if self._whole else EOFError from None
        if not self._whole and not np.array_equal(found[0], found[1]):
            raise EOFError
        return found[0]
