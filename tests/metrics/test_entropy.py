"""The entropy test, against one written with PyWavelets and NumPy."""

import numpy as np
import pytest
import pywt
import torch

import torchsubband as tsb

CAMERA = pywt.data.camera()[96:224, 160:288].astype(float)


def reference(image, wavelet, levels, rate):
    flat, slices, shapes = pywt.ravel_coeffs(
        pywt.wavedec2(image - 128, wavelet, "periodization", levels)
    )
    bands = [slices[0], *(part for level in slices[1:] for part in level.values())]

    def restore(values):
        coeffs = pywt.unravel_coeffs(values, slices, shapes, "wavedec2")
        return pywt.waverec2(coeffs, wavelet, "periodization")

    norms = np.empty_like(flat)
    for band in bands:
        norms[band] = np.linalg.norm(restore(np.eye(1, len(flat), band.start or 0)[0]))
    fine, coarse = 0.1, 1000.0
    for _ in range(30):
        step = (fine + coarse) / 2
        q = np.sign(flat) * np.floor(abs(flat) * norms / step + 0.35)
        counts = [np.unique(q[band], return_counts=True)[1] for band in bands]
        bits = -sum((n * np.log2(n / n.sum())).sum() for n in counts)
        fine, coarse = (step, coarse) if bits > rate * image.size else (fine, step)
    return 10 * np.log10(255**2 / np.mean((restore(q * step / norms) + 128 - image) ** 2))


@pytest.mark.parametrize(("wavelet", "rate"), [("db4", 0.5), ("bior4.4", 0.5), ("bior2.2", 1.5)])
def test_it_matches_the_reference(wavelet, rate):
    pyramid = tsb.Pyramid(wavelet, 3, ndim=2)
    found = tsb.metrics.psnr_at_entropy(pyramid, torch.from_numpy(CAMERA), rate=rate)
    assert found == pytest.approx(reference(CAMERA, wavelet, 3, rate), abs=0.01)


def test_a_batch_gives_the_mean_at_any_scale():
    pyramid, x = tsb.Pyramid("db2", 2, ndim=2), torch.from_numpy(CAMERA).view(2, 64, 128)
    each = [tsb.metrics.psnr_at_entropy(pyramid, half.byte()) for half in x]
    both = tsb.metrics.psnr_at_entropy(pyramid, x / 256, peak=255 / 256, offset=0.5)
    assert both == pytest.approx(np.mean(each), abs=1e-6)


def test_photo_is_orthogonal_and_beats_cdf_97_on_a_photograph_it_never_saw():
    photo, x = tsb.load("photo"), torch.from_numpy(pywt.data.ascent()).double()
    c = photo(x)
    assert c.pack().numel() == x.numel()
    torch.testing.assert_close(c.pack().norm(), x.norm(), rtol=1e-12, atol=0)
    assert photo(torch.ones(64, 64, dtype=torch.float64)).pack()[1:].abs().max() < 1e-11
    baseline = tsb.metrics.psnr_at_entropy(tsb.Pyramid("bior4.4", 5, ndim=2), x)
    assert tsb.metrics.psnr_at_entropy("photo", x) > baseline + 0.5


def test_bad_input_is_refused():
    pyramid, x = tsb.Pyramid("haar", 1, ndim=2), torch.zeros(4, 4)
    with pytest.raises(TypeError, match="needs a Pyramid"):
        tsb.metrics.psnr_at_entropy("haar", x)
    with pytest.raises(ValueError, match="periodization"):
        tsb.metrics.psnr_at_entropy(tsb.Pyramid("haar", 1, ndim=2, mode="zero"), x)
    with pytest.raises(ValueError, match="rate"):
        tsb.metrics.psnr_at_entropy(pyramid, x, rate=0)
    with pytest.raises(ValueError, match="NaN"):
        tsb.metrics.psnr_at_entropy(pyramid, x / 0)
    with pytest.raises(ValueError, match="at least 2 axes"):
        tsb.metrics.psnr_at_entropy(pyramid, x[0])
