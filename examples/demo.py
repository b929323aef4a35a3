"""Design a quincunx bank by gradient descent, and run six levels of it on a photograph."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import skimage.data
from matplotlib.figure import Figure
from torch import Tensor
from torchsubband_training import cli  # type: ignore[import-not-found]

import torchsubband as tsb
from torchsubband._files import atomic_path
from torchsubband.io.images import read_image, to_float

LEVELS = 6


def main(args: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="by default scikit-image's astronaut")
    parser.add_argument("--output", type=Path, default=Path("out"), metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="search less, for a worse bank")
    options = parser.parse_args(args)
    bank_file, picture = options.output / "quincunx.safetensors", options.output / "demo.png"
    if options.image and options.image.resolve() == picture.resolve():
        parser.error(f"the picture would overwrite {options.image}; choose another --output")
    try:
        image = read_image(options.image or Path(skimage.data.__file__).with_name("astronaut.png"))
    except (OSError, ValueError) as problem:
        raise SystemExit(f"demo: error: {problem}") from None

    shorter = ["--trainer.max_steps=10", "--model.fits.0.starts=1"] if options.quick else []
    cli.main(["fit", "--config=quincunx", f"--trainer.default_root_dir={options.output}", *shorter])

    bank, x = tsb.load(bank_file), to_float(image)
    pyramid = tsb.Pyramid(bank, levels=LEVELS)
    with tsb.backend("numba"):
        error = (pyramid.inverse(pyramid(x)) - x).abs().max().item()
        seconds = min(time_round_trip(pyramid, x) for _ in range(5))
    print(f"\n{LEVELS} quincunx levels on {' × '.join(map(str, x.shape))} samples in float32")
    print(f"  reconstruction error  {error:.1e}")
    print(f"  zero order            {tsb.metrics.zero_order(bank)}")
    print(f"  stopband energy       {tsb.metrics.stopband_energy(bank):.3e}")
    print(f"  round trip            {1000 * seconds:.1f} ms")

    with atomic_path(picture) as scratch:
        draw(pyramid, x[:3] if len(x) > 2 else x[:1]).savefig(scratch)
    print(f"Wrote {picture}")


def time_round_trip(pyramid: tsb.Pyramid, x: Tensor) -> float:
    start = time.perf_counter()
    pyramid.inverse(pyramid(x))
    return time.perf_counter() - start


def draw(pyramid: tsb.Pyramid, x: Tensor) -> Figure:
    figure = Figure((12, 6.4), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic("RS\nWS")
    tsb.plot.responses(pyramid, ax=axes["R"])
    tsb.plot.wavelets(pyramid, ax=axes["W"])
    tsb.plot.subbands(pyramid, x, ax=axes["S"])
    return figure


if __name__ == "__main__":
    main()
