"""Train a small U-Net denoiser three times, changing only how it goes down and up.

The candidates are a learned orthogonal bank, fixed Haar and strided convolutions. The images are
photographs that come with scikit-image.

    python examples/unet_denoiser.py [--steps 600] [--seed 0]
"""

import argparse
from collections.abc import Sequence

import skimage
import torch
from torch import Tensor, nn

import torchsubband as tsb

TRAINING = ("coffee", "rocket", "immunohistochemistry", "brick", "grass", "gravel", "coins")
HELD_OUT = ("camera", "astronaut", "chelsea")
KINDS = ("learned bank", "fixed Haar", "strided convolution")
SIGMA = 25 / 255


def resamplers(kind: str, channels: int) -> tuple[nn.Module, nn.Module]:
    """Return layers from C channels to 4·C at half the size, and back."""
    if kind == "strided convolution":
        return (
            nn.Conv2d(channels, 4 * channels, 2, stride=2),
            nn.ConvTranspose2d(4 * channels, channels, 2, stride=2),
        )
    bank = tsb.OrthogonalBank(2, stages=2) if kind == "learned bank" else tsb.load("haar")
    down = tsb.nn.SubbandDown(bank, ndim=2)
    return down, tsb.nn.SubbandUp(down.bank)


def convolution(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU())


class Scale(nn.Module):
    """Go down, work at half the size, come back up, and add the skip connection."""

    def __init__(self, channels: int, deeper: nn.Module) -> None:
        super().__init__()
        self.down: nn.Module = nn.Identity()
        self.up: nn.Module = nn.Identity()
        self.channels = channels
        self.body = nn.Sequential(
            convolution(4 * channels, 2 * channels),
            deeper,
            nn.Conv2d(2 * channels, 4 * channels, 3, padding=1),
        )

    def forward(self, x: Tensor) -> Tensor:
        change: Tensor = self.up(self.body(self.down(x)))
        return x + change


class UNet(nn.Module):
    """Two scales, for grey images whose sides are multiples of 4. It predicts the noise."""

    def __init__(self, kind: str, width: int = 12) -> None:
        super().__init__()
        inner = Scale(2 * width, convolution(4 * width, 4 * width))
        outer = Scale(width, inner)
        self.layers = nn.Sequential(
            convolution(1, width), outer, convolution(width, width), nn.Conv2d(width, 1, 3, 1, 1)
        )
        # These come last, so that all candidates start from the same convolutions.
        self.scales = (outer, inner)
        for scale in self.scales:
            scale.down, scale.up = resamplers(kind, scale.channels)

    def forward(self, x: Tensor) -> Tensor:
        noise: Tensor = self.layers(x - 0.5)
        return x - noise


def photograph(name: str) -> Tensor:
    """Return a grey image in [0, 1], as `(1, H, W)`, cut to multiples of 4."""
    pixels = skimage.util.img_as_float32(getattr(skimage.data, name)())
    grey = torch.from_numpy(skimage.color.rgb2gray(pixels) if pixels.ndim == 3 else pixels)
    return grey[None, : grey.shape[0] // 4 * 4, : grey.shape[1] // 4 * 4]


def patches(images: Sequence[Tensor], count: int = 8, size: int = 40) -> Tensor:
    batch = []
    for index in torch.randint(len(images), (count,)).tolist():
        top, left = (int(torch.randint(n - size + 1, ())) for n in images[index].shape[1:])
        patch = images[index][:, top : top + size, left : left + size]
        batch.append(patch.rot90(int(torch.randint(4, ())), (1, 2)))
    return torch.stack(batch)


def train(model: UNet, images: Sequence[Tensor], steps: int) -> None:
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, total_steps=steps)
    for _ in range(steps):
        clean = patches(images)
        loss = nn.functional.mse_loss(model(clean + SIGMA * torch.randn_like(clean)), clean)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()


@torch.no_grad()
def psnr(model: nn.Module, images: Sequence[Tensor]) -> float:
    """Return the mean PSNR in dB. Every model meets the same noise."""
    generator = torch.Generator().manual_seed(0)
    errors = [
        (model(x[None] + SIGMA * torch.randn(x.shape, generator=generator)) - x).square().mean()
        for x in images
    ]
    return float(-10 * torch.stack(errors).log10().mean())


@torch.no_grad()
def reconstruction_error(model: UNet) -> float:
    """Return the largest error of `up(down(x))` on uniform noise, in float32."""
    inputs = [(scale, torch.rand(1, scale.channels, 32, 32)) for scale in model.scales]
    return max(float((scale.up(scale.down(x)) - x).abs().max()) for scale, x in inputs)


def main(argv: Sequence[str] | None = None) -> dict[str, tuple[float, float]]:
    """Print and return each candidate's held-out PSNR and reconstruction error."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=600, help="training steps for each candidate")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    if options.steps < 1:
        parser.error(f"--steps must be at least 1, got {options.steps}")
    training, held_out = ([photograph(name) for name in names] for names in (TRAINING, HELD_OUT))
    print(f"{'':20}{'parameters':>12}{'PSNR, dB':>10}{'PR error':>10}")
    print(f"{'noisy input':20}{'':12}{psnr(nn.Identity(), held_out):10.2f}")
    results = {}
    for kind in KINDS:
        torch.manual_seed(options.seed)
        model = UNet(kind)
        torch.manual_seed(options.seed)
        train(model, training, options.steps)
        quality, error = results[kind] = psnr(model, held_out), reconstruction_error(model)
        count = sum(parameter.numel() for parameter in model.parameters())
        print(f"{kind:20}{count:12}{quality:10.2f}{error:10.1e}", flush=True)
    print("best:", max(results, key=lambda kind: results[kind][0]))
    return results


if __name__ == "__main__":
    main()
