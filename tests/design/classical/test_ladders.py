import math

import numpy as np
import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb
from torchsubband import design

ROOT = math.sqrt(2)


def flat(*degrees):
    return design.bernstein_halfband(degrees)


def highpass_tap(bank, *n):
    """Return a tap of the highpass over √2, counted from its centre on the other coset."""
    taps = bank.analysis_filters().periodize((32,) * len(n))[1]
    return taps[(*n[:-1], n[-1] - 1)].item() / ROOT


def extent(taps):
    points = (taps.abs() > 1e-13).nonzero()
    return tuple((points.amax(0) - points.amin(0) + 1).tolist())


def assert_reconstructs(bank, size, tolerance=1e-13):
    x = torch.rand(size, dtype=torch.float64)
    assert_close(bank.inverse(bank(x)), x, tolerance)


@pytest.mark.parametrize(
    ("first", "second"),
    [((3,), (1,)), ((1, 1), (1, 1)), ((2, 3), (1, 1)), ((1, 1), (3, 3)), ((1, 1, 1), (1, 1, 1))],
    ids=str,
)
def test_the_ladder_has_the_filters_of_the_formula(first, second, order_of):
    a, b = flat(*first), flat(*second)
    bank, omega = design.ladder_bank(a, b), torch.rand(8, len(first), dtype=torch.float64)
    lowpass = a.response(omega)[0]
    highpass = (1 - (2 * b.response(omega)[0] - 1) * lowpass) * (1j * math.pi * omega[:, -1]).exp()
    analysis = bank.analysis_filters()
    assert_close(analysis.response(omega), ROOT * torch.stack([lowpass, highpass]))
    assert order_of(analysis, 1, np.zeros(len(first))) == min(order_of(a), order_of(b))
    assert extent(analysis.taps[1]) == tuple(2 * (np.add(first, second)) + 1)
    assert_reconstructs(bank, (12,) * len(first), 2e-15)
    swapped = design.ladder_bank(a, b, swap=True).synthesis_filters()
    assert_close(swapped.response(omega).abs(), analysis.response(omega).abs())


@pytest.mark.parametrize(
    "taps",
    [
        {(0,): 3 / 4, (1,): -1 / 4, (2,): -1 / 8},
        {(0, 0): 7 / 8, (1, 0): -1 / 8, (1, 1): -1 / 16, (2, 0): -1 / 32},
        {(0, 0, 0): 51 / 64},
    ],
)
def test_the_highpass_of_degree_one(taps):
    for n, value in taps.items():
        assert highpass_tap(design.ladder_bank(flat(*[1] * len(n))), *n) == pytest.approx(value)


@pytest.mark.parametrize(
    ("degrees", "exponents"),
    [
        ((1, 1), (1.577645, -0.337030)),
        ((2, 2), (2.447923, 0.341393)),
        ((2, 3), (2.826787, 0.692977)),
    ],
)
def test_the_sobolev_exponents(degrees, exponents):
    bank = design.ladder_bank(flat(*degrees))
    found = [tsb.metrics.sobolev_exponent(bank, side=side) for side in ("analysis", "synthesis")]
    assert found == pytest.approx(exponents, abs=1e-6)


@pytest.mark.parametrize("order", [4, 6])
def test_the_hexagonal_passband_makes_a_bank(order, order_of):
    bank = design.ladder_bank(design.least_squares_halfband((9, 15), zeros=order, slope=3))
    filters = bank.analysis_filters()
    assert extent(filters.taps[1]) == (17, 29) and order_of(filters, 1, np.zeros(2)) == order
    assert_reconstructs(bank, (12, 12))


def test_a_ladder_keeps_pr_and_its_zeros_when_its_taps_move(order_of):
    bank = randomize(design.ladder_bank(flat(2, 2)), 0.05)
    assert order_of(bank.analysis_filters()) == order_of(bank.synthesis_filters()) == 4
    assert_reconstructs(bank, (6, 8))


def test_four_dimensions_get_a_dilation():
    bank = design.ladder_bank(flat(1, 1, 1, 1))
    assert torch.equal(bank.lattice.matrix.matrix_power(4), 2 * torch.eye(4).long())
    assert_reconstructs(bank, (2, 4, 2, 4))


@pytest.mark.parametrize(
    ("lattice", "b", "t", "centre"), [("quincunx", 4, 32, -28), ("fco", 6, 72, -66)]
)
def test_the_three_five_pair(lattice, b, t, centre):
    bank = design.three_five_bank(lattice)
    rest = (0,) * (bank.lattice.ndim - 2)
    lowpass = bank.analysis_filters().periodize((8,) * bank.lattice.ndim)[0] * ROOT * b
    assert_close(lowpass[:2, :2, *rest], [[b, 1], [1, 0]])
    highpass = [-t * highpass_tap(bank, *n, *rest) for n in [(0, 0), (0, 1), (2, 0), (1, -1)]]
    assert highpass == pytest.approx([centre, b, 1, 2]) and bank.zeros == (2, 2)


def test_the_three_five_pair_with_any_weights():
    a, e, omega = np.array([1, -0.5, 2]), np.array([0.3, 1, 0.2]), np.array([0.2, 0.7, -0.4])
    u, v = 2 * np.cos(np.pi * omega) @ a, 2 * np.cos(np.pi * omega) @ e
    b, t = 2 * a.sum(), 8 * a.sum() * e.sum()
    bank = design.three_five_bank("fco", lowpass_weights=a, highpass_weights=e)
    expected = np.array([(b + u) / (2 * b), (v + (u * v - t) / b) * b / t])
    assert_close(bank.analysis_filters().response(omega).abs(), ROOT * abs(expected))


@pytest.mark.parametrize(
    ("lattice", "degree", "orders"),
    [
        ("hexagonal", 3, {(0, 1): 4, (1, 0.5): 6, (1, -0.5): 6}),
        ("bcc", 1, {(1, 1, 0): 2, (1, 0, 1): 4, (0, 1, 1): 4}),
    ],
)
def test_four_channels(lattice, degree, orders, order_of):
    bank = design.four_channel_bank(lattice, degree)
    filters = bank.analysis_filters()
    assert {u: order_of(filters, 0, np.array(u)) for u in orders} == orders
    polyphase = filters.polyphase(lattice).response(torch.rand(5, filters.ndim))
    # With gains of 1 in place of √2 in each split, the determinant is 1/16.
    assert_close((polyphase.T.reshape(5, 4, 4) / 2).det().abs(), np.full(5, 1 / 16))
    pyramid, x = tsb.Pyramid(bank, 2), torch.randn((8,) * filters.ndim, dtype=torch.float64)
    assert_close(pyramid.inverse(pyramid(x)), x)


@pytest.mark.parametrize(
    ("lattice", "moduli", "power"), [("hexagonal", [1.562, 2.562], 2), ("bcc", [1, 2, 2], 3)]
)
def test_four_channels_iterate_a_better_matrix_than_the_product(lattice, moduli, power):
    bank = design.four_channel_bank(lattice, 1)
    product = (bank.first.lattice.matrix @ bank.second.lattice.matrix).numpy()
    assert_close(np.sort(abs(np.linalg.eigvals(product))), moduli, 5e-4)
    assert torch.equal(bank.lattice.matrix.matrix_power(power), 4 * torch.eye(power).long())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.ladder_bank([1, 2, 1]), "half-band"),
        (lambda: design.ladder_bank([-0.25, 0.5, -0.25]), "half-band lowpass"),
        (lambda: design.ladder_bank(flat(1), flat(1, 1)), "must agree"),
        (lambda: design.ladder_bank(flat(1, 1), lattice=(2, 1)), "even coordinate sum"),
        (lambda: design.three_five_bank("quincunx", lowpass_weights=[1, -1]), "non-zero sum"),
        (lambda: design.four_channel_bank("fco"), "hexagonal"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
