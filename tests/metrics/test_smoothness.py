import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband.metrics import scaling_function, sobolev_exponent, wavelets

ROTATING = [[1, 1], [-1, 1]]


def cascade(lattice, degrees):
    return tsb.design.rotation_cascade(lattice, np.radians(degrees))


@pytest.mark.parametrize(
    ("name", "side", "exponent"),
    [
        ("haar", "analysis", 0.5),
        ("db2", "analysis", 1),
        ("db3", "analysis", 1.415037499),
        ("db4", "synthesis", 1.775565266),
        ("bior2.2", "analysis", 0.440765),
        ("bior2.2", "synthesis", 1.5),
        ("bior4.4", "analysis", 1.409968),
        ("bior4.4", "synthesis", 2.122644),
    ],
)
def test_known_exponents_in_one_dimension(name, side, exponent):
    assert sobolev_exponent(name, side=side) == pytest.approx(exponent, abs=1e-6)


@pytest.mark.parametrize(
    ("lattice", "degrees", "exponent"),
    [
        ("quincunx", (15, 60, -120), 0.838879),
        ("quincunx", (15, 0, -60), 1),
        (ROTATING, (15, 60, -120), 0.588316),
        (ROTATING, (15, 0, -60), 0.324298),
        ("fco", (15, 75, -15, -120), 0.669511),
        ("fco", (15, -15, 75, -120), 0.402136),
    ],
)
def test_known_exponents_on_other_lattices(lattice, degrees, exponent):
    assert sobolev_exponent(cascade(lattice, degrees)) == pytest.approx(exponent, abs=1e-6)


def test_a_product_is_as_smooth_as_its_rougher_factor():
    bank = tsb.SeparableBank("db3", "db4")
    merged = tsb.FIRBank(bank.lattice, bank.analysis_filters())
    assert sobolev_exponent(bank) == pytest.approx(1.415037499)
    assert sobolev_exponent(merged) == pytest.approx(1.415037499)


def test_a_quadratic_spline_of_three_bands():
    taps = np.stack([np.polynomial.polynomial.polypow([1, 1, 1], 3)] * 3)
    bank = tsb.FIRBank(3, tsb.Filters(taps, 0), approximate=True)
    assert sobolev_exponent(bank) == pytest.approx(2.5)


def test_unequal_eigenvalues_are_refused():
    with pytest.raises(ValueError, match="same modulus"):
        sobolev_exponent(tsb.OrthogonalBank((2, 3)))


def test_iteration_equals_pywavelets():
    phi, psi, _ = pywt.Wavelet("db3").wavefun(level=5)
    points, values = scaling_function("db3", 5)
    assert_close(points.diff(dim=0), torch.full((len(values) - 1, 1), 2**-5))
    assert_close(values, phi[1 : len(values) + 1])
    assert_close(wavelets("db3", 5)[1][0], psi[1 : len(values) + 1])


@pytest.mark.parametrize("lattice", [3, "quincunx", ROTATING, "hexagonal", "fco"], ids=str)
def test_iterates_are_orthonormal_and_add_up_to_one(lattice):
    bank = tsb.OrthogonalBank(lattice, stages=2)
    points, phi = scaling_function(bank, 3)
    functions = torch.cat([phi[None], wavelets(bank, 3)[1]]).flatten(1)
    assert_close(functions @ functions.T / len(functions) ** 3, torch.eye(len(functions)))
    at_integers = ((points - points.round()).abs() < 1e-9).all(-1)
    assert_close(phi[at_integers].sum(), 1.0)


def test_the_analysis_side_is_the_dual():
    x, phi = scaling_function("bior2.2", 4)
    y, dual = scaling_function("bior2.2", 4, side="analysis")
    meet = (x - y.T).abs() < 1e-9
    assert_close(phi @ meet.double() @ dual / 16, 1.0)


def test_too_many_iterations_are_refused():
    with pytest.raises(ValueError, match="40 iterations would hold"):
        scaling_function("db2", 40)
