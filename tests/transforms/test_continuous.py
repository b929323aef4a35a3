"""`ContinuousWavelet`: its values, its exact inverse, and what it learns."""

import copy

import numpy as np
import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb


def test_a_cosine_has_the_known_coefficients():
    n = torch.arange(256, dtype=torch.float64)
    near, tuned = tsb.ContinuousWavelet([12, 16])(torch.cos(torch.pi * n / 8)).details[0]
    assert_close(tuned, 2 * torch.exp(1j * torch.pi * n / 8), 1e-9)
    assert_close(near.abs(), np.full(256, 0.6866), 1e-4)


def test_it_correlates_with_the_morlet_wavelet():
    x, scale, bandwidth, center = torch.randn(201, dtype=torch.float64), 9.3, 2.0, 1.2
    t = (np.arange(201) - 100) / scale
    wavelet = np.exp(-(t**2) / bandwidth + 2j * np.pi * center * t) / np.sqrt(np.pi * bandwidth)
    c = tsb.ContinuousWavelet([scale], bandwidth=bandwidth, center=center)(x)
    assert_close(c.details[0][0, 100], x.numpy() @ wavelet.conj() / np.sqrt(scale), 1e-9)


@pytest.mark.parametrize("size", [1, 2, 63, 64])
def test_inverse_and_adjoint_hold_for_any_parameters(size):
    cwt = randomize(tsb.ContinuousWavelet([0.5, 3, 3, 40], trainable=True, dim=1), 2.0)
    x = torch.randn(2, size, 3, dtype=torch.float64)
    c = cwt(x)
    assert c.details[0].shape == (2, 4, size, 3)
    assert_close(cwt.inverse(c), x)
    assert_close(cwt.inverse(c.unpack(c.pack())), x)
    probe = c.map(torch.randn_like)
    assert_close((c.pack() * probe.pack().conj()).real.sum(), (x * cwt.adjoint(probe)).sum(), 1e-10)
    assert_close(cwt.inverse(cwt(x.float())), x, 1e-5)
    assert cwt.inverse(cwt(x.half())).dtype == torch.float16


def test_a_constant_stays_in_the_residual():
    c = tsb.ContinuousWavelet([2, 50], center=0.2)(torch.ones(40, dtype=torch.float64))
    assert_close(c.low, np.ones(40))
    assert c.details[0].abs().max() < 1e-12


def test_a_scale_learns_the_frequency_of_a_tone():
    cwt, x = (
        tsb.ContinuousWavelet([12.0], trainable=True),
        torch.cos(torch.arange(256) * np.pi / 8),
    )
    optimizer = torch.optim.Adam(cwt.parameters(), lr=0.01)
    for _ in range(60):
        optimizer.zero_grad()
        (-cwt(x).details[0].abs().mean() / cwt.scales.sqrt()).backward()
        optimizer.step()
    assert cwt.frequencies().item() == pytest.approx(1 / 8, rel=0.02)
    assert cwt.bandwidths.item() != 1.5 and cwt.centers.item() != 1.0


def test_gradients_files_and_copies(tmp_path):
    cwt = randomize(tsb.ContinuousWavelet([3, 7], True, bandwidth=[1, 2]), 0.2).double()
    x = torch.randn(15, dtype=torch.float64, requires_grad=True)

    def shrink(x, *parameters):
        return cwt.inverse(cwt(x).map(lambda band: band * band.abs()))

    assert torch.autograd.gradcheck(shrink, (x, *cwt.parameters()), fast_mode=True)
    tsb.save(cwt, tmp_path / "cwt.safetensors")
    for other in (tsb.load(tmp_path / "cwt.safetensors"), copy.deepcopy(cwt)):
        assert_close(other(x).pack(), cwt(x).pack(), 0)
    assert_close(torch.compile(shrink, fullgraph=True, backend="eager")(x), shrink(x))
    assert_close(torch.vmap(shrink)(x[None])[0], shrink(x))


def test_the_scalogram_is_brightest_at_the_tone():
    cwt = tsb.ContinuousWavelet(np.geomspace(4, 64, 33))
    x = torch.cos(2 * torch.pi * 50 * torch.arange(4000) / 800)
    [mesh] = tsb.plot.scalogram(cwt, x, sample_rate=800).axes[0].collections
    corners, row = mesh.get_coordinates(), mesh.get_array().mean(1).argmax()
    assert corners[row, 0, 1] < 50 < corners[row + 1, 0, 1] and corners[0, -1, 0] == 5


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="scales must be above 0"):
        tsb.ContinuousWavelet([0, 1])
    with pytest.raises(ValueError, match="one for each of the 3 scales"):
        tsb.ContinuousWavelet([2, 3, 4], bandwidth=[1, 2])
    cwt = tsb.ContinuousWavelet([2, 3])
    with pytest.raises(TypeError, match=r"x\.real"):
        cwt(torch.zeros(8, dtype=torch.complex64))
    with pytest.raises(ValueError, match=r"one tensor of shape \(2, 8\)"):
        cwt.inverse(tsb.ContinuousWavelet([2])(torch.zeros(8)))
