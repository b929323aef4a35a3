import numpy as np
import pytest
import torch
from oracles import randomize

import torchsubband as tsb
from torchsubband.metrics import stopband_attenuation, stopband_energy


def powers(bank, frequencies):
    return bank.analysis_filters().response(frequencies).detach().abs().numpy() ** 2


def midpoints(count, ndim):
    steps = (2 * np.arange(count) + 1) / count - 1
    return np.stack(np.meshgrid(*[steps] * ndim, indexing="ij"), -1)


@pytest.mark.parametrize(
    ("name", "edge", "energy", "attenuation"),
    [
        ("db4", 0.7, 2.89e-3, 14.32),
        ("db6", 0.65, 3.69e-3, 12.88),
        ("db8", 0.6, 7.83e-3, 9.74),
        ("db16", 0.6, 1.65e-3, 14.24),
    ],
)
def test_daubechies_figures(name, edge, energy, attenuation):
    assert stopband_energy(name, edge) == pytest.approx(energy, abs=5e-6)
    assert stopband_attenuation(name, edge) == pytest.approx(attenuation, abs=5e-3)


def hexagon(f):
    slanted = abs(f[..., 0]) + abs(f[..., 1]) / 2
    return (abs(f[..., 1]) > 0.6) | (slanted > 0.75)


@pytest.mark.parametrize(
    ("lattice", "edge", "outside", "count"),
    [
        (8, None, lambda f: abs(f[..., 0]) > 0.15, 4000),
        ((2, 4), 0.3, lambda f: (abs(f[..., 0]) > 0.6) | (abs(f[..., 1]) > 0.3), 200),
        ("quincunx", 0.7, lambda f: abs(f).sum(-1) > 1.4, 401),
        ("hexagonal", None, hexagon, 400),
        ("fco", None, lambda f: abs(f).sum(-1) > 1.8, 50),
    ],
    ids=["8", "2x4", "quincunx", "hexagonal", "fco"],
)
def test_default_regions_against_quadrature(lattice, edge, outside, count):
    bank = randomize(tsb.OrthogonalBank(lattice, stages=3), 0.3)
    grid = midpoints(count, bank.lattice.ndim)
    leak = powers(bank, grid)[0] * outside(grid)
    assert stopband_energy(bank, edge) == pytest.approx(leak.mean(), rel=1e-2)
    assert stopband_energy(bank, mask=outside) == pytest.approx(leak.mean(), rel=3e-2)
    expected = -10 * np.log10(leak.max() / bank.lattice.bands)
    assert stopband_attenuation(bank, edge) == pytest.approx(expected, abs=0.1)


def test_a_tensor_mask_weights_the_dft_bins_of_each_band():
    bank, mask = randomize(tsb.OrthogonalBank("quincunx")), torch.rand(2, 6, 9).double()
    bins = np.stack(np.meshgrid(2 * np.fft.fftfreq(6), 2 * np.fft.fftfreq(9), indexing="ij"), -1)
    weighted = powers(bank, bins) * mask.numpy()
    assert stopband_energy(bank, mask=mask) == pytest.approx(weighted.mean())
    assert stopband_energy(bank, mask=mask[0]) == pytest.approx(weighted[0].mean())
    assert stopband_attenuation(bank, mask=mask) == pytest.approx(10 * np.log10(2 / weighted.max()))


def test_masks_and_centers_agree_with_the_edge_in_one_dimension():
    expected = pytest.approx(stopband_energy("db4", 0.7), rel=1e-3)
    assert stopband_energy("db4", mask=lambda f: f.abs() > 0.7) == expected
    assert stopband_energy("db4", 0.7, centers=[[0], [1]]) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edge": 1.9}, "fraction of π"),
        ({"edge": "0.6"}, "must be a number"),
        ({"edge": 0.6, "mask": torch.ones(4, 4)}, "give it alone"),
        ({"mask": torch.ones(4)}, "2 frequency axes"),
        ({"mask": torch.ones(3, 4, 4)}, "axis of 2 bands"),
        ({"mask": -torch.ones(4, 4)}, "not negative"),
        ({"mask": torch.zeros(4, 4)}, "empty"),
        ({"mask": lambda f: f.abs()}, "mask must return"),
        ({"centers": [[0, 0]]}, "each of the 2 bands"),
    ],
)
def test_bad_regions_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        stopband_energy(tsb.OrthogonalBank("quincunx"), **options)
