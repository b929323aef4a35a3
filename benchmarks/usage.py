"""The library as people train with it: compiled, at new sizes, on small inputs, in layers."""

import argparse
import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

import torchsubband as tsb

from . import peers
from .cases import CASES, FEATURES, IMAGES, LARGE, Trip, step, trip
from .convolutions import LAYOUTS, Baseline
from .timing import markdown, race

# What was measured, the result, and the target.
Row = tuple[str, str, str]

_COMPILED: dict[str, Callable[[], torch.nn.Module]] = {
    "db4, frozen": lambda: CASES["images"].pyramid(),
    "db4, trainable": lambda: CASES["images"].pyramid(trainable=True),
    "photo": lambda: tsb.load("photo"),
}


def _ratios(ours: Trip, theirs: Trip, x: Tensor, other: Tensor, rounds: int) -> str:
    """Return the time of a trip and of a step, over those of another on `other`."""
    runs = {
        (i, work): functools.partial(step, run, v) if work else functools.partial(run, v)
        for i, (run, v) in enumerate(((ours, x), (theirs, other)))
        for work in (0, 1)
    }
    times = race(runs, rounds)
    return " / ".join(f"{times[0, work] / times[1, work]:.2f}×" for work in (0, 1))


def portable(rounds: int) -> Iterator[Row]:
    for name in (*LARGE, "quincunx", "fco", "8x8"):
        case = CASES[name]
        x, pyramid = torch.randn(case.shape), case.pyramid()
        rivals: list[Trip]
        if name in LARGE:
            rivals = list(peers.pytorch_peers(case, "cpu").values())
        else:
            rivals = [Baseline(pyramid, layout, "cpu") for layout in LAYOUTS]
        contenders = list(enumerate([trip(pyramid, "torch"), *rivals]))
        runs = {(i, "trip"): functools.partial(run, x) for i, run in contenders}
        runs |= {(i, "step"): functools.partial(step, run, x) for i, run in contenders}
        times, ratios = race(runs, max(rounds // 4, 1)), []
        for work in ("trip", "step"):
            ratios.append(times[0, work] / min(times[i, work] for i, _ in contenders[1:]))
        found = " / ".join(f"{ratio:.2f}×" for ratio in ratios)
        yield f"Portable back end over the faster rival, trip / frozen step: {name}", found, "1.1×"


def new_sizes(rounds: int) -> Iterator[Row]:
    pyramids = {
        "db4": CASES["images"].pyramid(),
        "db4, symmetric": CASES["images"].pyramid(mode="symmetric"),
        "quincunx": CASES["quincunx"].pyramid(),
    }
    for label, pyramid in pyramids.items():
        run, ratios = trip(pyramid), []
        run(torch.randn(IMAGES))
        for i in range(4 * rounds):
            x = torch.randn(8, 3, 201 + 9 * i, 330 - 9 * (i % 16))
            first, *later = [_seconds(run, x) for _ in range(4)]
            ratios.append(first / statistics.median(later))
        yield (
            f"First trip at a new size over its repeat: {label}",
            f"{statistics.median(ratios):.2f}×",
            "2×",
        )


def small(rounds: int) -> Iterator[Row]:
    case = CASES["small"]
    x, ptwt = torch.randn(case.shape), peers.pytorch_peers(case, "cpu")["ptwt"]
    runs = {"frozen": trip(case.pyramid()), "trainable": trip(case.pyramid(trainable=True))}
    times = race(
        {k: functools.partial(step, run, x) for k, run in (runs | {"ptwt": ptwt}).items()},
        4 * rounds,
    )
    for name, target in (("frozen", "0.6×"), ("trainable", "1×")):
        yield f"Small step over ptwt's: {name}", f"{times[name] / times['ptwt']:.2f}×", target


def layers(rounds: int) -> Iterator[Row]:
    def pair(bank: tsb.Bank | tsb.nn.PerChannel) -> Trip:
        return torch.nn.Sequential(tsb.nn.SubbandDown(bank), tsb.nn.SubbandUp(bank))

    x, bank = torch.randn(FEATURES), tsb.load("db2", 2, trainable=True)
    assert isinstance(bank, tsb.Bank)
    found = _ratios(pair(tsb.nn.PerChannel(bank, FEATURES[1])), pair(bank), x, x, rounds)
    yield "`PerChannel`, 64 trainable banks, over one: trip / step", found, "1.5×"
    last = x.contiguous(memory_format=torch.channels_last)
    for name, run in (("layers", pair(bank)), ("pyramid", trip(CASES["features"].pyramid()))):
        found = _ratios(run, run, last, x, rounds)
        yield f"Channels-last over contiguous, trip / step: {name}", found, "1.25×"
    x, oriented = torch.randn(IMAGES), tsb.OrientedBank("db4", 3)
    found = _ratios(
        lambda x: oriented.inverse(oriented(x)), trip(CASES["images"].pyramid()), x, x, 2
    )
    yield "`OrientedBank` over `Pyramid`, trip / step", found, "11×"


def compiled(rounds: int) -> Iterator[Row]:
    """Compile each subject in a new process, with empty compiler caches."""
    for name in _COMPILED:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", __spec__.name, "--compile", name, f"--rounds={rounds}"]
            output = subprocess.check_output(
                command, env=os.environ | {"TORCHINDUCTOR_CACHE_DIR": cache, "TMPDIR": cache}
            )
        seconds, graphs, ratio = map(float, output.split())
        found = f"{seconds:.0f} s; {graphs:.0f} graph for 20 sizes; {ratio:.2f}× eager's time"
        yield (
            f"`torch.compile` of a step: {name}",
            found,
            f"{90 if name == 'photo' else 30} s; 1; 1.1×",
        )


def _compile(name: str, rounds: int) -> None:
    """Print the seconds to compile, the number of graphs, and the time over eager's."""
    pyramid = _COMPILED[name]()
    assert isinstance(pyramid, tsb.Pyramid)
    eager, x = trip(pyramid), torch.randn(16, 3, 256, 320)
    step(eager, x)
    graph = torch.compile(eager, fullgraph=True, dynamic=True)
    seconds = _seconds(functools.partial(step, graph), x)
    for i in range(20):
        other = torch.randn(2 + i % 3, 3, 129 + 7 * i, 300 - 5 * i)
        torch.testing.assert_close(step(graph, other), other, atol=1e-4, rtol=0)
    times = race({run: functools.partial(step, run, x) for run in (graph, eager)}, rounds)
    print(
        seconds, torch._dynamo.utils.counters["stats"]["unique_graphs"], times[graph] / times[eager]
    )


def _seconds(run: Callable[[Tensor], Tensor], x: Tensor) -> float:
    start = time.perf_counter()
    run(x)
    return time.perf_counter() - start


PARTS = {part.__name__: part for part in (portable, new_sizes, small, layers, compiled)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--compile", choices=_COMPILED, help="compile one subject, in this process")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}")
    torch.manual_seed(0)
    if options.compile:
        _compile(options.compile, options.rounds)
        return
    rows = [row for name in options.parts or PARTS for row in PARTS[name](options.rounds)]
    print(markdown(["Work", "Measured", "Target, at most"], rows))


if __name__ == "__main__":
    main()
