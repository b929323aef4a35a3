import itertools
import math

import numpy as np
import pytest
import torch
from oracles import assert_close

from torchsubband import design


def tap(filters, *n):
    return filters.taps[(0, *np.subtract(n, filters.origin))].item()


def assert_halfband(filters):
    omega = torch.rand(20, filters.ndim, dtype=torch.float64)
    assert_close(filters.response(omega) + filters.response(omega + 1), torch.ones(1, 20) + 0j)


def triangle_energy(filters, edge=0.3):
    """Integrate A² over ω₁ + ω₂ ≥ (1 + edge)·π, along ω₂ first."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    first = edge + (1 - edge) * (nodes[:, None] + 1) / 2
    second = 1 - (first - edge) * (nodes + 1) / 2
    values = filters.response(np.stack(np.broadcast_arrays(first, second), -1))[0].real.numpy()
    return np.pi**2 * (1 - edge) / 4 * weights @ (values**2 * (first - edge)) @ weights


def grid_stopband(filters, slope, transition):
    omega = (np.moveaxis(np.indices((256, 256)), 0, -1) + 0.5) / 256
    inside = (omega[..., 0] + slope * omega[..., 1]) / (1 + slope) >= 0.5 + transition
    waves = [np.cos(np.pi * np.outer(omega[0, :, 1], np.arange(n) - n // 2)) for n in filters.shape]
    return (waves[0] @ filters.taps[0].numpy() @ waves[1].T)[inside]


@pytest.mark.parametrize(
    ("ndim", "orders", "counts"),
    [
        (1, [2, 2, 4, 4, 6, 6, 8], [3, 3, 5, 5, 7, 7, 9]),
        (2, [2, 4, 6, 8, 10], [5, 13, 25, 41, 61]),
        (3, [4, 6, 10, 12], [15, 63, 173, 365]),
    ],
)
def test_the_flat_designs(ndim, orders, counts, order_of):
    for degree, (order, count) in enumerate(zip(orders, counts, strict=True), 1):
        filters = design.bernstein_halfband((degree,) * ndim)
        assert_halfband(filters)
        assert (order_of(filters), filters.taps.count_nonzero()) == (order, count)


@pytest.mark.parametrize(
    ("degrees", "denominator", "numerators"),
    [
        ((3,), 32, {(1,): 9, (3,): -1}),
        ((5,), 512, {(1,): 150, (3,): -25, (5,): 3}),
        ((1, 1), 8, {(1, 0): 1}),
        ((2, 2), 64, {(1, 0): 10, (2, 1): -1}),
        ((3, 3), 1024, {(1, 0): 174, (2, 1): -27, (3, 0): 2, (3, 2): 3}),
        ((1, 1, 1), 32, {(1, 0, 0): 4, (1, 1, 1): -1}),
        ((2, 2, 2), 512, {(1, 0, 0): 68, (1, 1, 1): -16, (2, 1, 0): -2, (2, 2, 1): 1}),
    ],
)
def test_the_taps_are_exact_fractions(degrees, denominator, numerators):
    filters = design.bernstein_halfband(degrees)
    for n in itertools.product(*[range(-degree, degree + 1) for degree in degrees]):
        key = tuple(sorted(map(abs, n), reverse=True))
        assert tap(filters, *n) == (numerators.get(key, 0) / denominator if any(n) else 0.5)


def test_unequal_degrees_give_a_rectangular_support(order_of):
    filters = design.bernstein_halfband((2, 3))
    quadrant = [[512, 162, 0, -2], [176, 0, -24, 0], [0, -21, 0, 5]]
    assert filters.shape == (5, 7) and (1024 * filters.taps[0, 2:, 3:]).tolist() == quadrant
    assert (grid_stopband(filters, 1, 0.15) ** 2).mean() == pytest.approx(7.70e-3, abs=5e-6)
    for degrees in [(1, 2), (2, 3), (2, 4), (3, 4), (5, 3)]:
        assert order_of(design.bernstein_halfband(degrees)) == 2 * min(degrees)


@pytest.mark.parametrize(
    ("degree", "order", "alpha", "energies", "nearest"),
    [
        (
            3,
            2,
            [0.099022424701, -0.377207876507],
            [1.1667002812e-2, 9.6132040342e-4],
            0.187050315824,
        ),
        (
            4,
            4,
            [0.074607212911, -0.344997509084],
            [5.1118991807e-3, 3.8681785645e-4],
            0.189299286435,
        ),
    ],
)
def test_the_least_squares_alpha(degree, order, alpha, energies, nearest, order_of):
    found = design.bernstein_alpha(degree, order)
    assert_close(found, np.array(alpha), 1e-11)
    flat, best = (design.bernstein_halfband((degree, degree), alpha=a) for a in (None, found))
    assert [triangle_energy(flat), triangle_energy(best)] == pytest.approx(energies, rel=1e-9)
    assert tap(best, 1, 0) == pytest.approx(nearest, abs=1e-11) and order_of(best) == order


def test_alpha_follows_the_definition():
    alpha, omega = [0.3, -0.7], torch.rand(9, 2, dtype=torch.float64)
    by_diagonal = [1, 1, 1 - alpha[0], 1 - alpha[1], 0.5, alpha[1], alpha[0], 0, 0]
    x = (np.pi * omega / 2).sin() ** 2
    terms = [math.comb(4, i) * x**i * (1 - x) ** (4 - i) for i in range(5)]
    expected = sum(
        by_diagonal[i + j] * terms[i][:, 0] * terms[j][:, 1] for i, j in np.ndindex(5, 5)
    )
    assert_close(design.bernstein_halfband((4, 4), alpha=alpha).response(omega)[0].real, expected)


@pytest.mark.parametrize(("degrees", "order"), [((5,), 4), ((3, 3), 4), ((2, 2, 2), 4)])
def test_each_alpha_costs_two_orders_in_any_dimension(degrees, order, order_of):
    alpha = torch.tensor([0.2], dtype=torch.float64, requires_grad=True)
    filters = design.bernstein_halfband(degrees, alpha=alpha)
    assert_halfband(filters)
    assert order_of(filters) == order and filters.taps.requires_grad


@pytest.mark.parametrize(
    ("shape", "slope", "transition", "order", "energy", "peak", "nearest"),
    [
        ((5, 7), 1, 0.15, 4, 1.200326653e-3, 0.290940, [0.144080152120, 0.234395837607]),
        ((9, 15), 3, 0.1, 4, 4.600194791e-5, 0.054300, [0.066091826921, 0.297461205003]),
        ((9, 15), 3, 0.1, 6, 6.333452706e-5, 0.073176, [0.065861003753, 0.297181262019]),
    ],
)
def test_constrained_least_squares(
    shape, slope, transition, order, energy, peak, nearest, order_of
):
    filters = design.least_squares_halfband(shape, zeros=order, slope=slope, edge=0.5 + transition)
    assert_halfband(filters)
    assert filters.shape == shape and order_of(filters) == order
    stopband = grid_stopband(filters, slope, transition)
    assert (stopband**2).mean() == pytest.approx(energy, rel=1e-9)
    assert abs(stopband).max() == pytest.approx(peak, abs=1e-6)
    assert [tap(filters, 1, 0), tap(filters, 0, 1)] == pytest.approx(nearest, abs=1e-11)


def test_the_corners_of_the_passbands():
    hexagon = design.least_squares_halfband((9, 15), slope=3)
    assert_close(hexagon.response([[1, 0], [0, 1]])[0].real, [0.9988, 0.0012], 5e-5)
    crowded = design.least_squares_halfband((5, 7), zeros=6, edge=0.65)
    assert_close(crowded.response([1, 0])[0].real, 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.bernstein_halfband(0), "at least 1"),
        (lambda: design.bernstein_halfband((30,) * 6), "over the limit"),
        (lambda: design.bernstein_halfband((2, 2), alpha=[0.1, 0.2]), "at most 1"),
        (lambda: design.bernstein_halfband((2, 3), alpha=[0.1]), "equal degrees"),
        (lambda: design.bernstein_alpha(3, 3), "even order"),
        (lambda: design.bernstein_alpha(3, 8), "at most 6"),
        (lambda: design.bernstein_alpha(3, 2, edge=2), "edge must be"),
        (lambda: design.least_squares_halfband((4, 7)), "odd sides"),
        (lambda: design.least_squares_halfband((5, 7), zeros=8), "lower the order"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
