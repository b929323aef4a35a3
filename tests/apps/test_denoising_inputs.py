"""What users give `denoise`: colour, ambiguous shapes, text, and images too large for one piece."""

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, randomize
from PIL import Image, ImageDraw, ImageFont

import torchsubband as tsb
from torchsubband.apps import Denoiser, denoise, estimate_noise
from torchsubband.apps.denoising import learned, noise

HAAR = {"bank": "haar", "levels": 2}


def page(size, binary=False):
    image = Image.new("L", (320, 256), 255)
    draw = ImageDraw.Draw(image)
    draw.fontmode = "1" if binary else "L"
    words = "Sphinx of black quartz, judge my vow; five boxing wizards jump quickly. " * 3
    for row, top in enumerate(range(8, 240, round(1.25 * size))):
        draw.text((8, top), words[3 * row :], 0, ImageFont.load_default(size))
    return torch.from_numpy(np.array(image)).float()


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_three_channels_are_denoised_as_luma_and_chroma(axis):
    x = torch.randn(3, 2, 12, 14, dtype=torch.float64).cumsum(-1)
    mix = torch.tensor([[1, 1, 1], [1, 0, -1], [1, -2, 1]], dtype=torch.float64)
    mix /= mix.norm(dim=1, keepdim=True)
    sigma = torch.tensor([0.3, 1.0])
    planes = denoise(torch.tensordot(mix, x, 1), sigma, **HAAR)
    found = denoise(x.movedim(0, axis), sigma, channel_axis=axis, **HAAR)
    assert_close(found.movedim(axis, 0), torch.tensordot(mix.T, planes, 1), 1e-9)


@pytest.mark.parametrize("channels", [1, 2, 4])
def test_other_channels_are_denoised_one_by_one(channels):
    x = torch.randint(255, (12, 14, channels), dtype=torch.uint8)
    expected = denoise(x.movedim(-1, 0), **HAAR).movedim(0, -1)
    assert_close(denoise(x, channel_axis=-1, **HAAR), expected, 1e-4)


def test_a_bad_channel_axis_is_refused():
    with pytest.raises(ValueError, match="an axis besides its ndim=2"):
        denoise(torch.zeros(8, 8), channel_axis=0, **HAAR)
    with pytest.raises(ValueError, match="channel_axis must be"):
        denoise(torch.zeros(8, 8, 3), channel_axis=3, **HAAR)
    with pytest.raises(ValueError, match="less its channel axis"):
        denoise(torch.zeros(8, 8, 3), torch.ones(3), channel_axis=-1, **HAAR)


def test_colours_last_without_channel_axis_warn():
    x = torch.randn(9, 8, 3)
    with pytest.warns(UserWarning, match="channel_axis=-1") as caught:
        found = denoise(x, 1, **HAAR)
    assert [warning.filename for warning in caught] == [__file__]
    assert_close(found[4], denoise(x[4], 1, **HAAR), 1e-5)


def test_a_sigma_that_fits_images_and_channels_warns():
    x, sigma = torch.randn(3, 3, 8, 8), torch.tensor([0.1, 0.5, 1.0])
    with pytest.warns(UserWarning, match=r"\(3, 1\) for one level an image, or \(1, 3\)"):
        found = denoise(x, sigma, **HAAR)
    assert torch.equal(found, denoise(x, sigma[None], **HAAR))
    assert_close(found[:2], denoise(x[:2], sigma, **HAAR), 1e-5)


@pytest.mark.parametrize(("size", "binary"), [(11, False), (20, False), (14, True)])
def test_text_is_not_taken_for_noise(size, binary):
    clean = page(size, binary)
    assert estimate_noise(clean) < 0.5
    for sigma in (2, 10):
        noisy = clean + sigma * torch.randn_like(clean)
        assert estimate_noise(noisy) == pytest.approx(sigma, rel=0.15)


def test_text_with_no_room_between_its_lines():
    dense = page(11).minimum(page(11).roll((7, 40), (0, 1)))
    assert estimate_noise(dense) < 1.5


@pytest.mark.parametrize("background", [0.5, 20])
def test_photon_noise_is_not_taken_for_text(background):
    y, x = np.mgrid[:96, :96]
    light = background + 200 * np.exp(-((y - 40) ** 2 + (x - 50) ** 2) / 700)
    counts = np.random.default_rng(0).poisson(light)
    assert estimate_noise(torch.from_numpy(counts)) == pytest.approx(light.mean() ** 0.5, rel=0.1)


def test_rare_photons_are_still_noise():
    counts = np.random.default_rng(0).poisson(0.05, (96, 96))
    assert estimate_noise(torch.from_numpy(counts)) == pytest.approx(0.05**0.5, rel=0.2)


def test_a_clean_page_is_left_alone():
    clean = page(14)
    assert (denoise(clean) - clean).abs().max() < 0.5


def test_rounded_noise_is_still_found():
    x = torch.randn(128, 128).mul(0.8).round()
    assert estimate_noise(x) == pytest.approx(x.std().item(), rel=0.1)


@pytest.mark.parametrize(
    ("bank", "ndim", "size"),
    [
        ("db2", 1, (300,)),
        ("db2", 2, (70, 90)),
        (tsb.OrthogonalBank(4, stages=0), 1, (300,)),
        (tsb.OrthogonalBank("quincunx", stages=1), 2, (70, 90)),
    ],
)
def test_tiles_leave_no_seams(bank, ndim, size, monkeypatch):
    denoiser = Denoiser([tsb.Pyramid(bank, 2, ndim=ndim)] * 2, width=4, shifts=3)
    denoiser = randomize(denoiser, 0.3).requires_grad_(False)
    x = torch.from_numpy(pywt.data.ascent()).double().flatten()[: np.prod(size)].view(size)
    x = x + 10 * torch.randn_like(x)
    whole, parts, averaged = denoiser(x, 10), [], learned._Pass._averaged
    monkeypatch.setattr(learned, "_TILE_SAMPLES", 64**ndim)
    monkeypatch.setattr(learned._Pass, "_averaged", lambda *a: parts.append(1) or averaged(*a))
    assert_close(denoiser(x, 10), whole, 1e-9)
    assert len(parts) >= 8


def test_a_large_batch_goes_in_groups(monkeypatch):
    x, sigma = torch.randn(5, 8, 8), torch.linspace(0, 1, 5)
    whole = denoise(x, sigma, **HAAR)
    monkeypatch.setattr(noise, "_GROUP_SAMPLES", 128)
    assert_close(denoise(x, sigma, **HAAR), whole, 1e-5)
