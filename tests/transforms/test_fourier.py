import numpy as np
import pytest
import pywt
import torch
from oracles import LATTICES, assert_close, fitting_size, randomize

import torchsubband as tsb
from torchsubband.engine import operators


def assert_same_as_pyramid(bank, mode, size):
    fourier, pyramid = (kind(bank, 2, mode=mode) for kind in (tsb.FourierPyramid, tsb.Pyramid))
    x = torch.randn(2, *size[: pyramid.ndim], dtype=torch.float64)
    assert_close(fourier(x).pack(), pyramid(x).pack(), 1e-10)
    other = pyramid(x).map(torch.randn_like)
    assert_close(fourier.inverse(other), pyramid.inverse(other), 1e-10)
    assert_close(fourier.adjoint(other), pyramid.adjoint(other), 1e-10)


@pytest.mark.parametrize("mode", ["periodization", "symmetric"])
@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_equals_the_pyramid_on_every_lattice(lattice, mode):
    assert_same_as_pyramid(randomize(tsb.OrthogonalBank(lattice, 2)), mode, (11, 6, 3))


@pytest.mark.parametrize("mode", [*pywt.Modes.modes, "mirror"])
@pytest.mark.parametrize("size", [(1, 2, 2), (13, 2, 8)], ids=str)
def test_equals_the_pyramid_in_every_mode(mode, size):
    assert_same_as_pyramid(tsb.SeparableBank("bior2.2", None, "bior3.1"), mode, size)


@pytest.mark.parametrize("kind", [tsb.FourierPyramid, tsb.Undecimated, tsb.OrientedBank])
def test_rounding_is_refused_and_not_ignored(kind):
    with pytest.raises(ValueError, match="integer=False"):
        kind(tsb.LiftingBank("quincunx", integer=True))


def test_a_mirror_between_lifting_steps_is_refused():
    with pytest.raises(ValueError, match="use Pyramid"):
        tsb.FourierPyramid(tsb.LiftingBank("quincunx"), mode="mirror")(torch.zeros(8, 8))


def test_no_filtering_happens_in_the_signal_domain(monkeypatch):
    monkeypatch.delattr(operators, "analysis")
    monkeypatch.delattr(operators, "synthesis")
    pyramid, x = tsb.FourierPyramid("db2", 2, ndim=2), torch.randn(8, 8, dtype=torch.float64)
    assert_close(pyramid.inverse(pyramid(x)), x)


def through_parallel_bank(x, analysis, synthesis, lattices):
    """Return each channel's samples, and the sum of their syntheses."""
    bands, total = [], 0
    for h, g, lattice in zip(analysis, synthesis, lattices, strict=True):
        y = torch.fft.ifftn(torch.fft.fftn(x) * h).real
        bands.append(tsb.functional.downsample(y, lattice))
        expanded = tsb.functional.upsample(bands[-1], lattice)
        total = total + torch.fft.ifftn(torch.fft.fftn(expanded) * g).real
    return torch.cat([band.flatten() for band in bands]), total


@pytest.mark.parametrize(
    ("bank", "tolerance"),
    [("db2", 5e-14), ("db3", 5e-14), ("bior4.4", 1e-11), ("quincunx", 5e-14), ("fco", 5e-14)],
)
def test_the_parallel_bank_gives_the_same_coefficients_with_no_delay(bank, tolerance):
    is_wavelet = bank in pywt.wavelist()
    bank = tsb.load(bank) if is_wavelet else randomize(tsb.OrthogonalBank(bank, 3))
    pyramid = tsb.FourierPyramid(bank, 4)
    size = fitting_size(pyramid.lattices()[0].rows, 256 if is_wavelet else 8)
    x = torch.randn(size, dtype=torch.float64)
    responses = pyramid.responses(size), pyramid.responses(size, side="synthesis")
    bands, total = through_parallel_bank(x, *responses, pyramid.lattices())
    assert_close(bands, tsb.Pyramid(bank, 4)(x).pack(), 1e-14)
    assert_close(total, x, tolerance)


def causal_channels(low, high, size, levels):
    """Return the products F(z)F(z²)…G(z^(2^j)) of causal filters, from coarse to fine."""
    low, high, bins = np.fft.fft(low, size), np.fft.fft(high, size), np.arange(size)
    product, channels = 1, []
    for j in range(levels):
        channels.append(product * high[2**j * bins % size])
        product = product * low[2**j * bins % size]
    return torch.tensor(np.array([product, *channels[::-1]]))


def test_the_responses_are_the_causal_products_without_their_delays():
    pyramid, filters = tsb.FourierPyramid("db3", 4, ndim=1), pywt.Wavelet("db3").filter_bank
    analysis, synthesis = pyramid.responses(256), pyramid.responses(256, side="synthesis")
    factors = torch.tensor([16, 16, 8, 4, 2]).double().unsqueeze(1)
    causal = causal_channels(*filters[:2], 256, 4), causal_channels(*filters[2:], 256, 4)
    advance = torch.exp(2j * torch.pi * torch.arange(256).double() * 5 * (factors - 1) / 256)
    assert_close(analysis * synthesis, causal[0] * causal[1] * advance, 1e-11)
    assert_close(synthesis, analysis.conj())
    assert_close((analysis.abs().square() / factors).sum(0), torch.ones(256))
    # The causal channels are delayed by different amounts, so no one shift repairs their sum.
    x = torch.randn(256, dtype=torch.float64)
    total = through_parallel_bank(x, *causal, pyramid.lattices())[1]
    assert min((total.roll(n) - x).norm() for n in range(256)) > 0.9 * x.norm()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"size": (8, 8)}, "1 entries"), ({"size": 0}, "at least 1"), ({"size": 2**40}, "limit")],
)
def test_a_bad_size_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tsb.FourierPyramid("haar", 2, ndim=1).responses(**arguments)
