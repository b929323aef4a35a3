import itertools

import numpy as np
import pytest
import torch
from oracles import LATTICES, assert_close, fitting_size, lattice_points

import torchsubband as tsb
from torchsubband import functional

_DRAWS = np.random.default_rng(0)
_RANDOM = [_DRAWS.integers(-3, 4, (n, n)) for n in [1, 2, 3] * 8] + [
    np.eye(4, k=1, dtype=int) + 2 * np.eye(4, k=-3, dtype=int)
]
MATRICES = LATTICES + [m.tolist() for m in _RANDOM if 0.5 < abs(np.linalg.det(m)) < 17]
every_matrix = pytest.mark.parametrize("matrix", MATRICES, ids=str)


def is_whole(values):
    return np.allclose(values, np.round(values))


@every_matrix
def test_cosets_are_distinct_and_start_at_zero(matrix):
    lattice = tsb.Lattice(matrix)
    d, cosets = lattice.matrix.numpy(), lattice.cosets.numpy()
    assert len(cosets) == lattice.bands == round(abs(np.linalg.det(d))) and not cosets[0].any()
    assert not any(
        is_whole(np.linalg.solve(d, a - b)) for a, b in itertools.combinations(cosets, 2)
    )


@every_matrix
def test_alias_frequencies_are_the_characters_that_are_one_on_the_lattice(matrix):
    lattice = tsb.Lattice(matrix)
    omega = lattice.alias_frequencies.numpy()
    assert is_whole(omega @ lattice.matrix.numpy() / 2) and not omega[0].any()
    assert omega.min() > -1 and omega.max() <= 1
    table = np.exp(1j * np.pi * omega @ lattice.cosets.numpy().T)
    assert np.allclose(table @ table.conj().T, lattice.bands * np.eye(lattice.bands))


@every_matrix
def test_hermite_form(matrix):
    lattice = tsb.Lattice(matrix)
    d, form = lattice.matrix.numpy(), lattice.hermite().numpy()
    assert is_whole(np.linalg.solve(d, form)) and is_whole(np.linalg.solve(form, d))
    assert (form == np.triu(form)).all() and form.min() >= 0
    assert (np.triu(form, 1) < np.diag(form)[:, None]).all()


@every_matrix
def test_dilation_and_isotropy_follow_the_eigenvalues(matrix):
    lattice = tsb.Lattice(matrix)
    moduli = abs(np.linalg.eigvals(lattice.matrix.numpy()))
    assert lattice.is_dilation == (moduli.min() > 1 + 1e-6)
    assert lattice.is_isotropic == (np.ptp(moduli) < 1e-6)


def test_integer_work_is_exact_beyond_float64():
    lattice = tsb.Lattice([[10**9 + 1, 10**9], [10**9, 10**9 - 1]])
    assert lattice.bands == 1 and lattice.hermite().tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("name", ["quincunx", "hexagonal", "fco", "bcc"])
def test_sites_are_the_lattice_points_in_raster_order(name, level):
    lattice = tsb.Lattice(name)
    power = np.linalg.matrix_power(lattice.matrix.numpy(), level)
    size = fitting_size(power)
    assert_close(lattice.sites(size, level).flatten(0, -2), lattice_points(power, size), 0)


@every_matrix
def test_resampling_follows_its_formulas(matrix):
    lattice = tsb.Lattice(matrix)
    size = fitting_size(lattice.rows, 3)
    x, points = torch.randn(2, *size), lattice_points(lattice.rows, size)
    y = functional.to_polyphase(x, lattice)
    for k, coset in enumerate(lattice.cosets.numpy()):
        assert torch.equal(y[:, k].flatten(1), x[:, *((points - coset) % size).T])
    assert torch.equal(functional.from_polyphase(y, lattice), x)
    assert torch.equal(functional.downsample(x, lattice), y[:, 0])
    kept = torch.zeros_like(x)
    kept[:, *points.T] = x[:, *points.T]
    assert torch.equal(functional.upsample(y[:, 0], lattice), kept)


def test_resampling_pads_restores_and_differentiates():
    x = torch.randn(5, 3, dtype=torch.float64, requires_grad=True)
    y = functional.to_polyphase(x, "hexagonal")
    assert torch.equal(functional.from_polyphase(y, "hexagonal", x.shape), x)
    assert torch.autograd.gradcheck(lambda x: functional.downsample(x, "quincunx"), x)
    assert torch.autograd.gradcheck(lambda y: functional.upsample(y[:4], "quincunx"), x)


@pytest.mark.parametrize(
    ("lattice", "message"),
    [
        ([[1, 2], [2, 4]], "singular"),
        (0, "singular"),
        ([[1.5, 0], [0, 2]], "must be integers"),
        (float("nan"), "must be integers"),
        ([[1, 2, 3], [4, 5, 6]], "square"),
        ([], "at least 1"),
        ("quincux", "did you mean 'quincunx'"),
        (None, "a name, an integer or a matrix"),
    ],
)
def test_bad_lattices_are_named(lattice, message):
    with pytest.raises(ValueError, match=message):
        tsb.Lattice(lattice)
