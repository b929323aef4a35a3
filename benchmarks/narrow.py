"""Train on three quarters of one texture or volume, and take the entropy test on the rest.

python -m benchmarks.narrow [--texture IMAGE] [--volume FILE.npz]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from torch import Tensor
from torchsubband_training import cli  # type: ignore[import-not-found]

import torchsubband as tsb

from .images import print_header, print_row, read_grey, read_volume

RATES = (0.25, 0.5, 1.0)


def train(config: str, data: Path, *options: str) -> tsb.Pyramid:
    output = data.with_name("bank.safetensors")
    files = [f"--data.path={data}", f"--output={output}"]
    quiet = ["--trainer.logger=false", "--trainer.enable_checkpointing=false"]
    cli.main(["fit", f"--config={config}", *files, *quiet, *options])
    pyramid: tsb.Pyramid = tsb.load(output)
    return pyramid


def compare(config: str, data: Path, held_out: Tensor, peak: float, offset: float) -> None:
    pyramids = {
        "CDF 9/7": tsb.Pyramid("bior4.4", 5, ndim=held_out.ndim),
        "Before training": train(config, data, "--trainer.max_steps=0"),
        "Trained": train(config, data),
    }
    print_header(f"{config}: PSNR, dB", [f"{rate:g} bit" for rate in RATES])
    for name, pyramid in pyramids.items():
        scores = [
            tsb.metrics.psnr_at_entropy(pyramid, held_out, rate=rate, peak=peak, offset=offset)
            for rate in RATES
        ]
        print_row(name, scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--texture", type=Path, help="an 8-bit image, at least 256×256")
    parser.add_argument("--volume", type=Path, help="a .npy or .npz file, at least 128×64×64")
    options = parser.parse_args()
    if not (options.texture or options.volume):
        parser.error("give --texture, --volume or both")
    with tempfile.TemporaryDirectory() as folder:
        if options.texture:
            x, data = read_grey(options.texture), Path(folder, "texture.png")
            cut = 3 * len(x) // 4
            Image.fromarray(x[:cut].byte().numpy()).save(data)
            compare("texture", data, x[cut:], 255, 128)
        if options.volume:
            x, data = read_volume(options.volume), Path(folder, "volume.npy")
            cut = 3 * len(x) // 4
            np.save(data, x[:cut].numpy())
            compare("volume", data, x[cut:], float(x.max() - x.min()), 0)


if __name__ == "__main__":
    main()
