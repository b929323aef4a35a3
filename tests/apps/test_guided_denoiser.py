"""`GuidedDenoiser`, and the shipped `photo-denoise-2`."""

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.ndimage
import skimage.data
import torch
from oracles import assert_close, randomize

import torchsubband as tsb
from torchsubband.apps import GuidedDenoiser, denoise
from torchsubband.apps.denoising import colour, guided
from torchsubband.zoo.catalog import PRETRAINED

# Neither shipped denoiser was trained on these photographs.
GREY = torch.from_numpy(pywt.data.ascent()[192:320, 192:320]).float()
COLOUR = torch.from_numpy(skimage.data.stereo_motorcycle()[0][180:276, 300:396]).float()


@pytest.fixture(scope="module")
def shipped():
    return tsb.load("photo-denoise-2")


def small():
    return randomize(GuidedDenoiser(luma=[(8, 4), (4, 3), (8, 2)], chroma=[(4, 2), (2, 2)]), 0.1)


def psnr(x, clean):
    return float(10 * torch.log10(255**2 / (x - clean).square().mean()))


def test_a_pass_shrinks_overlapping_dct_blocks():
    denoiser = GuidedDenoiser(luma=[(4, 2)], chroma=[(2, 1)]).double().requires_grad_(False)
    denoiser.luma.passes[0].readout.zero_()
    x = 3 * np.random.default_rng(0).normal(size=(8, 10))
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(x, 2, "reflect"), (4, 4))[::2, ::2]
    c = scipy.fft.dctn(blocks, axes=(2, 3), norm="ortho")
    low, total = c[..., 0, 0].copy(), np.zeros((12, 14))
    bell = np.sin((np.arange(4) + 0.5) * np.pi / 4)
    bell /= bell + np.roll(bell, 2)
    for i, j in np.ndindex(low.shape):
        c[i, j, 0, 0] -= low[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2].mean()
        excess = c[i, j] / (1 + np.exp(2 * np.log1p(c[i, j] ** 2) - 4))
        block = scipy.fft.idctn(excess, norm="ortho")
        total[2 * i : 2 * i + 4, 2 * j : 2 * j + 4] += np.outer(bell, bell) * block
    assert_close(denoiser.denoise_luma(torch.from_numpy(x)[None])[0], x - total[2:-2, 2:-2], 1e-6)


def test_the_shipped_banks_and_windows_reconstruct(shipped):
    x = torch.randn(1, 16, 24, dtype=torch.float64)
    for one in [*shipped.luma.passes, *shipped.chroma.passes]:
        taps = one.taps(x)
        assert_close(one._synthesize(taps, one._analyze(taps, x)), x, 1e-12)


def test_tiles_leave_no_seams(monkeypatch):
    denoiser, x = small().requires_grad_(False), torch.randn(3, 37, 50, dtype=torch.float64)
    whole = denoiser(x, 0.5, channel_axis=0)
    monkeypatch.setattr(guided, "_TILE_SIDE", 20)
    assert_close(denoiser(x, 0.5, channel_axis=0), whole, 1e-10)


def test_it_has_gradients_and_survives_a_file(tmp_path):
    denoiser, x = small(), torch.randn(2, 9, 11, 3)
    found = denoiser(x, 0.5, channel_axis=-1)
    found.square().sum().backward()
    assert all(p.grad.abs().sum() > 0 for p in denoiser.parameters() if p.requires_grad)
    tsb.save(denoiser, tmp_path / "mine.safetensors")
    assert_close(denoise(x, 0.5, bank=tmp_path / "mine.safetensors", channel_axis=-1), found, 1e-6)


def test_it_compiles_to_one_graph():
    denoiser, x = GuidedDenoiser(luma=[(2, 2)], chroma=[(2, 2)]), torch.randn(3, 5, 6)
    compiled = torch.compile(denoiser, fullgraph=True, backend="eager")
    assert_close(compiled(x, 0.5, channel_axis=0), denoiser(x, 0.5, channel_axis=0), 1e-5)


@pytest.mark.parametrize("passes", [[], [8], [(8, 4, 2)], [(6, 4)], [(8, 0)], "dct"])
def test_bad_passes_are_refused(passes):
    with pytest.raises(ValueError, match=r"luma|a width"):
        GuidedDenoiser(luma=passes)


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 40, 3), (0, 4, 4, 3), (9, 9, 4)])
def test_any_size(shape):
    found = small()(torch.randn(shape).half(), channel_axis=-1)
    assert (found.shape, found.dtype) == (shape, torch.float16) and found.isfinite().all()


def test_the_file_is_under_a_megabyte():
    assert (PRETRAINED / "photo-denoise-2.safetensors").stat().st_size < 10**6


@pytest.mark.parametrize(("clean", "axis", "gain"), [(GREY, None, 0.2), (COLOUR, -1, 0.3)])
def test_it_beats_the_first_denoiser(shipped, clean, axis, gain):
    x = clean + 25 * torch.randn_like(clean)
    old, new = (psnr(denoise(x, 25, bank=b, channel_axis=axis), clean) for b in (None, shipped))
    assert new > old + gain


def test_luma_guides_chroma(shipped):
    red, green, blue = (COLOUR / 25).movedim(-1, 0)[:, None]
    luma, chroma = shipped.denoise_luma((red + green + blue) / 3**0.5), (red - blue) / 2**0.5
    x = chroma + torch.randn_like(chroma)
    right, wrong = (shipped.denoise_chroma(x, guide) for guide in (luma, luma.mT))
    assert psnr(right, chroma) > psnr(wrong, chroma) + 0.1


@pytest.mark.parametrize("sigma", [1e-3, 0.1, 1.0, 300.0])
def test_it_does_no_harm_outside_its_range(shipped, sigma):
    clean = COLOUR[:48, :48]
    found = shipped(clean + sigma * torch.randn_like(clean), sigma, channel_axis=-1)
    assert (found - clean).square().mean().sqrt() < 1.05 * sigma


def test_smaller_copies_are_blended_in():
    denoiser, x = small().requires_grad_(False), 3 * torch.randn(1, 17, 20, dtype=torch.float64)
    x -= x.mean()
    fine = denoiser.denoise_luma(x)
    x_half, fine_half = (t[:, :16].reshape(1, 8, 2, 10, 2).sum((2, 4)) / 2 for t in (x, fine))
    change = (denoiser.denoise_luma(x_half) - fine_half)[0].numpy() / 2
    change = scipy.ndimage.zoom(change, 2, order=1, mode="nearest", grid_mode=True)
    assert_close(denoiser(x[0], 1), fine[0].numpy() + 0.3 * np.vstack([change, change[-1]]), 1e-10)


def test_smaller_copies_leave_fewer_blotches(shipped, monkeypatch):
    x, errors = 25 * torch.randn(3, 96, 96), []
    for scales in (guided._CHROMA_SCALES, ()):
        monkeypatch.setattr(guided, "_CHROMA_SCALES", scales)
        red, _, blue = shipped(x, 25, channel_axis=0)
        errors.append((red - blue).var())
    assert errors[0] < 0.9 * errors[1]


@pytest.mark.parametrize(("grey", "sigma"), [(5, 25), (25, (25**2 + 3 * 25**2) ** 0.5)])
def test_chroma_corrects_lumas_estimate_unless_the_noise_is_grey(grey, sigma):
    x, levels = 25 * torch.randn(3, 128, 128) + grey * torch.randn(128, 128), []

    def record(plane, level, *_):
        levels.append(float(level))
        return plane

    colour.by_channels(record, x, None, 2, 0, record)
    assert levels == pytest.approx([sigma, 25, 25], rel=0.03)
