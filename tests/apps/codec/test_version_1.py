"""The parts of the reader of format version 1. test_format.py decodes its stored files."""

import constriction
import numpy as np
import pytest

import torchsubband as tsb
from torchsubband.apps.codec import geometry
from torchsubband.apps.codec.version1 import coder, contexts, model


def test_constriction_takes_our_frequencies_as_they_are():
    rows = coder.frequencies(np.random.default_rng(0).integers(0, 10**6, (20, 24)))
    family = constriction.stream.model.Categorical(perfect=False)
    for row in rows:
        for symbol, stop in enumerate((row.astype(np.int64) + 1).cumsum()[:-1].tolist()):
            for point, expected in ((stop - 1, symbol), (stop, symbol + 1)):
                words = np.array([point << 8, 0], np.uint32)
                assert constriction.stream.queue.RangeDecoder(words).decode(family, row[None]) == [
                    expected
                ]


def test_a_prefix_gives_only_right_symbols():
    values = np.random.default_rng(0).integers(2**15, size=30, dtype=np.int32)
    writer = constriction.stream.queue.RangeEncoder()
    writer.encode(values, constriction.stream.model.Uniform(2**15))
    payload = writer.get_compressed().astype(">u4").tobytes()
    for length in range(55):
        reader, found = coder.Reader(payload[:length], whole=False), []
        with pytest.raises(EOFError):
            while True:
                found.append(reader.number(15))
        assert found == values[: len(found)].tolist()
        assert len(found) >= 8 * length // 15 - 1


def test_network_equals_python_integers():
    weights = model.shipped_weights()
    features = np.random.default_rng(0).integers(0, 320, (contexts.FEATURES, 50), np.int32)
    x, bound = features.astype(object), np.full(contexts.FEATURES, 320)
    for i in range(3):
        weight, bias = (weights[f"{name}{i}"][2].astype(object) for name in ("weight", "bias"))
        x = np.maximum((weight @ x + bias[:, None]) // 256, 0)
        largest = np.abs(weights[f"weight{i}"]).max(0) @ bound + np.abs(weights[f"bias{i}"]).max(0)
        assert largest.max() < 2**31
        bound = largest // 256 + 1
    assert model.predict(weights, 2, features).tolist() == np.minimum(x[0] // 16, 127).tolist()


def test_neighbour_sums_against_a_direct_sum():
    centres = geometry.measure([tsb.load("haar", ndim=2)]).centres
    level = contexts.Level(1, (5, 6), geometry.find_neighbours(centres, 0, singly=False)[0])
    group = contexts.Group(level, None, 0, slice(0, 1))
    values, known = np.random.default_rng(0).integers(-9, 9, (1, 5, 6), np.int32), np.zeros((9, 10))
    for phase, (row, column) in enumerate(contexts.PHASES):
        sums = group._around(phase).sum(0)[0]
        for y in range(row, 5, 2):
            for x in range(column, 6, 2):
                assert sums[y // 2, x // 2] == known[y : y + 5, x : x + 5].sum()
        group.store(phase, values[:, row::2, column::2])
        known[2:-2, 2:-2][row::2, column::2] = abs(values[0, row::2, column::2])
