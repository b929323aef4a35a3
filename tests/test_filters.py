import numpy as np
import pytest
import scipy.signal
import torch
from oracles import assert_close, lattice_points, periodic_filter

import torchsubband as tsb

OMEGA = np.random.default_rng(0).uniform(-1, 1, (7, 2))


def random_filters(*shape, origin=(-1, 2)):
    return tsb.Filters(torch.randn(shape, dtype=torch.float64), origin)


def test_response_and_spectrum_equal_scipy():
    filters = random_filters(1, 9, origin=-3)
    omega, expected = scipy.signal.freqz(filters.taps[0].numpy(), worN=6, whole=True)
    expected = expected * np.exp(3j * omega)
    assert_close(filters.response(omega / np.pi)[0], expected)
    assert_close(filters.spectrum([6])[0], expected)


def test_the_algebra_holds_in_frequency():
    f, g, d = random_filters(2, 3, 4), random_filters(3, 2, 2, origin=(0, -5)), [[2, 1], [0, -2]]
    assert_close(f.reversed().response(OMEGA), f.response(OMEGA).conj())
    assert_close(f.upsample(d).response(OMEGA), f.response(OMEGA @ np.array(d)))
    products = f.upsample(d).response(OMEGA)[:, None] * g.response(OMEGA)
    assert_close(f.upsample(d).convolve(g).response(OMEGA), products.flatten(0, 1))
    a, b = random_filters(2, 3, origin=1), random_filters(3, 4, origin=-2)
    products = a.response(OMEGA[:, 0])[:, None] * b.response(OMEGA[:, 1])
    assert_close(a.outer(b).response(OMEGA), products.flatten(0, 1))


def test_the_polyphase_components_add_up():
    f, lattice = random_filters(2, 5, 4), tsb.Lattice("hexagonal")
    components = f.polyphase(lattice).response(OMEGA @ lattice.matrix.numpy()).unflatten(0, (2, 4))
    delays = torch.from_numpy(np.exp(-1j * np.pi * lattice.cosets.numpy() @ OMEGA.T))
    assert_close((components * delays).sum(1), f.response(OMEGA))


@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_analyze_is_the_direct_sum_and_synthesize_its_transpose(backend):
    f, x = random_filters(3, 4, 3), torch.randn(6, 8, dtype=torch.float64)
    with tsb.backend(backend):
        y = tsb.functional.analyze(x, f, "quincunx")
        other = torch.randn_like(y)
        back = tsb.functional.synthesize(other, f.reversed(), "quincunx")
    sites = lattice_points([[1, 1], [1, -1]], x.shape)
    assert_close(y.flatten(1), periodic_filter(x.numpy(), f)[:, *sites.T])
    assert_close((y * other).sum(), (x * back).sum())


@pytest.mark.parametrize(
    ("taps", "origin", "message"),
    [
        ([1, 2], 0, "shape"),
        ([[1, 2]], (0, 0), "shape"),
        ([[1j]], 0, "real"),
        ([[1]], 0.5, "integer"),
    ],
)
def test_bad_filters_are_named(taps, origin, message):
    with pytest.raises(ValueError, match=message):
        tsb.Filters(taps, origin)


@pytest.mark.parametrize("lattice", [2, "quincunx"])
def test_partners_align_filters_whose_boxes_differ(lattice):
    bank = tsb.LiftingBank(lattice)
    h, g = bank.analysis_filters(), bank.synthesis_filters()
    x = torch.randn([13] * h.ndim, dtype=torch.float64)
    y = tsb.functional.analyze(x, h, lattice, mode="symmetric", partner=g)
    back = tsb.functional.synthesize(y, g, lattice, shape=x.shape, mode="symmetric", partner=h)
    assert torch.allclose(back, x)
