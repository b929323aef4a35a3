"""`torchsubband denoise` on colour."""

import skimage.data
import torch

import torchsubband as tsb
from torchsubband.cli import main
from torchsubband.io.images import read_image, write_image


def test_colour_is_denoised_jointly(tmp_path):
    clean = torch.from_numpy(skimage.data.chelsea()[100:148, 150:214]).movedim(-1, 0)
    noisy = (clean + 20 * torch.randn(clean.shape)).clamp(0, 255).byte()
    write_image(tmp_path / "a.png", noisy)
    assert main(["denoise", str(tmp_path / "a.png"), "--bank", "photo-denoise-2"]) == 0
    expected = tsb.apps.denoise(noisy, bank="photo-denoise-2", channel_axis=0).clamp(0, 255)
    assert (read_image(tmp_path / "a-denoised.png") - expected).abs().max() < 0.51
