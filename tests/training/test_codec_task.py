"""`CodecTask`, and the config that uses it."""

import pytest
import pywt
import torch
from torchsubband_training import Batch, CodecTask
from torchsubband_training.cli import config_files

import torchsubband as tsb
from torchsubband_launcher.configs import locate

BATCH = Batch(torch.from_numpy(pywt.data.camera()[96:192, 192:288])[None] / 255, torch.tensor([1]))


def loss(bank):
    with torch.no_grad():
        return float(CodecTask(tsb.Pyramid(bank, 3, ndim=2)).data_loss(BATCH))


def test_the_loss_and_the_codec_both_prefer_a_wavelet_to_no_filter():
    image = torch.from_numpy(pywt.data.camera()[96:192, 192:288].copy())[None]
    identity = tsb.Filters(torch.eye(2, dtype=torch.float64), 0)
    banks = ["db2", "haar", tsb.FIRBank(2, identity, identity.reversed())]
    sizes = [len(tsb.apps.encode(image, psnr=33, bank=tsb.Pyramid(b, 3, ndim=2))) for b in banks]
    losses = list(map(loss, banks))
    assert max(sizes[:2]) < sizes[2] / 1.5 and max(losses[:2]) < losses[2] / 1.5


def test_shrinking_the_analysis_filters_gains_nothing():
    bank = tsb.load("bior2.2", 2)
    h, g = bank.analysis_filters(), bank.synthesis_filters()
    sides = tsb.Filters(h.taps / 8, h.origin), tsb.Filters(g.taps * 8, g.origin)
    assert loss(tsb.FIRBank((2, 2), *sides)) == pytest.approx(loss(bank), rel=1e-4)


def test_the_config_builds_photo_2_and_training_lowered_its_loss():
    task = CodecTask(**config_files.read(locate("photo-2"))["model"]["init_args"])
    shipped = CodecTask("photo-2")
    assert repr(task.bank) == repr(shipped.bank)
    start = task.data_loss(BATCH)
    assert shipped.data_loss(BATCH) < 0.97 * start
    (start + task.data_loss(Batch(torch.ones(1, 40, 40), torch.tensor([0])))).backward()
    assert all(p.grad.isfinite().all() for p in task.bank.parameters() if p.numel())


def test_bad_banks_are_refused():
    with pytest.raises(ValueError, match="2-D Pyramid"):
        CodecTask("db2")
    with pytest.raises(ValueError, match="integer=False"):
        CodecTask(tsb.Pyramid(tsb.LiftingBank("quincunx", integer=True), 2))
