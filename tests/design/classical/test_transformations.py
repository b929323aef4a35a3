import math

import numpy as np
import pytest
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband import design

LATTICES = {1: 2, 2: "quincunx", 3: "fco"}
# The two lowpass filters over √2, in rising powers of cos ω.
POLYNOMIALS = {
    "bior2.2": ([1, 0.5, -0.5], [0.5, 0.5]),
    "bior4.4": (
        [0.812893066116, 0.634912947543, -0.740873184689, -0.134912947543, 0.427980118573],
        [0.615087052457, 0.865087052457, -0.115087052457, -0.365087052457],
    ),
}
BINOMIAL_PAIR = tsb.Filters([[1, 4, 6, 4, 1], [1 / 16, 4 / 16, 1 / 16, 0, 0]], 0)


def determinant_terms(filters):
    """Count the terms of H₀(z)·H₁(−z) − H₁(z)·H₀(−z), of which PR allows one."""
    negated = tsb.Filters(filters.taps * (-1.0) ** filters.positions.sum(-1), filters.origin)
    products = filters.convolve(negated).taps
    return int(((products[1] - products[2]).abs() > 1e-12).sum())


@pytest.mark.parametrize(
    ("name", "ndim", "counts", "order", "centre", "exponents"),
    [
        ("bior2.2", 1, (5, 3), 2, 1.060660171780, (0.440765, 1.5)),
        ("bior2.2", 2, (13, 5), 2, 1.237436867076, (-0.337030, 1.577645)),
        ("bior2.2", 3, (25, 7), 2, 1.296362432175, None),
        ("bior4.4", 1, (9, 7), 4, 0.852698679009, (1.409968, 2.122644)),
        ("bior4.4", 2, (41, 25), 4, 0.972780197305, (0.758687, 1.764928)),
        ("bior4.4", 3, (129, 63), 4, 1.017010531793, None),
    ],
)
def test_the_mcclellan_transformation(name, ndim, counts, order, centre, exponents, order_of):
    bank = design.mcclellan(name, LATTICES[ndim])
    sides = bank.analysis_filters(), bank.synthesis_filters()
    omega = torch.rand(10, ndim, dtype=torch.float64)
    x = (math.pi * omega).cos().mean(-1).numpy()
    for side, count, polynomial in zip(sides, counts, POLYNOMIALS[name], strict=True):
        assert side.taps[0].count_nonzero() == count and order_of(side) == order
        expected = math.sqrt(2) * np.polynomial.polynomial.polyval(x, polynomial)
        assert_close(side.response(omega)[0], expected + 0j, 1e-11)
    assert sides[0].taps[0].max().item() == pytest.approx(centre, abs=2e-12)
    signal = torch.randn((6,) * ndim, dtype=torch.float64)
    assert_close(bank.inverse(bank(signal)), signal, 1e-11)
    for side, exponent in zip(("analysis", "synthesis"), exponents or (), strict=False):
        assert tsb.metrics.sobolev_exponent(bank, side=side) == pytest.approx(exponent, abs=1e-6)


def test_both_quincunx_matrices_give_the_same_smoothness():
    bank = design.mcclellan("bior4.4", [[1, 1], [-1, 1]])
    assert tsb.metrics.sobolev_exponent(bank) == pytest.approx(0.758687, abs=1e-6)


def test_the_dissertations_example_as_corrected(order_of):
    filters = design.mcclellan(BINOMIAL_PAIR, "quincunx")
    lowpass = np.pad([[20, 8, 1], [8, 2, 0], [1, 0, 0]], (2, 0), "reflect")
    assert_close(4 * filters.taps[0], lowpass)
    assert_close(32 * filters.taps[1, :3, 1:4], [[0, 1, 0], [1, 8, 1], [0, 1, 0]])
    assert order_of(filters) == 4 and determinant_terms(filters) == 1


def test_another_kernel_keeps_pr_and_multiplies_the_order(order_of):
    kernel = 2 * design.bernstein_halfband((2, 2)).taps[0]
    kernel[2, 2] = 0
    bank = design.mcclellan("bior2.2", "quincunx", kernel=kernel)
    assert bank.perfect_reconstruction and order_of(bank.analysis_filters()) == 4


def test_a_nearly_pr_bank_stays_marked():
    assert not design.mcclellan(design.qmf(9), "quincunx").perfect_reconstruction


def test_separable_polyphase_keeps_the_order_on_quincunx_and_loses_pr(order_of):
    filters = design.separable_polyphase(BINOMIAL_PAIR, "quincunx")
    assert_close(filters.taps[0], np.pad([[36, 16, 1], [16, 6, 0], [1, 0, 0]], (2, 0), "reflect"))
    assert order_of(filters) == 4
    assert order_of(design.separable_polyphase(BINOMIAL_PAIR, "fco")) == 1
    assert determinant_terms(BINOMIAL_PAIR) == 1 and determinant_terms(filters) == 5
    wavelet = design.separable_polyphase("db2", "quincunx")
    assert order_of(wavelet) == 2 and determinant_terms(wavelet) == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.mcclellan("db2", "quincunx"), "symmetric filters of odd length"),
        (lambda: design.mcclellan("bior2.2", (2, 2)), "even coordinate sum"),
        (lambda: design.mcclellan(design.three_band_qmf(), "quincunx"), "two-channel"),
        (lambda: design.mcclellan("bior2.2", "quincunx", kernel=np.ones((3, 3))), "odd coordinate"),
        (lambda: design.separable_polyphase("db2", "hexagonal"), "2 bands"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
