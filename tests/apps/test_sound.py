"""Denoising sound."""

import pytest
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband.apps.denoising.sound import noise_floor


def notes():
    """Notes of many partials, at a new pitch every eighth of a second."""
    pitches = (0.05 + 0.1 * torch.rand(16)).repeat_interleave(1000)
    return sum(torch.sin(k * pitches.cumsum(0)) / k for k in range(1, 9))


def test_it_beats_the_wavelet_without_knowing_sigma():
    clean = notes()
    noisy = clean + 0.1 * torch.randn(2, len(clean))
    error = (tsb.apps.denoise_sound(noisy, 8000) - clean).std()
    assert error < 0.065 and error < (tsb.apps.denoise(noisy, 0.1, ndim=1) - clean).std()


def test_the_floor_ignores_the_sound_and_digital_silence():
    noisy = notes() + torch.tensor([[0.05], [0.2]]) * torch.randn(2, 16000)
    padded = torch.nn.functional.pad(noisy, (20000, 0))
    assert noise_floor(padded, 8000).tolist() == pytest.approx([0.05, 0.2], rel=0.15)


def test_silence_single_samples_and_a_sigma_of_zero_pass_through():
    for x, sigma in ((torch.zeros(2, 500), None), (torch.ones(1), None), (notes(), 0.0)):
        assert_close(tsb.apps.denoise_sound(x, 44100, sigma), x, 0)
