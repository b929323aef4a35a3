import itertools

import numpy as np
import pytest
from torchsubband_training import context_model

import torchsubband as tsb
from torchsubband.apps.codec import contexts, geometry, model
from torchsubband.apps.codec.kernels import trellis
from torchsubband.apps.codec.kernels.network import Network
from torchsubband.apps.codec.kernels.symbols import Coder

WEIGHTS = model.shipped_weights()


def code(coder, indices, where, exact=False):
    """Code one pass whose signs have no cues, and return the restored values."""
    count = len(indices)
    known, restored = np.zeros(3 * count, np.int16), np.zeros(count)
    cues, trust = np.zeros((contexts.CUES, 2), np.intp), np.zeros((2, contexts.CUES), np.int64)
    coder.indices(indices, where, exact, known, (count, 2 * count), cues, trust, restored)
    return restored


def test_any_integer_survives_any_context():
    rng = np.random.default_rng(0)
    values = (rng.choice([-1, 0, 1], 4000) * 2 ** rng.uniform(0, 25.9, 4000)).astype(np.int32)
    where, writer = rng.integers(model.SIDE, size=4000, dtype=np.uint8), Coder(WEIGHTS)
    code(writer, values, where, exact=True)
    reader = Coder(WEIGHTS, writer.payload())
    assert code(reader, 0 * values, where, exact=True).tolist() == values.tolist()
    assert reader.checksum(0) == writer.checksum(0)


def test_the_coder_learns_the_entropy():
    values = (np.random.default_rng(0).random(200_000) < 0.1).astype(np.int32)
    writer, p = Coder(WEIGHTS), values.mean()
    code(writer, values, np.full(len(values), model.UNIT, np.uint8), exact=True)
    bits = len(values) * (p - p * np.log2(p) - (1 - p) * np.log2(1 - p))
    assert 8 * writer.size == pytest.approx(bits, rel=0.015)


def test_a_prefix_gives_only_right_symbols():
    values, writer = np.random.default_rng(0).integers(2**20, size=30).tolist(), Coder(WEIGHTS)
    for value in values:
        writer.number(value, 20)
    for length in range(70):
        reader, found = Coder(WEIGHTS, writer.payload()[:length]), []
        with pytest.raises(EOFError):
            while True:
                found.append(reader.number(0, 20))
        assert found == values[: len(found)]
        assert len(found) >= 8 * length // 20 - 2


def test_the_trellis_finds_the_nearest_path():
    def error(indices):
        state, total = 0, 0.0
        for index, value in zip(indices, wanted, strict=True):
            total += (value - index + state % 2 * np.sign(index) / 2) ** 2
            state = model.NEXT_STATE[state, index % 2]
        return total

    rng, where = np.random.default_rng(0), np.full(5, model.UNIT, np.uint8)
    for _ in range(3):
        wanted = rng.choice([-1, 1], 5) * rng.uniform(1, 4, 5)
        found = trellis.quantize(wanted, where, WEIGHTS["odds"], 0 * WEIGHTS["shifts"], 0.0)
        choices = [range(round(value) - 1, round(value) + 2) for value in wanted]
        assert error(found) == pytest.approx(min(map(error, itertools.product(*choices))))


def test_the_trellis_gains_on_rounding():
    """Eight states gain over 1 dB, of the 1.53 dB that any quantiser can."""
    wanted = np.random.default_rng(0).uniform(-100, 100, 50_000)
    where, coder = (
        np.full(len(wanted), 70, np.uint8),
        Coder(WEIGHTS | {"shifts": 0 * WEIGHTS["shifts"]}),
    )
    restored = code(coder, trellis.quantize(wanted, where, coder.odds, coder.shifts, 0.0), where)
    assert 1 < -10 * np.log10(12 * np.mean((restored - wanted) ** 2)) < 1.53


def test_float32_holds_every_sum_of_the_network():
    for layer, largest in enumerate([16 * 24, model.MAX_ACTIVATION, model.MAX_ACTIVATION]):
        weight, bias = (WEIGHTS[f"{name}{layer}"].astype(np.int64) for name in ("weight", "bias"))
        assert (largest * np.abs(weight).sum(-1) + np.abs(bias)).max() < 2**24


def test_contexts_against_direct_sums():
    """The kernel, the trainer's copy of it in float64, and sums over a plain array all agree."""
    centres = geometry.measure([tsb.load("haar", ndim=2)] * 2).centres
    coarse, fine = geometry.find_neighbours(centres, 0, singly=True)
    level = contexts.Level(3, (37, 41), fine, contexts.Level(3, (19, 21), coarse, None))
    rng, network = np.random.default_rng(0), Network(WEIGHTS)
    values = rng.integers(-99, 99, (3, 3, 37, 41)) * (rng.random((3, 3, 37, 41)) < 0.05)
    for channel, band in itertools.product(range(3), repeat=2):
        level.known[level.plane(channel, band)] = level.split(values[channel, band], np.int16)
    known, seen = level.known.ravel(), np.zeros((41, 45))
    rows, columns = (level.split(each, int)[:, level.run] for each in np.mgrid[:37, :41])
    for phase, each in level.passes(2, 2, exact=False):
        found = np.empty(rows.shape[1], np.uint8)
        network.predict(each.network, known, each.terms, each.constants, each.local, 120, found)
        inside = np.flatnonzero(found != model.OUTSIDE)
        inputs, found = context_model.features(known, each, inside), found[inside]
        asked = inputs[:, : each.local].any(1)
        assert 0 < asked.mean() < 1 and (found[~asked] >= 120).all()
        assert (found[asked] == context_model.predict(WEIGHTS, each.network, inputs[asked])).all()
        y, x = rows[phase, inside], columns[phase, inside]
        windows = np.lib.stride_tricks.sliding_window_view(seen, (5, 5))[y, x].sum((1, 2))
        np.testing.assert_allclose((2 ** (inputs[:, :5] / 16) - 1).sum(1), windows, rtol=0.15)
        np.testing.assert_allclose(
            2 ** (inputs[:, 11] / 16) - 1, abs(values[0, 2, y, x]), rtol=0.15
        )
        seen[y + 2, x + 2] = abs(values[2, 2, y, x])
    assert (seen[2:-2, 2:-2] == abs(values[2, 2])).all()
