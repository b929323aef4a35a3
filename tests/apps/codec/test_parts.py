import numpy as np
import pytest
import skimage.data
import torch

import torchsubband as tsb
from torchsubband.apps.codec import baseline, geometry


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


@pytest.mark.parametrize("name", ["photo", "photo-2", "haar"])
def test_neighbours_survive_float_noise(name):
    module = tsb.load(name, ndim=2)
    centres = geometry.measure(module.level_banks() if name != "haar" else [module]).centres
    offset, rng = geometry.safest_offset(centres), np.random.default_rng(0)
    noisy = [level + rng.uniform(-1e-4, 1e-4, level.shape) for level in centres]
    found = [geometry.find_neighbours(each, offset, singly=True) for each in (centres, noisy)]
    np.testing.assert_equal(*([vars(level) for level in levels] for levels in found))
