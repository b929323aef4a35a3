import numpy as np
import pytest
import pywt
import torch
from oracles import LATTICES, randomize

import torchsubband as tsb
from torchsubband.metrics import frame_bounds, reconstruction_error, zero_order


def fixed(lattice, lowpass):
    """Return a bank that is good only for its lowpass."""
    taps = np.stack([lowpass] * tsb.Lattice(lattice).bands)
    return tsb.FIRBank(lattice, tsb.Filters(taps, (0,) * lowpass.ndim), approximate=True)


@pytest.mark.parametrize("name", ["haar", "db2", "db10", "db38", "sym8", "sym20", "coif5"])
def test_orders_are_those_of_pywavelets(name):
    assert zero_order(name) == pywt.Wavelet(name).vanishing_moments_psi


@pytest.mark.parametrize("n", [14, 15, 16, 17])
def test_a_long_coiflet_is_only_near_a_filter_with_more_zeros(n):
    assert zero_order(f"coif{n}") == 2 * n
    assert zero_order(f"coif{n}", tolerance=1e-7) > 2 * n


def test_each_side_has_its_own_order():
    assert (zero_order("bior3.5"), zero_order("bior3.5", side="synthesis")) == (5, 3)


@pytest.mark.parametrize("bands", [2, 3, 8])
@pytest.mark.parametrize("order", [1, 2, 5])
def test_powers_of_the_box_vanish_at_every_alias(bands, order):
    assert zero_order(fixed(bands, np.polynomial.polynomial.polypow([1] * bands, order))) == order


def test_every_alias_and_every_mixed_derivative_counts():
    assert zero_order(fixed(4, np.array([1.0, 2, 1]))) == 0
    assert zero_order(fixed((2, 2), np.outer([1.0, 3, 3, 1], [1, 2, 1]))) == 2
    assert zero_order(fixed("quincunx", np.outer([1.0, 3, 3, 1], [1, 2, 1]))) == 5
    assert zero_order(tsb.SeparableBank("db3", None, "db2")) == 2


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_a_random_cascade_has_just_its_structural_zero(lattice):
    for regular in (True, False):
        bank = randomize(tsb.OrthogonalBank(lattice, regular=regular))
        assert zero_order(bank) == regular
        assert reconstruction_error(bank) < 1e-13
        assert frame_bounds(bank) == pytest.approx((1, 1), abs=1e-12)


def test_the_tolerance_follows_the_parameters_precision():
    bank = tsb.load("db4", trainable=True).float()
    assert (zero_order(bank), zero_order(bank, tolerance=1e-12)) == (4, 1)


def test_reconstruction_error_sees_gain_and_delay():
    haar = tsb.load("haar")
    h, g = haar.analysis_filters(), haar.synthesis_filters()
    louder = tsb.FIRBank(2, h, tsb.Filters(1.25 * g.taps, g.origin), approximate=True)
    later = tsb.FIRBank(2, h, tsb.Filters(g.taps, g.origin[0] + 1), approximate=True)
    assert reconstruction_error(louder) == pytest.approx(0.25)
    assert reconstruction_error(tsb.Pyramid([haar, later])) == pytest.approx(2)


@pytest.mark.parametrize("name", ["bior2.2", "bior3.1", "bior4.4"])
def test_frame_bounds_are_the_extreme_singular_values(name):
    gains = torch.linalg.svdvals(tsb.load(name)(torch.eye(256).double()).flatten(1)) ** 2
    low, high = frame_bounds(name)
    assert (low, high) == pytest.approx((gains.min().item(), gains.max().item()), rel=1e-3)
    assert frame_bounds(name, side="synthesis") == pytest.approx((1 / high, 1 / low))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="unknown side 'both'"):
        zero_order("db2", side="both")
    bank = tsb.OrthogonalBank(2)
    bank.angles.data[0] = torch.nan
    with pytest.raises(ValueError, match="NaN"):
        zero_order(bank)
    assert np.isnan(reconstruction_error(bank))
