"""The constants and the weights that format version 2 fixes."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

# Other weights would need a new format version.
WEIGHTS = Path(__file__).with_name("model-2.safetensors")

# The network reads features of each coefficient, and then some that hold for a whole pass.
FEATURES, CONSTANTS = 23, 11
WIDTHS = (FEATURES + CONSTANTS, 24, 12, 1)
# There is a network for each pass, for luma and for chroma, in levels of few and of many bands.
NETWORKS = 16
FRACTION_BITS = 8
MAX_ACTIVATION = 1023

# Context c < QUIET stands for a mean magnitude of 2^((c − UNIT) / PER_OCTAVE) half steps.
PER_OCTAVE, UNIT = 4, 44
# From QUIET on they are for coefficients with only zeros nearby, and from SIDE on for a band's
# side information. OUTSIDE marks a place that holds no coefficient.
QUIET, SIDE, CONTEXTS, OUTSIDE = 112, 144, 150, 255
TOKENS = 24
MAX_MAGNITUDE = 2**26
# Large magnitudes lose their lowest bits to become tokens, whose mean is then from 2 to 4.
RAW_BITS = np.array([max((c - UNIT) // PER_OCTAVE - 2, 0) * (c < QUIET) for c in range(CONTEXTS)])

# Index k stands for 2k half steps in an even state, and for 2k − sign k in an odd one. The parity
# of k picks the next state. Exact integers have a third set of probabilities.
NEXT_STATE = np.array([[0, 2], [7, 5], [1, 3], [6, 4], [2, 0], [5, 7], [3, 1], [4, 6]])
EXACT = 2
# Probabilities are in units of 2^−ODDS_BITS, and restoring points in 1/SHIFT_UNITS of a step.
ODDS_BITS = 30
SHIFT_UNITS = 128
# Indices from this one on share a restoring point.
LAST_SHIFT = 3

# The squared error, in steps, that the encoder accepts to save one bit. Decoders do not need it.
ERROR_PER_BIT = 0.1

Weights = dict[str, NDArray[Any]]


@functools.cache
def shipped_weights() -> Weights:
    """Return the networks, the starting probabilities and the restoring points."""
    return prepared(safetensors.numpy.load_file(WEIGHTS))


def prepared(stored: Weights) -> Weights:
    """Return stored integers in the types that the kernels take.

    `odds[quantiser, context, t]` is the probability that a token which is at least t is larger.
    """
    weights: Weights = {name: array.astype(np.float32) for name, array in stored.items()}
    odds = stored["odds"].astype(np.int32)
    # A probability follows about the last 64 of its rarer outcome.
    rarer = np.minimum(odds, 2**16 - odds)
    paces = np.clip(23 - np.frexp(rarer)[1], 8, 14).astype(np.uint8)
    paces[:, SIDE:] = 3
    shifts = stored["shifts"] / SHIFT_UNITS
    return weights | {"odds": odds << ODDS_BITS - 16, "paces": paces, "shifts": shifts}
