import constriction
import numpy as np
import pytest
import skimage.data
import torch

import torchsubband as tsb
from torchsubband.apps.codec import baseline, coder, contexts, geometry, model


@pytest.mark.parametrize(
    ("mode", "rate", "threshold", "rms", "psnr", "psnr_one_step"),
    [
        ("mirror", 1.0, 30.23, 4.223, 35.62, 36.23),
        ("mirror", 0.5, 72.37, 6.809, 31.47, 31.74),
        ("periodization", 1.0, 32.46, 4.365, 35.33, 35.90),
        ("periodization", 0.5, 79.84, 6.962, 31.28, 31.46),
    ],
)
def test_simoncellis_coder(mode, rate, threshold, rms, psnr, psnr_one_step):
    x = torch.from_numpy(skimage.data.camera()).double()
    pyramid = tsb.Pyramid(tsb.design.qmf(9), 4, mode=mode, ndim=2)
    results = [baseline.code(x, pyramid, rate, one_step=one) for one in (False, True)]
    errors = np.array([(result.decoded - x).square().mean().sqrt() for result in results])
    assert results[0].threshold == pytest.approx(threshold, abs=0.01)
    assert [result.rate for result in results] == pytest.approx([rate, rate], abs=1e-4)
    assert errors[0] == pytest.approx(rms, abs=0.002)
    assert 20 * np.log10(255 / errors) == pytest.approx([psnr, psnr_one_step], abs=0.01)


def test_allocation_starves_weak_bands():
    rates, threshold = baseline.allocate(np.array([64.0, 16.0, 1.0]), np.full(3, 1 / 3), 1.0)
    assert (*rates, threshold) == pytest.approx((2, 1, 0, 4), rel=1e-6)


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
    values, writer = np.random.default_rng(0).integers(2**20, size=30).tolist(), coder.Writer()
    for value in values:
        writer.number(value, 20)
    for length in range(70):
        reader, found = coder.Reader(writer.payload()[:length], whole=False), []
        with pytest.raises(EOFError):
            while True:
                found.append(reader.number(0, 20))
        assert found == values[: len(found)]
        assert len(found) >= 8 * length // 20 - 1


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
    level = contexts.Level(1, (5, 6), geometry.find_neighbours(centres, 0)[0])
    group = contexts.Group(level, None, 0, slice(0, 1))
    values, known = np.random.default_rng(0).integers(-9, 9, (1, 5, 6), np.int32), np.zeros((9, 10))
    for phase, (row, column) in enumerate(contexts.PHASES):
        sums = group._around(phase).sum(0)[0]
        for y in range(row, 5, 2):
            for x in range(column, 6, 2):
                assert sums[y // 2, x // 2] == known[y : y + 5, x : x + 5].sum()
        group.store(phase, values[:, row::2, column::2])
        known[2:-2, 2:-2][row::2, column::2] = abs(values[0, row::2, column::2])


@pytest.mark.parametrize("bank", [tsb.load("bior4.4", ndim=2), tsb.LiftingBank("quincunx")])
def test_norms_are_those_of_impulses(bank):
    pyramid = tsb.Pyramid(bank, 3)
    c = pyramid(torch.zeros(128, 128, dtype=torch.float64))
    norms = geometry.measure(pyramid.level_banks()).norms
    for norm, band in [
        (norms[0][0], c.low),
        *((norms[2 - j][1], c.details[j][0]) for j in range(3)),
    ]:
        band = band.detach()
        band[3, 3] = 1
        assert pyramid.inverse(c).norm().item() == pytest.approx(norm, rel=1e-6)
        band[3, 3] = 0


@pytest.mark.parametrize("name", ["photo", "haar"])
def test_neighbours_survive_float_noise(name):
    module = tsb.load(name, ndim=2)
    centres = geometry.measure(module.level_banks() if name == "photo" else [module]).centres
    offset, rng = geometry.safest_offset(centres), np.random.default_rng(0)
    noisy = [level + rng.uniform(-1e-4, 1e-4, level.shape) for level in centres]
    np.testing.assert_equal(*(geometry.find_neighbours(each, offset) for each in (centres, noisy)))
