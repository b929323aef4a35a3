"""The denoiser, its noise estimate, and the shipped `photo-denoise`."""

import subprocess
import sys

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, randomize
from skimage.restoration import denoise_wavelet

import torchsubband as tsb
from torchsubband.apps import Denoiser, denoise, estimate_noise
from torchsubband.apps.denoising.learned import _offsets

# `photo-denoise` was not trained on this photograph.
PHOTO = torch.from_numpy(pywt.data.ascent()[192:320, 192:320]).double()
KINDS = [{}, {"threshold": "hard"}, {"decimated": True}]


def noisy(x, sigma):
    return x + sigma * torch.randn(x.shape, dtype=x.dtype)


def error(x, clean):
    return float((x - clean).square().mean().sqrt())


def small_denoiser(ndim=2, bank="haar"):
    return Denoiser([tsb.Pyramid(bank, 2, ndim=ndim)] * 2, width=4, shifts=2)


@pytest.mark.parametrize("wavelet", ["db2", "bior2.2"])
@pytest.mark.parametrize("threshold", ["soft", "hard"])
def test_decimated_thresholds_match_pywavelets(wavelet, threshold):
    x, sigma = noisy(PHOTO[:32, :64], 10), 10
    extended = np.pad(x.numpy(), 16, "symmetric")
    low, details = pywt.dwt2(extended, wavelet, "periodization")
    lo, hi = map(np.linalg.norm, pywt.Wavelet(wavelet).filter_bank[:2])
    shrunk = []
    for band, noise in zip(details, sigma * np.array([lo * hi, lo * hi, hi * hi]), strict=True):
        bayes = noise**2 / np.sqrt(max(np.mean(band**2) - noise**2, 1e-12))
        shrunk.append(pywt.threshold(band, bayes if threshold == "soft" else 3 * noise, threshold))
    expected = pywt.idwt2((low, shrunk), wavelet, "periodization")[16:-16, 16:-16]
    found = denoise(x, sigma, bank=wavelet, levels=1, threshold=threshold, decimated=True)
    assert_close(found, expected, 1e-9)


def test_undecimated_thresholds_match_pywavelets():
    x = noisy(PHOTO[:32, :32], 10)
    low, *levels = pywt.swt2(np.pad(x.numpy(), 16, "symmetric"), "db2", 2, trim_approx=True)
    shrunk = [tuple(pywt.threshold(band, 30, "hard") for band in level) for level in levels]
    expected = pywt.iswt2([low, *shrunk], "db2")[16:-16, 16:-16]
    assert_close(denoise(x, 10, bank="db2", levels=2), expected, 1e-9)


@pytest.mark.parametrize("decimated", [False, True])
@pytest.mark.parametrize("threshold", ["soft", "hard"])
@pytest.mark.parametrize(
    ("lattice", "size"),
    [(2, (501,)), ("quincunx", (45, 50)), (2, (20, 21, 22)), ("fco", (20, 21, 22))],
)
def test_any_bank_removes_noise(lattice, size, threshold, decimated):
    clean = sum(torch.meshgrid([torch.linspace(0, 3, n).sin() for n in size], indexing="ij"))
    bank = tsb.LiftingBank(lattice, steps=2, size=2).requires_grad_(False)
    found = denoise(
        noisy(clean, 1), 1, len(size), bank=bank, threshold=threshold, decimated=decimated
    )
    assert error(found, clean) < 0.55


def test_a_transform_brings_its_levels_and_its_decimation():
    x = noisy(PHOTO[:20, :20], 10)
    for kind in (tsb.Pyramid, tsb.Undecimated):
        expected = denoise(x, 10, bank="db2", levels=2, decimated=kind is tsb.Pyramid)
        assert torch.equal(denoise(x, 10, bank=kind("db2", 2, ndim=2)), expected)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_the_default_beats_cycle_spinning_by_a_decibel(sigma):
    x = noisy(PHOTO, sigma).float()
    options = {"sigma": sigma, "wavelet": "db2"}
    spins = [
        np.roll(denoise_wavelet(np.roll(x.numpy(), shift, (0, 1)), **options), -shift, (0, 1))
        for shift in np.array(list(np.ndindex(4, 4)))
    ]
    rival = torch.from_numpy(np.mean(spins, 0))
    assert error(denoise(x, sigma), PHOTO) < error(rival, PHOTO) * 10 ** (-1 / 20)
    assert error(denoise(x), PHOTO) < error(rival, PHOTO) * 10 ** (-1 / 20)


@pytest.mark.parametrize("sigma", [1e-3, 1.0, 300.0])
def test_the_default_does_no_harm_outside_its_range(sigma):
    clean = PHOTO[:64, :64]
    assert error(denoise(noisy(clean, sigma), sigma), clean) < 1.05 * sigma


@pytest.mark.parametrize("options", KINDS)
def test_scale_and_offset_do_not_matter(options):
    x = noisy(PHOTO[:24, :24], 20)
    expected = denoise(x, **options)
    for scale in (1e-20, 1e20):
        assert_close(denoise(scale * (x + 500), **options) / scale - 500, expected, 1e-7)


@pytest.mark.parametrize("options", KINDS)
def test_each_signal_has_its_own_noise_level(options):
    sigma = torch.tensor([0.0, 5.0, 30.0], dtype=torch.float64)
    x = noisy(PHOTO[:17, :23].expand(1, 3, -1, -1), sigma.view(3, 1, 1))
    found = denoise(x, sigma, **options)
    assert torch.equal(found[0, 0], x[0, 0])
    assert_close(found[0, 2], denoise(x[0, 2], 30, **options), 1e-9)


@pytest.mark.parametrize("options", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (2, 3), (0, 4, 4)])
def test_any_size(shape, options):
    found = denoise(torch.randn(shape), **options)
    assert found.shape == shape and found.isfinite().all()


def test_dtypes_and_flat_images():
    for dtype in (torch.uint8, torch.uint16, torch.float16, torch.float64):
        found = denoise(torch.full((5, 5), 7, dtype=dtype), 2)
        assert found.dtype == (dtype if dtype.is_floating_point else torch.float32)
        assert (found == 7).all()


@pytest.mark.parametrize("size", [(20_000,), (300, 300), (1, 5000), (40, 40, 40)])
def test_the_estimate_of_pure_noise(size):
    levels = torch.tensor([0.01, 300.0])
    x = torch.randn(2, *size) * levels.view(2, *[1] * len(size))
    torch.testing.assert_close(estimate_noise(x, len(size)), levels, rtol=0.05, atol=0)


def test_the_estimate_ignores_texture_and_masks():
    assert estimate_noise(noisy(PHOTO, 10)) == pytest.approx(10, rel=0.06)
    x = noisy(torch.arange(128.0 * 128).view(128, 128).mul(2.5).sin() * 50, 2)
    assert estimate_noise(x) == pytest.approx(2, rel=0.05)
    x = noisy(PHOTO, 10)
    x[:, 80:] = 0
    assert estimate_noise(x) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"sigma": -1}, ValueError, "not negative"),
        ({"sigma": float("nan")}, ValueError, "finite"),
        ({"sigma": "25"}, TypeError, "sigma must be a number"),
        ({"sigma": torch.ones(8)}, ValueError, "leading axes"),
        ({"ndim": 3}, ValueError, "at least ndim=3 axes"),
        ({"threshold": "sofft"}, ValueError, "did you mean 'soft'"),
        ({"threshold": "learned", "bank": "db2"}, ValueError, "trained Denoiser"),
        ({"threshold": "soft", "bank": "photo-denoise"}, ValueError, "its own levels"),
        ({"bank": "photo-denoise", "ndim": 1}, ValueError, "is 2-D, but ndim=1"),
        ({"bank": tsb.OrthogonalBank("fco")}, ValueError, "is 3-D, but ndim=2"),
        ({"bank": "photo", "levels": 5}, ValueError, "leave levels out"),
        ({"bank": tsb.LiftingBank(2, integer=True)}, ValueError, "integer=False"),
        ({"bank": 3}, TypeError, "bank must be"),
        ({"levels": 0}, ValueError, "levels must be at least 1"),
        ({"x": torch.full((4, 4), torch.nan)}, ValueError, "NaN"),
        ({"x": torch.zeros(4, 4, dtype=torch.complex64)}, TypeError, "must be real"),
        ({"x": np.zeros((4, 4))}, TypeError, "torch.as_tensor"),
    ],
)
def test_bad_input_is_refused(options, kind, message):
    with pytest.raises(kind, match=message):
        denoise(**{"x": torch.zeros(8, 8)} | options)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_denoiser_has_gradients_and_survives_a_file(ndim, tmp_path):
    denoiser = randomize(small_denoiser(ndim, tsb.OrthogonalBank(2, stages=1)), 0.1)
    x = torch.randn((9, 6, 5)[:ndim])
    found = denoiser(x, 0.5)
    found.square().sum().backward()
    assert all(p.grad.abs().sum() > 0 for p in denoiser.parameters() if p.numel())
    tsb.save(denoiser, tmp_path / "mine.safetensors")
    assert torch.equal(denoise(x, 0.5, ndim, bank=tmp_path / "mine.safetensors"), found)


def test_a_denoiser_compiles_to_one_graph():
    denoiser, x = Denoiser(tsb.Pyramid("haar", 1, ndim=2), width=2, shifts=2), torch.randn(5, 6)
    compiled = torch.compile(denoiser, fullgraph=True, backend="eager")
    assert_close(compiled(x, 0.5), denoiser(x, 0.5), 1e-5)


def test_the_shifts_cover_every_coset():
    offsets = np.array(_offsets((((4, 0), (0, 4)),) * 2, 16))
    assert len(np.unique(offsets % 4, axis=0)) == len(np.unique(offsets // 4, axis=0)) == 16


def test_unsuitable_pyramids_are_refused():
    with pytest.raises(TypeError, match="takes Pyramids"):
        Denoiser(tsb.load("haar"))
    with pytest.raises(ValueError, match="periodization"):
        Denoiser(tsb.Pyramid("haar", ndim=2, mode="zero"))
    with pytest.raises(ValueError, match=r"got \[1, 2\]"):
        Denoiser([tsb.Pyramid("haar", ndim=ndim) for ndim in (1, 2)])


def test_loading_needs_no_import_and_draws_no_random_numbers():
    code = (
        "import torch, torchsubband as tsb; state = torch.get_rng_state();"
        "print(type(tsb.load('photo-denoise')).__name__, state.equal(torch.get_rng_state()))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.split() == ["Denoiser", "True"], result.stderr
