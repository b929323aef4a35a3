"""The range decoder, which is constriction's."""

from typing import Any

import constriction
import numpy as np
from numpy.typing import NDArray

from ..container import damaged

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


class Reader:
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

    def symbols(self, rows: NDArray[np.float32]) -> Integers:
        """Read a symbol for each row of `frequencies`."""
        return self._read(_CATEGORICAL, rows)

    def bits(self, widths: Integers) -> Integers:
        """Read numbers of these widths, each at least one bit."""
        result = self._read(_UNIFORM, 1 << np.minimum(widths, _WIDEST))
        if len(wide := np.flatnonzero(widths > _WIDEST)):
            result[wide] |= self.bits(widths[wide] - _WIDEST) << _WIDEST
        return result

    def signs(self, count: int) -> Integers:
        """Read signs ±1 of one bit each."""
        return 1 - 2 * self.bits(np.ones(count, np.int32))

    def number(self, width: int) -> int:
        """Read one number of at most 31 bits."""
        return int(self.bits(np.array([width], np.int32))[0])

    def _read(self, model: Any, parameters: NDArray[Any]) -> Integers:
        try:
            found: list[Integers] = [each.decode(model, parameters) for each in self._decoders]
        except AssertionError:
            raise damaged("its payload cannot be decoded") if self._whole else EOFError from None
        if not self._whole and not np.array_equal(found[0], found[1]):
            raise EOFError
        return found[0]
