"""Training a `GuidedDenoiser`: colour and turned patches, the optimiser, and the task."""

import math

import numpy as np
import pytest
import pytorch_lightning as pl
import skimage.data
import torch
from PIL import Image
from torchsubband_training import Arrays, Batch, CompactionTask, GuidedDenoisingTask, Images
from torchsubband_training.cli import config_files
from torchsubband_training.data.patches import Cutting
from torchsubband_training.tasks.soap import Soap

import torchsubband as tsb
from torchsubband_launcher.configs import locate

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


@pytest.fixture
def folder(tmp_path):
    Image.fromarray(skimage.data.chelsea()[100:180, 150:230]).save(tmp_path / "colour.png")
    Image.fromarray(skimage.data.chelsea()[100:180, 250:330]).save(tmp_path / "other.png")
    Image.fromarray(skimage.data.brick()[:80, :80]).save(tmp_path / "grey.png")
    return str(tmp_path)


def test_colours_are_cut_alike():
    values = np.random.default_rng(0).random((40, 50, 3), dtype=np.float32)
    cutting = Cutting((8, 8), True, True, (1, 2), 0.5)
    for seed in range(8):
        planes = [cutting.cut(values[..., c], np.random.default_rng(seed)) for c in range(3)]
        found = cutting.cut(values, np.random.default_rng(seed))
        torch.testing.assert_close(found, torch.stack(planes))


def test_a_turned_ramp_keeps_its_slope():
    ramp, cutting = np.tile(np.arange(40.0), (40, 1)), Cutting((8, 12), False, False, (1,), 1.0)
    patches = [cutting.cut(ramp, np.random.default_rng(seed)) for seed in range(6)]
    slopes = [[float(patch.diff(dim=axis).mean()) for axis in (0, 1)] for patch in patches]
    assert [math.hypot(*slope) for slope in slopes] == pytest.approx([1] * 6, abs=0.02)
    assert len({round(down, 2) for down, _ in slopes}) > 3


def test_soap_beats_adam_where_the_inputs_are_correlated():
    rotation = torch.linalg.qr(torch.randn(12, 12)).Q
    inputs, target = rotation * torch.logspace(0, -3, 12), torch.randn(8, 12)
    errors = []
    for kind in (Soap, torch.optim.Adam):
        weights = torch.zeros(8, 12, requires_grad=True)
        optimizer = kind([weights], lr=0.05)
        for _ in range(200):
            optimizer.zero_grad()
            ((weights - target) @ inputs).square().sum().backward()
            optimizer.step()
        errors.append((weights - target).norm())
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("colour", [True, False])
def test_training_lowers_the_error(folder, colour):
    bank = {"call": "apps.GuidedDenoiser", "luma": [[4, 6]], "chroma": [[4, 6]]}
    task = GuidedDenoisingTask(bank, sigma=0.1, chroma_share=1, learning_rate=0.05)
    data = Images(folder, colour=colour, patch=16, batch_size=4, validation=["other.png"])
    data.setup()
    batch = next(iter(data.val_dataloader()))
    before = task.losses(batch)
    pl.Trainer(max_steps=20, accelerator="cpu", **QUIET).fit(task, data)
    assert before.keys() == ({"loss", "luma", "chroma"} if colour else {"loss"})
    assert all(after < before[name] for name, after in task.losses(batch).items())


def test_the_config_builds_the_shipped_denoiser():
    config = config_files.read(locate("photo-denoise-2"))
    task = GuidedDenoisingTask(**config["model"]["init_args"])
    assert task.bank.arguments() == tsb.load("photo-denoise-2").arguments()
    recipe = tsb.card("photo-denoise-2")["recipe"]
    assert recipe["trainer"]["max_steps"] == config["trainer"]["max_steps"]
    assert task.losses(Batch(torch.rand(1, 3, 16, 16), torch.tensor([0])))["loss"].isfinite()


def test_mistakes_are_named(folder):
    with pytest.raises(ValueError, match="must be a GuidedDenoiser"):
        GuidedDenoisingTask("db2")
    with pytest.raises(ValueError, match="rotate is for images"):
        Arrays(folder, 3, rotate=0.5)
    task, data = CompactionTask("db2", levels=1), Images(folder, colour=True)
    with pytest.raises(ValueError, match="leave colour out"):
        pl.Trainer(max_steps=1, accelerator="cpu", **QUIET).fit(task, data)
