"""Train the `audio` config without one speaker, and take the entropy test on that speaker.

python -m benchmarks.speech FOLDER [--speakers NAME...]

The files are named DIGIT_SPEAKER_TAKE.wav, as in the Free Spoken Digit Dataset. A speaker's
recordings are joined into one signal, so that each band's histogram has enough samples.
"""

import argparse
import functools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

import torchsubband as tsb
from torchsubband.io.audio import read_sound

from .images import print_header, print_row
from .narrow import train

RATES = (0.5, 1.0, 2.0)


def scores(pyramid: tsb.Pyramid, x: Tensor) -> list[float]:
    """Return the SNR in dB at each rate."""
    level = float(x.square().mean().sqrt())
    return [tsb.metrics.psnr_at_entropy(pyramid, x, rate=r, peak=level, offset=0) for r in RATES]


@functools.cache
def designed(bands: int, overlap: int) -> tsb.CosineBank:
    bank = tsb.CosineBank(bands, overlap)
    tsb.design.fit(bank, starts=1)
    return bank


def hold_out(speaker: str, files: list[Path]) -> dict[str, list[float]]:
    own = [file for file in files if file.name.split("_")[1] == speaker]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "sounds")
        folder.mkdir()
        for file in set(files) - set(own):
            shutil.copy(file, folder)
        learned = train("audio", folder, "--trainer.enable_progress_bar=false")
    assert isinstance(learned, tsb.CosineBank)
    pyramids = {
        "db8, 6 levels": tsb.Pyramid("db8", 6, ndim=1),
        "Sine MDCT": tsb.Pyramid(tsb.CosineBank(learned.bands)),
        "Sine MDCT, twice the bands": tsb.Pyramid(tsb.CosineBank(2 * learned.bands)),
        "Designed by fit": tsb.Pyramid(designed(learned.bands, learned.overlap)),
        "Learned": tsb.Pyramid(learned),
    }
    x = torch.from_numpy(np.concatenate([read_sound(file).values.mean(0) for file in own]))
    return {name: scores(pyramid, x) for name, pyramid in pyramids.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--speakers", nargs="+", help="whom to hold out; by default each in turn")
    options = parser.parse_args()
    files = sorted(options.folder.glob("*_*_*.wav"))
    known = sorted({file.name.split("_")[1] for file in files})
    if len(known) < 2 or not set(options.speakers or known) <= set(known):
        parser.error(f"need two speakers or more, and names among them; found {known}")
    results = {speaker: hold_out(speaker, files) for speaker in options.speakers or known}
    folds = list(results.values())
    results["Mean"] = {name: np.mean([f[name] for f in folds], 0).tolist() for name in folds[0]}
    for speaker, rows in results.items():
        print_header(f"{speaker}: SNR, dB", [f"{rate:g} bit" for rate in RATES])
        for name, row in rows.items():
            print_row(name, row)


if __name__ == "__main__":
    main()
