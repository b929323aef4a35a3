"""Learn a bank for one texture, and set it against the best of many fixed ones.

The texture is a brick wall photographed askew. A bank learns from its upper part, and all banks
then code the lower part at half a bit a pixel. The fixed banks are chosen on that lower part
itself, over their filters and their levels. `photo` is among them, and costs more than ours.

    python examples/learned_texture.py [--image brick] [--angle 30] [--seeds 3] [--output FILE.png]
"""

import argparse
from collections.abc import Sequence

import numpy as np
import skimage.data
import torch
from matplotlib.figure import Figure
from PIL import Image
from torch import Tensor

import torchsubband as tsb

RATE = 0.5
BLOCK = 16
# The square that stays inside a 512×512 image at any angle, its training rows, and a patch.
SIDE, SPLIT, PATCH = 352, 192, 64
WAVELETS = ("haar", "db2", "db4", "sym8", "coif3", "bior2.2", "bior4.4", "bior6.8")
LAPPED = ("genlot-8x32", "orthogonal-8x32", "glbt-8x16", "glbt-8x32", "glbt-16x32")


def texture(name: str, angle: float) -> tuple[Tensor, Tensor]:
    """Return the part of a turned photograph to train on, and the part to test on."""
    image = Image.fromarray(getattr(skimage.data, name)()).rotate(angle, Image.Resampling.BICUBIC)
    middle = slice((512 - SIDE) // 2, (512 + SIDE) // 2)
    x = torch.from_numpy(np.array(image))[middle, middle].float()
    return x[:SPLIT], seamless(x[SPLIT:])


def seamless(x: Tensor) -> Tensor:
    """Take off the smooth surface that makes opposite borders differ.

    The transforms wrap round, and a jump there would count against those with long filters.
    """
    jumps = torch.zeros_like(x)
    for target, source in ((jumps, x), (jumps.T, x.T)):
        target[0] += source[-1] - source[0]
        target[-1] += source[0] - source[-1]
    down, across = (2 * torch.cos(2 * torch.pi * torch.fft.fftfreq(n)) - 2 for n in x.shape)
    laplacian = down[:, None] + across
    laplacian[0, 0] = 1
    smooth: Tensor = torch.fft.ifft2(torch.fft.fft2(jumps) / laplacian).real
    return x - smooth


def dct(block: int) -> tsb.Bank:
    return tsb.OrthogonalBank(block, stages=0).requires_grad_(False)


def fixed_pyramids() -> dict[str, tsb.Pyramid]:
    found = {f"{w}, {n} levels": tsb.Pyramid(w, n, ndim=2) for w in WAVELETS for n in (3, 4, 5)}
    found |= {f"quincunx-gain, {n} levels": tsb.Pyramid("quincunx-gain", n) for n in (6, 8, 10)}
    blocks = {f"{n}×{n} DCT": dct(n) for n in (4, 8, 16, 32)} | {n: tsb.load(n) for n in LAPPED}
    for name, bank in blocks.items():
        found[name] = tsb.Pyramid(bank, 1, ndim=2)
        for n in (2, 4) if bank.bands < 32 else ():
            found[f"{name}, then {n}×{n}"] = tsb.Pyramid([bank, dct(n)], ndim=2)
    return found | {"photo": tsb.load("photo")}


def learn(x: Tensor, steps: int, seed: int) -> tsb.Pyramid:
    """Rotate the bands of a DCT until patches of `x` have few large coefficients."""
    bank = tsb.RotatedBank(dct(BLOCK), ndim=2)
    optimizer = torch.optim.Adam([bank.skew], lr=0.005)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    # In these units a coefficient of 1 is about where the quantiser starts to keep it.
    patches = (x / (1.5 * x.diff().abs().mean())).unfold(0, PATCH, 1).unfold(1, PATCH, 1)
    generator = torch.Generator().manual_seed(seed)
    for _ in range(steps):
        rows, columns = (torch.randint(n, (16,), generator=generator) for n in patches.shape[:2])
        batch = patches[rows, columns]
        # Half a turn keeps the direction of every line.
        digits = (
            bank(torch.cat([batch, batch.flip(1, 2)]))[:, 1:].square().log1p().mean((0, 2, 3)) / 2
            + 1e-3
        )
        # The second part is the cost of saying which of a band's coefficients are large.
        bits = digits + (1 + digits) * digits.log1p() - digits * digits.log()
        optimizer.zero_grad()
        bits.sum().backward()
        optimizer.step()
        schedule.step()
    return tsb.Pyramid([bank, dct(2)], ndim=2).requires_grad_(False)


def draw(path: str, test: Tensor, learned: tsb.Pyramid, scores: dict[str, float]) -> None:
    """Draw the texture, the filters before and after learning, and the scores."""
    figure = Figure((11, 2.9), layout="constrained")
    *pictures, bars = figure.subplots(1, 4, width_ratios=(1, 1, 1, 1.25))
    images = {
        "Held-out texture": test[:, : len(test)],
        "The DCT it starts from": sheet(dct(BLOCK), test),
        "The learned bank": sheet(learned.level_banks()[0], test),
    }
    for ax, (title, image) in zip(pictures, images.items(), strict=True):
        ax.imshow(image, cmap="gray", interpolation="nearest")
        ax.set_title(title)
        ax.set_axis_off()
    values = list(scores.values())
    bars.scatter(values, list(scores), c=["C3" if "seed" in name else "C0" for name in scores])
    for name, value in scores.items():
        bars.annotate(f"{value:.2f}", (value, name), (6, -3), textcoords="offset points")
    bars.set(title=f"PSNR at {RATE} bit a pixel, dB", xlim=(min(values) - 0.3, max(values) + 1))
    bars.margins(y=0.1)
    figure.savefig(path, dpi=90)


def sheet(bank: tsb.Bank, x: Tensor) -> Tensor:
    """Lay out the 36 filters of a bank that take most of `x`, in a square."""
    pyramid = tsb.Pyramid(bank, 1, ndim=2)
    order = pyramid(x).details[0].square().mean((1, 2)).argsort(descending=True) + 1
    taps = pyramid.level_banks()[0].synthesis_filters().taps[[0, *order[:35].tolist()]]
    cells = torch.nn.functional.pad(taps / taps.abs().amax((1, 2), True), [0, 1, 0, 1], value=1)
    return torch.unflatten(cells, 0, (6, 6)).transpose(1, 2).flatten(2).flatten(0, 1)


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    """Print and return the PSNR of the start, of the three best rivals, and of each seed."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--image", choices=("brick", "grass", "gravel", "camera"), default="brick")
    parser.add_argument("--angle", type=float, default=30.0, help="in degrees")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--output", help="a file for the picture")
    options = parser.parse_args(argv)
    if min(options.seeds, options.steps) < 1:
        parser.error("--seeds and --steps must be at least 1")
    train, test = texture(options.image, options.angle)

    def score(pyramid: tsb.Pyramid) -> float:
        return tsb.metrics.psnr_at_entropy(pyramid, test, rate=RATE)

    fixed = {name: score(pyramid) for name, pyramid in fixed_pyramids().items()}
    ranked = sorted(fixed, key=fixed.__getitem__)
    scores = {name: fixed[name] for name in (f"{BLOCK}×{BLOCK} DCT, then 2×2", *ranked[-3:])}
    learned = [learn(train, options.steps, seed) for seed in range(options.seeds)]
    ours = {f"learned, seed {seed}": score(pyramid) for seed, pyramid in enumerate(learned)}
    scores |= ours
    for name, psnr in scores.items():
        print(f"{name:28}{psnr:6.2f} dB")
    gain = min(ours.values()) - fixed[ranked[-1]]
    print(f"The worst seed less the best of {len(fixed)} fixed pyramids: {gain:+.2f} dB")
    if options.output:
        draw(options.output, test, learned[0], scores)
    return scores


if __name__ == "__main__":
    main()
