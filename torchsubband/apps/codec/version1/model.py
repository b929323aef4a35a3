"""The probabilities of magnitudes and signs. Every step is integer arithmetic."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from ..geometry import Index
from .coder import Integers, Reader, frequencies
from .contexts import CUES

WEIGHTS = Path(__file__).with_name("model-1.safetensors")

# Context c stands for a mean magnitude of 2^((c − UNIT) / PER_OCTAVE).
PER_OCTAVE, UNIT, CONTEXTS = 4, 52, 128
TOKENS = 24
FRACTION_BITS = 8
ONE_COUNT = 256
MAX_MAGNITUDE = 2**26

# Large magnitudes lose their lowest bits to become tokens, whose mean is then from 2 to 4.
RAW_BITS = np.maximum((np.arange(CONTEXTS, dtype=np.int32) - UNIT) // PER_OCTAVE - 1, 0)

_ESCAPE = TOKENS - 1
_MEMORY = 4096
_SIGN_CONTEXTS = 16

Weights = dict[str, NDArray[Any]]


@functools.cache
def shipped_weights() -> Weights:
    """Return the network, the starting counts and the restoring points of format version 1."""
    stored = safetensors.numpy.load_file(WEIGHTS)
    return {name: array.astype(np.int32) for name, array in stored.items()}


def predict(weights: Weights, phase: int, features: Integers) -> Integers:
    """Return the context of each column of `features`, by a small network in fixed point."""
    x = features
    for layer in range(3):
        x = np.einsum("ij,jn->in", weights[f"weight{layer}"][phase], x)
        x += weights[f"bias{layer}"][phase, :, None]
        x >>= FRACTION_BITS
        np.maximum(x, 0, out=x)
    return np.asarray(np.minimum(x[0] >> FRACTION_BITS // 2, CONTEXTS - 1))


class Magnitudes:
    """Counts of the tokens in each context, which start as shipped and follow the image."""

    def __init__(self, weights: Weights) -> None:
        self._counts = weights["counts"].astype(np.int64)
        self._table = frequencies(self._counts)

    def read(self, reader: Reader, contexts: Integers) -> Integers:
        """Read magnitudes as a token, an Elias gamma code if that overflows, and raw bits."""
        raw = RAW_BITS.take(contexts)
        result = reader.symbols(self._table.take(contexts, 0))
        self._update(contexts, result)
        if len(over := (result == _ESCAPE).nonzero()[0]):
            result[over] += _gamma(reader, len(over))
        if len(wide := (raw > 0).nonzero()[0]):
            top = np.minimum(result[wide], MAX_MAGNITUDE >> raw[wide])
            result[wide] = top << raw[wide] | reader.bits(raw[wide])
        return result

    def _update(self, contexts: Integers, tokens: Integers) -> None:
        used = slice(contexts.min(), contexts.max() + 1)
        seen = np.bincount(contexts * TOKENS + tokens, minlength=used.stop * TOKENS)
        counts = self._counts[used]
        counts += ONE_COUNT * seen.reshape(-1, TOKENS)[used]
        # Halving forgets old bands. Rare tokens set the pace, or their counts would fade away.
        full = counts.sum(1) - counts.max(1) > _MEMORY * ONE_COUNT
        counts[full] -= counts[full] >> 1
        self._table[used] = frequencies(counts)


class Signs:
    """Predicts signs from cues, each trusted as far as it has been right so far."""

    def __init__(self) -> None:
        self._records: dict[int, NDArray[np.int64]] = {}
        self._channels = np.zeros((2, CUES, 3), np.int64)
        lean = 2 * np.arange(_SIGN_CONTEXTS)
        self._counts = np.stack([48 + lean, 48 - lean], 1)

    def read(
        self, reader: Reader, cues: Integers, bands: Index, count: int, channel: int
    ) -> Integers:
        """Read signs ±1 in `bands`, out of the `count` of their level.

        Cues from the same band keep a record for each band, which levels with as many bands
        share. Cues from other channels keep one for each channel.
        """
        records = self._records.setdefault(count, np.zeros((2, CUES, count), np.int64))
        records[:, 4:] = self._channels[:, 4:, channel, None]
        trust = 256 * records[0] // (records[1] + 48)
        score = (trust.take(bands, 1) * cues).sum(0)
        guess = np.where(score < 0, np.int32(-1), np.int32(1))
        contexts = np.minimum((np.abs(score) + 8) >> 4, _SIGN_CONTEXTS - 1)
        rows = frequencies(self._counts).take(contexts, 0)
        wrong = reader.symbols(rows)
        result: Integers = guess * (1 - 2 * wrong)
        self._counts += np.bincount(2 * contexts + wrong, minlength=self._counts.size).reshape(
            -1, 2
        )
        starts = np.concatenate([[True], bands[1:] != bands[:-1]]).nonzero()[0]
        news = np.add.reduceat(np.array([cues * result, np.abs(cues)]), starts, axis=2)
        records[..., bands[starts]] += news
        self._channels[..., channel] += news.sum(2)
        return result


def _gamma(reader: Reader, count: int) -> Integers:
    """Read n + 1 as the number of its bits after the first, and those bits."""
    widths = np.minimum(reader.bits(np.full(count, 5, np.int32)), 26)
    result = 1 << widths
    if len(some := np.flatnonzero(widths)):
        result[some] |= reader.bits(widths[some])
    return result - 1
