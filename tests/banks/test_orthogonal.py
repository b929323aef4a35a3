import math

import numpy as np
import pytest
import pywt
import torch
from oracles import LATTICES, assert_close, direct_pyramid, fitting_size, randomize

import torchsubband as tsb

ORTHOGONAL = [name for family in ("db", "sym", "coif") for name in pywt.wavelist(family)]


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_random_angles_give_an_orthogonal_transform(lattice, regular):
    bank = randomize(tsb.OrthogonalBank(lattice, stages=3, regular=regular))
    x = torch.randn(fitting_size(bank.lattice.rows, 9), dtype=torch.float64)
    y = bank(x)
    assert_close(y.flatten(1), direct_pyramid(x, [bank])[0])
    assert_close(bank.inverse(y), x)
    assert_close(y.square().sum() / x.square().sum(), 1.0)
    assert_close(bank.inverse(bank(x.float())), x, 1e-5)


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_a_regular_bank_keeps_dc_in_band_zero(lattice):
    bank = randomize(tsb.OrthogonalBank(lattice, stages=4))
    expected = np.eye(bank.lattice.bands)[0] * math.sqrt(bank.lattice.bands)
    assert_close(bank.analysis_filters().taps.flatten(1).sum(1), expected)


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_a_new_bank_is_a_lowpass_split_and_every_angle_has_a_gradient(lattice):
    bank = tsb.OrthogonalBank(lattice, stages=4)
    near_dc = torch.full((1, bank.lattice.ndim), 0.1 / bank.lattice.bands)
    power = bank.analysis_filters().response(near_dc).abs().square()
    assert power[0] > 0.95 * bank.lattice.bands
    bank.analysis_filters().taps.pow(4).sum().backward()
    assert bank.angles.grad.abs().amax(1).min() > 1e-4


@pytest.mark.parametrize("name", ORTHOGONAL)
def test_from_filter_reproduces_both_filters(name):
    wavelet = pywt.Wavelet(name)
    bank = tsb.OrthogonalBank.from_filter(wavelet.dec_lo)
    assert bank.regular and bank.angles.dtype == torch.float64
    expected = np.array([wavelet.dec_lo, wavelet.dec_hi])
    assert_close(bank.analysis_filters().taps, expected, 1e-10 if "sym" in name else 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_from_filter_does_not_depend_on_the_last_bit_of_a_long_filter(seed):
    h = np.array(pywt.Wavelet("coif17").dec_lo)
    h *= 1 + 1e-16 * np.random.default_rng(seed).normal(size=len(h))
    assert_close(tsb.OrthogonalBank.from_filter(h).analysis_filters().taps[0], h, 1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_from_filter_recovers_random_cascades(seed):
    source = randomize(tsb.OrthogonalBank(2, stages=1 + seed, regular=False), seed=seed)
    h = source.analysis_filters().taps[0]
    assert_close(tsb.OrthogonalBank.from_filter(h).analysis_filters().taps[0], h, 1e-10)


def test_from_filter_takes_zero_padding():
    h = np.pad(pywt.Wavelet("db2").dec_lo, (3, 1))
    assert_close(tsb.OrthogonalBank.from_filter(h).analysis_filters().taps[0], h)


def test_signs_and_delays_change_the_filters_and_are_saved():
    plain = tsb.OrthogonalBank(3, stages=2)
    flipped = tsb.OrthogonalBank(3, stages=2, signs=(1, -1, 1))
    assert_close(flipped.analysis_filters().taps[1], -plain.analysis_filters().taps[1])
    undelayed = tsb.OrthogonalBank(3, stages=2, delays=0)
    assert not undelayed.analysis_filters().taps[:, 3:].any()
    plain.load_state_dict(undelayed.state_dict())
    assert_close(plain.analysis_filters().taps, undelayed.analysis_filters().taps, 0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tsb.OrthogonalBank(1), "at least 2 bands"),
        (lambda: tsb.OrthogonalBank(2, stages=-1), "stages must be at least 0"),
        (lambda: tsb.OrthogonalBank(2, stages=2, axes=[0]), "one axis for each"),
        (lambda: tsb.OrthogonalBank(2, axes=[1]), "axes must be at most 0"),
        (lambda: tsb.OrthogonalBank(2, signs=[1, 2]), "signs must be 2 values"),
        (lambda: tsb.OrthogonalBank(2, signs=[-1, 1]), "regular=True"),
        (lambda: tsb.OrthogonalBank(2, regular="no"), "True or False"),
        (lambda: tsb.OrthogonalBank.from_filter([0.5] * 4), "not orthogonal"),
        (lambda: tsb.OrthogonalBank.from_filter([math.nan, 1]), "not orthogonal"),
        (lambda: tsb.OrthogonalBank.from_filter([0, 1, 0]), "even length"),
        (lambda: tsb.OrthogonalBank.from_filter([1, 0], regular=True), "regular=False"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
