import itertools

import numpy as np
import pytest
import torch
from oracles import LATTICES, assert_close, lattice_points

import torchsubband as tsb
from torchsubband.design import enumerate_lattices, is_admissible, self_aliasing_frequencies


@pytest.mark.parametrize(
    ("bands", "ndim", "count"),
    [(1, 3, 1), (5, 1, 1), (2, 2, 3), (3, 2, 4), (4, 2, 7), (6, 2, 12), (2, 3, 7), (4, 3, 35)],
)
def test_each_lattice_is_listed_once_in_hermite_form(bands, ndim, count):
    found = enumerate_lattices(bands, ndim)
    points = {lattice_points(each.rows, (bands,) * ndim).tobytes() for each in found}
    assert len(found) == len(points) == count
    assert all(each.bands == bands and torch.equal(each.matrix, each.hermite()) for each in found)


def test_the_worked_example_of_the_thesis_is_listed():
    reduced = tsb.Lattice([[1, 5, 3], [0, 2, 2], [2, 4, 4]]).hermite()
    assert reduced.tolist() == [[2, 1, 1], [0, 2, 0], [0, 0, 2]]
    assert tsb.Lattice(reduced) in enumerate_lattices(8, 3)


@pytest.mark.parametrize(
    "lattice", ["quincunx", [[1, 1], [-1, 1]], [[1, 1, 0], [1, 0, 1], [0, 1, 1]]]
)
def test_the_dissertations_self_aliasing_frequencies(lattice):
    corners = list(itertools.product([-0.5, 0.5], repeat=tsb.Lattice(lattice).ndim))
    assert_close(self_aliasing_frequencies(lattice), corners)


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_self_aliasing_frequencies_match_a_search(lattice):
    found = tsb.Lattice(lattice)
    m = found.bands
    k = np.array(list(itertools.product(range(1 - m, m + 1), repeat=found.ndim)))
    # exp(jω·n) and exp(−jω·n) agree on the lattice, but not everywhere.
    chosen = (k @ np.array(found.rows) % m == 0).all(axis=1) & (k % m != 0).any(axis=1)
    assert_close(self_aliasing_frequencies(lattice), k[chosen] / m)


@pytest.mark.parametrize(
    ("passband", "lattice", "expected"),
    [
        (lambda w: w.abs() <= 0.5, 2, True),
        (lambda w: w.abs() <= 0.501, 2, False),
        (lambda w: (w.abs() - 0.5).abs() <= 1 / 6, 3, True),
        (lambda w: (w.abs() - 0.6).abs() <= 1 / 6, 3, False),
        (lambda w: w.abs().sum(-1) <= 1, "quincunx", True),
        (lambda w: w.abs().sum(-1) <= 1.05, "quincunx", False),
        (lambda w: w[..., 0].abs() <= w[..., 1].abs(), "quincunx", True),
        (lambda w: w[..., 0] * w[..., 1] >= 0, "quincunx", False),
        (lambda w: w[..., 0] * w[..., 1] >= 0, (2, 1), True),
        (lambda w: w.abs().sum(-1) <= 1.5, "fco", True),
        (lambda w: w.norm(dim=-1) <= 0.95, "fco", False),
    ],
)
def test_passbands_given_as_functions(passband, lattice, expected):
    resolution = {1: None, 2: 100, 3: 24}[tsb.Lattice(lattice).ndim]
    assert is_admissible(passband, lattice, resolution=resolution) is expected


@pytest.mark.parametrize("lattice", ["quincunx", "hexagonal", (2, 2), [[2, 1], [-1, 2]]], ids=str)
def test_a_mask_is_admissible_if_sampling_keeps_its_waves_independent(lattice):
    sites, seen = lattice_points(tsb.Lattice(lattice).rows, (20, 40)), set()
    for _ in range(12):
        mask = torch.rand(20, 40) < 0.025
        waves = np.exp(2j * np.pi * (mask.nonzero().numpy() / [20, 40]) @ sites.T)
        expected = bool(np.linalg.matrix_rank(waves, tol=1e-6) == len(waves))
        assert is_admissible(mask, lattice) is expected
        seen.add(expected)
    assert seen == {False, True}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: enumerate_lattices(0, 2), "at least 1"),
        (lambda: enumerate_lattices(4096, 8), "fewer bands"),
        (lambda: is_admissible(torch.ones(4), 2), "boolean"),
        (lambda: is_admissible(torch.ones(5) > 0, 2), "multiples"),
        (lambda: is_admissible(lambda w: w > 0, "quincunx", resolution=8), "must map"),
        (lambda: is_admissible(lambda w: w > 0, "fco", resolution=4096), "lower the resolution"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
