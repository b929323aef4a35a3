"""Move a network from pytorch_wavelets by one import, load its checkpoint, and learn its wavelet.

The network is a small denoiser of wavelet convolutions. It is first trained on pytorch_wavelets
itself, which stands for the checkpoint that you already have. `build` takes the library as an
argument only so that one file can show both; in your code, the switch is

    from torchsubband.compat.pytorch_wavelets import DWTForward, DWTInverse

    python examples/switch_and_learn.py [--steps 150]
"""

import argparse
import copy
import importlib
import importlib.util
import io
import sys
import types
from collections.abc import Sequence
from typing import Any

import pywt
import torch
from torch import Tensor, nn

from torchsubband.compat import pytorch_wavelets as switched

NOISE = 25 / 255
WIDTH = 8


class WaveletConv(nn.Module):
    """Convolves the subbands of each channel, written as for pytorch_wavelets."""

    def __init__(self, library: Any) -> None:
        super().__init__()
        self.dwt = library.DWTForward(J=1, wave="db3", mode="zero")
        self.idwt = library.DWTInverse(wave="db3", mode="zero")
        self.low = nn.Conv2d(WIDTH, WIDTH, 3, padding=1, groups=WIDTH)
        self.high = nn.Conv2d(3 * WIDTH, 3 * WIDTH, 3, padding=1, groups=WIDTH)

    def forward(self, x: Tensor) -> Tensor:
        yl, (yh,) = self.dwt(x)
        n, c, _, h, w = yh.shape
        yh = self.high(yh.view(n, 3 * c, h, w)).tanh().view(n, c, 3, h, w)
        y: Tensor = x + self.idwt((self.low(yl), [yh]))
        return y


def build(library: Any) -> nn.Module:
    """Return a network that estimates the noise in an image."""
    return nn.Sequential(
        nn.Conv2d(1, WIDTH, 3, padding=1),
        WaveletConv(library),
        nn.GELU(),
        WaveletConv(library),
        nn.Conv2d(WIDTH, 1, 3, padding=1),
    )


def train(model: nn.Module, image: Tensor, steps: int, rate: float, seed: int) -> None:
    torch.manual_seed(seed)
    patches = image.unfold(0, 32, 8).unfold(1, 32, 8).flatten(0, 1).unsqueeze(1)
    optimizer = torch.optim.Adam(model.parameters(), rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        clean = patches[torch.randint(len(patches), (8,))]
        noise = NOISE * torch.randn_like(clean)
        optimizer.zero_grad()
        (model(clean + noise) - noise).square().mean().backward()
        optimizer.step()
        schedule.step()


def original() -> Any:
    """Import pytorch_wavelets, whose dual-tree part asks for the retired `pkg_resources`."""
    lacking = "pkg_resources" not in sys.modules and not importlib.util.find_spec("pkg_resources")
    if lacking:
        stand_in: Any = types.ModuleType("pkg_resources")
        stand_in.resource_stream = None
        sys.modules["pkg_resources"] = stand_in
    try:
        return importlib.import_module("pytorch_wavelets")
    except ModuleNotFoundError:
        raise SystemExit("this example needs: pip install pytorch_wavelets") from None
    finally:
        if lacking:
            del sys.modules["pkg_resources"]


def main(arguments: Sequence[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=150, help="for each stage of training")
    steps = parser.parse_args(arguments).steps
    torch.manual_seed(0)
    photograph = torch.from_numpy(pywt.data.camera() / 255).float() - 0.5
    seen, clean = photograph[:, :384], photograph[None, None, :, 384:]
    noisy = clean + NOISE * torch.randn_like(clean)

    def psnr(model: nn.Module) -> float:
        return float(-10 * (noisy - model(noisy) - clean).detach().square().mean().log10())

    def gap(first: Tensor, second: Tensor) -> float:
        return float((first - second).detach().abs().max())

    old, checkpoint = build(original()), io.BytesIO()
    train(old, seen, steps, 1e-2, seed=1)
    torch.save(old.state_dict(), checkpoint)

    new = build(switched)
    new.load_state_dict(torch.load(io.BytesIO(checkpoint.getvalue())))
    results = {"difference after the switch": gap(new(noisy), old(noisy))}
    results["PSNR of the checkpoint"] = psnr(new)

    fixed, learning = copy.deepcopy(new), switched.unfreeze(new)
    for name, model in (("fixed", fixed), ("learned", learning)):
        train(model, seen, steps, 5e-3, seed=2)
        results[f"PSNR, trained on with the wavelet {name}"] = psnr(model)
    block, before = learning.get_submodule("1"), old.state_dict()["1.dwt.h0_col"].clone()
    dwt, idwt = block.get_submodule("dwt"), block.get_submodule("idwt")
    results["reconstruction error"] = gap(idwt(dwt(noisy)), noisy)

    old.load_state_dict(switched.refreeze(learning).state_dict())
    results["largest change of a tap"] = gap(old.state_dict()["1.dwt.h0_col"], before)
    results["difference back in pytorch_wavelets"] = gap(old(noisy), learning(noisy))
    for name, value in results.items():
        print(f"{name}: {value:.4g}")
    return results


if __name__ == "__main__":
    main()
