"""Deblur a photograph by asking for sparse subbands, with a solver that needs `adjoint`.

It minimises ½‖blur(x) − y‖² + λ‖W x‖₁ over the detail bands of an undecimated CDF 5/3 transform W,
by Chambolle and Pock's primal-dual method. Each step applies W and its transpose. W is neither
orthogonal nor a tight frame, so `inverse` could not stand in for `adjoint`.

    python examples/deblur.py [--steps 100] [--size 512] [--output deblurred.png]
"""

import argparse
from collections.abc import Sequence

import pywt
import torch
from PIL import Image
from torch import Tensor

import torchsubband as tsb

BLUR = 1.6
NOISE = 2 / 255
WEIGHT = 4e-4
PRIMAL_STEP = 10.0


def blur_spectrum(size: Sequence[int]) -> Tensor:
    """Return the response of a circular Gaussian blur at the bins of `rfft2`."""
    squared = torch.fft.fftfreq(size[0])[:, None] ** 2 + torch.fft.rfftfreq(size[1]) ** 2
    return torch.exp(-2 * (torch.pi * BLUR) ** 2 * squared)


def squared_norm(transform: tsb.Undecimated, like: Tensor) -> float:
    """Return ‖W‖², which bounds the steps. WᵀW is a convolution, so one impulse reveals it."""
    impulse = torch.zeros_like(like)
    impulse[0, 0] = 1
    return float(torch.fft.rfft2(transform.adjoint(transform(impulse))).abs().max())


def deblur(y: Tensor, spectrum: Tensor, steps: int) -> Tensor:
    transform = tsb.Undecimated("bior2.2", levels=2, ndim=2, normalize=True)
    dual_step = 0.99 / (PRIMAL_STEP * squared_norm(transform, y))
    data = PRIMAL_STEP * spectrum * torch.fft.rfft2(y)
    x, ahead, dual = y, y, transform(y).map(torch.zeros_like)
    for _ in range(steps):
        # The lowpass is not penalised, so its dual variable stays zero.
        dual = dual.map(
            lambda old, new: (old + dual_step * new).clamp(-WEIGHT, WEIGHT),
            transform(ahead),
            low=False,
        )
        moved = torch.fft.rfft2(x - PRIMAL_STEP * transform.adjoint(dual))
        fitted = torch.fft.irfft2((moved + data) / (1 + PRIMAL_STEP * spectrum**2), y.shape)
        x, ahead = fitted, 2 * fitted - x
    return x


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    """Print and return the PSNR before and after."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--size", type=int, default=512, help="the side of the central crop")
    parser.add_argument("--output", help="an image file for the original, blurred and restored")
    options = parser.parse_args(argv)
    if not 8 <= options.size <= 512:
        parser.error(f"--size must be from 8 to 512, got {options.size}")
    window = slice((512 - options.size) // 2, (512 + options.size) // 2)
    clean = torch.from_numpy(pywt.data.camera())[window, window] / 255
    spectrum = blur_spectrum(clean.shape)
    noise = NOISE * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    blurred = torch.fft.irfft2(spectrum * torch.fft.rfft2(clean), clean.shape) + noise
    images = {"blurred": blurred, "restored": deblur(blurred, spectrum, options.steps)}
    results = {name: float(-10 * (x - clean).square().mean().log10()) for name, x in images.items()}
    for name, psnr in results.items():
        print(f"{name:10}{psnr:6.2f} dB")
    if options.output:
        row = torch.cat([clean, *images.values()], 1)
        Image.fromarray((255 * row.clamp(0, 1)).round().byte().numpy()).save(options.output)
    return results


if __name__ == "__main__":
    main()
