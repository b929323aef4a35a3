"""The core needs none of the packages that training, the commands and the codec bring."""

import subprocess
import sys

ABSENT = (
    "PIL av constriction huggingface_hub jsonargparse matplotlib pytorch_lightning rich skimage "
    "soundfile tifffile torchvision tqdm typer yaml"
)
SCRIPT = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[2].split()))

import torch
import torchsubband as tsb

x = torch.rand(1, 2, 16, 16)
bank = tsb.OrthogonalBank(2, 1)
tsb.design.fit(bank, tsb.losses.Stopband(), starts=1)
tsb.save(tsb.Pyramid(bank, 2, ndim=2), sys.argv[1])
for pyramid in (tsb.load(sys.argv[1]), tsb.Pyramid("db2", 2, ndim=2), tsb.Pyramid("quincunx-gain")):
    assert torch.allclose(pyramid.inverse(pyramid(x)), x, atol=1e-5)
tsb.nn.SubbandDown(bank, ndim=2)(x).square().sum().backward()
"""


def test_the_core_runs_alone(tmp_path):
    command = [sys.executable, "-c", SCRIPT, tmp_path / "bank.safetensors", ABSENT]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
