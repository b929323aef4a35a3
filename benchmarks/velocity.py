"""Time the velocity filter, and follow a pan in a video with it.

python -m benchmarks.velocity [--video FILE --frames 187 241 [--figure FILE.png]]
"""

import argparse
import itertools
import time
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torchsubband.apps import VelocityFilter
from torchsubband.io import images
from torchsubband.io.video import read_video

from .timing import markdown

FILTERS: dict[str, dict[str, Any]] = {
    "plain": {},
    **{mode: {"mode": mode} for mode in "ABCDR"},
    "D, 2 levels": {"mode": "D", "levels": 2},
    "D, db4": {"mode": "D", "bank": "db4"},
}
NOISE = 25 / 255
BANDWIDTH = 0.05
# The pan is measured once the recursion has settled.
SETTLED = 20


def speed(rounds: int) -> str:
    """Stream 128 grey frames of 256×256 in chunks of 32, and keep each filter's best round."""
    chunks = torch.rand(128, 256, 256).split(32)
    filters = {name: VelocityFilter((0.27, -2.5), **options) for name, options in FILTERS.items()}
    best = dict.fromkeys(filters, 0.0)
    for _, (name, follow) in itertools.product(range(rounds), filters.items()):
        state, start = None, time.process_time()
        for chunk in chunks:
            _, state = follow.stream(chunk, state)
        best[name] = max(best[name], 128 / (time.process_time() - start))
    rows = [[name, f"{rate:.0f}", f"{rate / best['plain']:.2f}"] for name, rate in best.items()]
    return markdown(["Filter", "Frames a second", "Against plain"], rows)


def read_grey(path: Path, first: int, last: int) -> Tensor:
    with read_video(path) as video:
        frames = itertools.islice(video.frames, first, last + 1)
        colours = len(video.first) - images.has_alpha(video.first)
        return torch.stack([images.to_float(image[:colours]).mean(0) for _, image in frames])


def find_velocity(clip: Tensor) -> Tensor:
    """Return the velocity at which the filter changes the clip least, searching from rest."""
    small = nn.functional.avg_pool2d(clip, 4)
    follow = VelocityFilter(nn.Parameter(torch.zeros(2)), BANDWIDTH, margin=4, warm_start=True)
    optimizer = torch.optim.Adam([follow.velocity], lr=0.03, betas=(0.7, 0.99))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 40)
    for _ in range(40):
        optimizer.zero_grad()
        (follow(small) - small).abs().mean().backward()
        optimizer.step()
        schedule.step()
    return 4 * follow.velocity.detach()


def pan(clip: Tensor, figure: Path | None) -> str:
    """Score the filters against the clean clip, given that clip and given it with white noise."""

    def psnr(y: Tensor) -> str:
        return f"{-10 * (y - clip)[SETTLED:].square().mean().log10():.2f}"

    velocity = find_velocity(clip)
    noisy = clip + NOISE * torch.randn(clip.shape)
    shared: dict[str, Any] = {"bandwidth": BANDWIDTH, "margin": 16, "warm_start": True}
    filters = {"plain, at rest": VelocityFilter((0, 0), **shared)}
    filters |= {name: VelocityFilter(velocity, **shared, **each) for name, each in FILTERS.items()}
    rows, shown = [["none", "", psnr(noisy)]], [torch.cat([clip[-1], noisy[-1]], 1)]
    for name, follow in filters.items():
        outputs = follow(clip), follow(noisy)
        rows.append([name, *map(psnr, outputs)])
        if name in ("plain, at rest", "plain", "D"):
            shown.append(torch.cat([y[-1] for y in outputs], 1))
    if figure:
        images.write_image(figure, images.from_float(torch.cat(shown)[None]))
    table = markdown(["Filter", "Clean input, dB", "Noisy input, dB"], rows)
    return f"The pan moves by vx = {velocity[1]:.2f}, vy = {velocity[0]:.2f}.\n\n{table}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7, help="0 skips the timing")
    parser.add_argument("--video", type=Path, help="a video or a folder of frames with a pan")
    parser.add_argument("--frames", type=int, nargs=2, default=(0, 63), metavar=("FIRST", "LAST"))
    parser.add_argument("--figure", type=Path, help="the last frame: input, at rest, plain, D")
    arguments = parser.parse_args()
    if arguments.frames[1] - arguments.frames[0] < SETTLED:
        parser.error(f"--frames must span more than {SETTLED} frames")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    if arguments.rounds:
        print(f"One thread, process time, float32.\n\n{speed(arguments.rounds)}")
    if arguments.video:
        print(pan(read_grey(arguments.video, *arguments.frames), arguments.figure))


if __name__ == "__main__":
    main()
