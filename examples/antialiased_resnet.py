"""Put `SubbandPool` into a ResNet-18, and measure what a one-pixel shift does to its features.

The images are crops of photographs that come with scikit-image. The weights are random unless
you pass a ResNet-18 state dict, as a .pth or .safetensors file.

    python examples/antialiased_resnet.py [--weights resnet18.pth]
"""

import argparse
import copy
from collections.abc import Sequence
from pathlib import Path

import safetensors.torch
import skimage
import torch
from torch import Tensor, nn
from torchvision.models import ResNet, resnet18
from torchvision.transforms import v2

import torchsubband as tsb

PHOTOGRAPHS = ("astronaut", "chelsea", "coffee", "rocket")
# The lowpass filters are [1, 1], [1, 2, 1] and [1, 3, 3, 1].
BANKS = ("haar", "rbio2.2", "rbio3.1")


def antialias(original: ResNet, bank: str) -> ResNet:
    """Return a copy in which each stride after the first is a dense step and then a pooling."""
    model, pool = copy.deepcopy(original), tsb.nn.SubbandPool(bank, mode="mirror", ndim=2)
    model.maxpool = nn.Sequential(nn.MaxPool2d(3, stride=1, padding=1), pool)
    for layer in (model.layer2, model.layer3, model.layer4):
        block = layer[0]
        block.conv1.stride = block.downsample[0].stride = (1, 1)
        # The pooling goes after the ReLU, which makes high frequencies of its own.
        block.conv2 = nn.Sequential(pool, block.conv2)
        block.downsample = nn.Sequential(pool, *block.downsample)
    return model


def crop_pairs(count: int, size: int) -> tuple[Tensor, Tensor]:
    """Return random crops, and the same crops one pixel further down and to the right."""
    prepare = v2.Compose(
        [
            v2.ToImage(),
            v2.ToDtype(torch.float32, scale=True),
            v2.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225]),
        ]
    )
    images = [prepare(getattr(skimage.data, name)()) for name in PHOTOGRAPHS]
    crops = torch.stack([v2.RandomCrop(size + 1)(images[i % len(images)]) for i in range(count)])
    return crops[..., :-1, :-1], crops[..., 1:, 1:]


@torch.no_grad()
def shift_change(model: ResNet, crops: Tensor, shifted: Tensor) -> float:
    """Return the features' RMS change under the shift, over their RMS spread between crops.

    Dividing by the spread keeps a network from scoring well by giving all crops the same features.
    """
    before, after = (torch.cat([model(x) for x in batch.split(8)]) for batch in (crops, shifted))
    return float((after - before).norm() / (before - before.mean(0)).norm())


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    """Print and return the change of each network's 512 pooled features."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--weights", type=Path, help="a ResNet-18 state dict")
    parser.add_argument("--crops", type=int, default=32)
    parser.add_argument("--size", type=int, default=224, help="the side of a crop")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    if options.crops < 2 or not 32 <= options.size < 300:
        parser.error("--crops must be at least 2, and --size from 32 to 299")
    if options.weights and not options.weights.is_file():
        parser.error(f"--weights {options.weights} is not a file")
    torch.manual_seed(options.seed)
    crops, shifted = crop_pairs(options.crops, options.size)
    original = resnet18()
    if options.weights:
        read = (
            safetensors.torch.load_file if options.weights.suffix == ".safetensors" else torch.load
        )
        original.load_state_dict(read(options.weights))
    original.fc = nn.Identity()
    models = {"strided": original} | {bank: antialias(original, bank) for bank in BANKS}
    print(f"{'pooling':10}change under a one-pixel shift")
    results = {}
    for name, model in models.items():
        if not options.weights:
            # A new network has no batch statistics yet.
            torch.optim.swa_utils.update_bn([crops[:16]], model)
        results[name] = shift_change(model.eval(), crops, shifted)
        print(f"{name:10}{results[name]:.3f}", flush=True)
    return results


if __name__ == "__main__":
    main()
