"""The entropy test on photographs, for `photo` and three wavelets.

python -m benchmarks.compaction IMAGE... [--rate 0.5] [--pyramid FILE]
"""

import argparse
import statistics
from pathlib import Path

import torchsubband as tsb

from .images import print_header, print_row, read_grey


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("images", type=Path, nargs="+")
    parser.add_argument("--rate", type=float, default=0.5, help="bits a pixel")
    parser.add_argument("--pyramid", default="photo", help="a name or a bank file")
    options = parser.parse_args()
    images = [read_grey(path) for path in options.images]
    pyramids = {name: tsb.Pyramid(name, 5, ndim=2) for name in ("db4", "sym8", "bior4.4")}
    pyramids[options.pyramid] = tsb.load(options.pyramid)
    print_header("PSNR, dB", [*(path.stem for path in options.images), "Mean"])
    for name, pyramid in pyramids.items():
        scores = [tsb.metrics.psnr_at_entropy(pyramid, x, rate=options.rate) for x in images]
        print_row(name, [*scores, statistics.mean(scores)])


if __name__ == "__main__":
    main()
