"""The short forms of the two network examples."""

import runpy
from pathlib import Path

import pytest
import safetensors.torch
import torch
from torchvision.models import resnet18


def example(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


def test_the_unet_denoises_and_its_banks_still_reconstruct():
    results = example("unet_denoiser")["main"](["--steps", "40"])
    noisy = 20 * torch.tensor(255 / 25).log10()
    assert all(psnr > noisy for psnr, _ in results.values())
    assert max(results["learned bank"][1], results["fixed Haar"][1]) < 1e-5
    assert results["strided convolution"][1] > 0.1


def test_pooling_steadies_a_resnet():
    results = example("antialiased_resnet")["main"](["--crops", "4", "--size", "64"])
    assert 0 < results["rbio2.2"] < results["strided"]


def test_the_resnet_takes_weights_from_a_file(tmp_path):
    main, path = example("antialiased_resnet")["main"], tmp_path / "weights.safetensors"
    arguments = ["--crops", "2", "--size", "32", "--weights", str(path)]
    with pytest.raises(SystemExit):
        main(arguments)
    safetensors.torch.save_file(
        {k: v * torch.nan for k, v in resnet18().state_dict().items()}, path
    )
    assert torch.tensor(main(arguments)["strided"]).isnan()
