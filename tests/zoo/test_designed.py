"""The banks designed without data reach their figures, measured from the shipped taps."""

import numpy as np
import pytest
import torch

import torchsubband as tsb
from torchsubband import metrics


def spreads(bank):
    """Return the standard deviations of the lowpass's energy along its principal axes."""
    filters = bank.analysis_filters()
    points, energy = filters.positions.flatten(0, -2).numpy(), filters.taps[0].flatten() ** 2
    return np.linalg.eigvalsh(np.cov(points.T, aweights=energy, bias=True)) ** 0.5


def load(name, *, orthogonal=True):
    bank = tsb.load(name)
    assert metrics.reconstruction_error(bank) < 1e-12
    assert not orthogonal or metrics.frame_bounds(bank) == pytest.approx((1, 1), abs=1e-12)
    return bank


@pytest.mark.parametrize(
    ("taps", "zeros", "edge", "least"),
    [
        (8, 1, 0.7, 5.979708e-4),
        (12, 2, 0.65, 2.884188e-4),
        (16, 2, 0.6, 4.936862e-4),
        (20, 4, 0.6, 1.692863e-4),
        (32, 3, 0.6, 2.546049e-6),
    ],
)
def test_selective(taps, zeros, edge, least):
    bank = load(f"selective-{taps}")
    assert (bank.analysis_filters().shape, metrics.zero_order(bank)) == ((taps,), zeros)
    assert abs(10 * np.log10(metrics.stopband_energy(bank, edge) / least)) < 0.01


@pytest.mark.parametrize(("taps", "exponent"), [(8, 1.82), (12, 2.65), (16, 3.48), (20, 4.32)])
def test_smooth(taps, exponent):
    bank = load(f"smooth-{taps}")
    assert bank.analysis_filters().shape == (taps,)
    assert metrics.sobolev_exponent(bank) >= exponent


@pytest.mark.parametrize(
    ("name", "gain"),
    [
        ("genlot-8x32", 9.464),
        ("orthogonal-8x32", 9.544),
        ("glbt-8x16", 9.622),
        ("glbt-8x32", 9.741),
        ("glbt-16x32", 9.961),
    ],
)
def test_lapped_transforms(name, gain):
    bank = load(name, orthogonal=not name.startswith("glbt"))
    taps = bank.analysis_filters().taps
    assert name.endswith("-{}x{}".format(*taps.shape))
    assert metrics.coding_gain(bank) >= gain - 0.01
    assert name.startswith("orthogonal") or torch.allclose(taps.abs(), taps.flip(1).abs())
    assert taps[0].sum() > 20 * taps[1:].sum(1).abs().max()
    assert taps[0].sum() == pytest.approx(len(taps) ** 0.5, rel=0.01)
    assert taps[1:].norm(dim=1).max() < 1.2 * taps[1:].norm(dim=1).min()
    assert (torch.fft.rfft(taps, 512).abs().argmax(1).diff() > 0).all()


def test_quincunx_smooth():
    bank = load("quincunx-smooth")
    assert bank.analysis_filters().taps[0].count_nonzero() <= 48
    assert metrics.zero_order(bank) >= 3 and metrics.sobolev_exponent(bank) >= 1.7
    assert spreads(bank).min() > 0.5 * spreads(bank).max()


def test_quincunx_gain():
    bank = load("quincunx-gain", orthogonal=False)
    assert min(metrics.zero_order(bank), metrics.zero_order(bank, side="synthesis")) >= 2
    assert metrics.coding_gain(bank, model="isotropic", levels=6) >= 12.30


def test_fco_smooth():
    bank = load("fco-smooth")
    assert bank.lattice == tsb.Lattice("fco") and metrics.zero_order(bank) == 3
    assert spreads(bank).min() > 0.3 * spreads(bank).max()


@pytest.mark.parametrize(
    ("cycles", "band"), [((0, 0), 0), ((0, 26), 1), ((22, 13), 2), ((22, -13), 3)]
)
def test_hexagonal_bands_each_select_a_grating(cycles, band):
    i, j = torch.meshgrid(*[torch.arange(64.0).double()] * 2, indexing="ij")
    grating = torch.cos(2 * torch.pi * (cycles[0] * i + cycles[1] * j) / 64)
    energy = load("hexagonal-oriented")(grating).square().flatten(1).sum(1)
    assert energy[band] > 0.9 * energy.sum()
