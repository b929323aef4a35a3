"""The compaction and denoising tasks, and the configs that use them."""

from pathlib import Path

import numpy as np
import pytest
import pywt
import torch
import yaml
from torchsubband_training import Batch, CompactionTask, DenoisingTask
from torchsubband_training.cli import config_files

import torchsubband as tsb
from torchsubband_launcher.configs import locate

PATCHES = torch.from_numpy(pywt.data.camera()[128:192, 192:256]).view(2, 32, 64) / 255
BATCH = Batch(PATCHES, torch.tensor([1, 2]))


def run(train, task, **options):
    config = {
        "model": {"class_path": task, "init_args": options},
        "data": {
            "class_path": "Photographs",
            "init_args": {"names": ["camera.png"], "patch": 32, "batch_size": 8},
        },
        "trainer": {"max_steps": 40},
    }
    Path("task.yaml").write_text(yaml.safe_dump(config))
    return tsb.load(train("task.yaml"))


def test_the_compaction_loss_is_its_formula():
    lengths = []
    for x in PATCHES.double().numpy():
        step = 3 * np.mean([abs(np.diff(x, axis=axis)).mean() for axis in (0, 1)])
        low, details = pywt.dwt2(x - x.mean(), "db2", "periodization")
        lengths += [np.log2(1 + (2 * c / step) ** 2).mean() / 2 for c in (low, *details)]
    mean = np.array(lengths)
    entropy = (1 + mean) * np.log2(1 + mean) - mean * np.log2(mean)
    for objective, expected in (("sparsity", mean), ("rate", mean + entropy)):
        loss = CompactionTask(tsb.load("db2", 2), objective=objective).data_loss(BATCH)
        assert float(loss) == pytest.approx(expected.mean(), rel=2e-3)


def test_shrinking_the_analysis_filters_gains_nothing():
    bank = tsb.load("bior2.2", 2)
    h, g = bank.analysis_filters(), bank.synthesis_filters()
    shrunk = tsb.FIRBank(
        (2, 2), tsb.Filters(h.taps / 8, h.origin), tsb.Filters(g.taps * 8, g.origin)
    )
    first, second = (CompactionTask(b, levels=2).data_loss(BATCH) for b in (bank, shrunk))
    torch.testing.assert_close(first, second)


def test_a_flat_patch_has_a_finite_gradient():
    task = CompactionTask(tsb.OrthogonalBank((2, 2)))
    task.data_loss(Batch(torch.ones(1, 8, 8), torch.tensor([0]))).backward()
    assert all(parameter.grad.isfinite().all() for parameter in task.parameters())


def test_compaction_raises_the_psnr_of_another_photograph(train):
    bank = {"call": "RotatedBank", "ndim": 2, "bank": {"call": "OrthogonalBank", "lattice": 4}}
    loss = {"call": "losses.CodingGain", "weight": 0.01}
    trained = run(train, "CompactionTask", bank=bank, levels=2, loss=loss, learning_rate=0.03)
    x = torch.from_numpy(pywt.data.aero()[:256, :256])
    before, after = (
        tsb.metrics.psnr_at_entropy(tsb.Pyramid(b, 2), x)
        for b in (tsb.RotatedBank(tsb.OrthogonalBank(4), ndim=2), trained)
    )
    assert after > before + 0.2
    assert tsb.metrics.reconstruction_error(trained) < 1e-12


def test_denoising_trains_the_bank_and_the_thresholds(train):
    bank = {"call": "OrthogonalBank", "lattice": 2, "stages": 1}
    pyramid = {"call": "Pyramid", "bank": bank, "levels": 2, "ndim": 2}
    trained = run(train, "DenoisingTask", bank=pyramid, sigma=0.1, shifts=1)
    new = tsb.apps.Denoiser(tsb.Pyramid(tsb.OrthogonalBank(2, 1), 2, ndim=2)).double()
    for (name, old), now in zip(new.named_parameters(), trained.parameters(), strict=True):
        assert not old.numel() or not torch.allclose(old, now), name
    clean = torch.from_numpy(pywt.data.aero()[:96, :96]) / 255
    noisy = clean + 0.1 * torch.randn_like(clean)
    assert (trained(noisy, 0.1) - clean).norm() < (new(noisy, 0.1) - clean).norm()


@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("photo", CompactionTask),
        ("texture", CompactionTask),
        ("volume", CompactionTask),
        ("photo-denoise", DenoisingTask),
    ],
)
def test_each_config_takes_a_step(name, task):
    config = config_files.read(locate(name))
    model = task(**config["model"]["init_args"])
    x = torch.rand(1, *[32] * model.bank.ndim)
    model.data_loss(Batch(x, torch.tensor([0]))).backward()
    assert all(p.grad.isfinite().all() for p in model.parameters() if p.numel())


def test_bad_options_are_refused():
    pyramid = tsb.Pyramid("haar", 2, ndim=2)
    with pytest.raises(ValueError, match="leave levels out"):
        CompactionTask(pyramid, levels=3)
    with pytest.raises(ValueError, match="step"):
        CompactionTask(pyramid, step=0)
    with pytest.raises(ValueError, match="a bank or a Pyramid, got Denoiser"):
        CompactionTask("photo-denoise")
    with pytest.raises(ValueError, match="a Denoiser or a Pyramid"):
        DenoisingTask("db2")
    with pytest.raises(ValueError, match="sigma"):
        DenoisingTask(pyramid, sigma=(0, 1))
