"""Time the adapters against the native call and against the libraries that they replace."""

import argparse
import functools
import time
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

import torchsubband as tsb
from torchsubband.compat import ptwt as our_ptwt
from torchsubband.compat import pytorch_wavelets as our_wavelets

from . import peers
from .cases import CASES, Case, Trip, trip
from .timing import markdown

NAMES = ("images", "features", "haar", "audio", "volume", "small")


def ptwt_trip(library: Any, case: Case) -> Trip:
    suffix = {1: "", 2: "2", 3: "3"}[case.ndim]
    split, merge = getattr(library, f"wavedec{suffix}"), getattr(library, f"waverec{suffix}")
    return lambda x: merge(split(x, case.bank, mode="zero", level=case.levels), case.bank)


def module_trip(library: Any, case: Case) -> Trip:
    kind = "DWT1D" if case.ndim == 1 else "DWT"
    forward = getattr(library, f"{kind}Forward")(case.levels, case.bank, "zero")
    inverse = getattr(library, f"{kind}Inverse")(case.bank, "zero")
    return lambda x: inverse(forward(x))


def cpu_race(runs: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Return the least CPU time of each run in ms, taking them in turn."""
    best = dict.fromkeys(runs, float("inf"))
    for _ in range(rounds):
        for name, run in runs.items():
            spent, count = 0.0, 0
            while count < 2 or spent < 0.03:
                start = time.process_time()
                run()
                taken = time.process_time() - start
                best[name], spent, count = min(best[name], 1e3 * taken), spent + taken, count + 1
    return best


def adapter_rows(case: Case, rounds: int, with_peers: bool) -> list[list[str]]:
    import ptwt

    x = torch.randn(case.shape)
    libraries = {"ptwt": (ptwt_trip, our_ptwt, ptwt)}
    if case.ndim < 3:
        libraries["pytorch_wavelets"] = (module_trip, our_wavelets, peers._pytorch_wavelets())
    trips = {"native": trip(case.pyramid(mode="zero"))}
    for name, (build, ours, theirs) in libraries.items():
        trips[name] = build(ours, case)
        if with_peers:
            trips[f"their {name}"] = build(theirs, case)
    for name, run in trips.items():
        torch.testing.assert_close(run(x), x, atol=1e-4, rtol=0, msg=f"{name} is not exact")
    times = cpu_race({name: functools.partial(run, x) for name, run in trips.items()}, rounds)
    return [
        [
            *(case.name, name, f"{times[name]:.2f}", f"{times[name] / times['native']:.2f}×"),
            f"{times[f'their {name}'] / times[name]:.1f}×" if with_peers else "",
        ]
        for name in libraries
    ]


def boundary_row(shape: tuple[int, ...], rounds: int) -> list[str]:
    """Compare `mode="orthogonal"` with ptwt's matrices, which it builds in its first call."""
    import ptwt

    x, suffix = torch.randn(shape), "" if len(shape) == 2 else "2"
    split = getattr(ptwt, f"MatrixWavedec{suffix}")("db4", level=3)
    merge = getattr(ptwt, f"MatrixWaverec{suffix}")("db4")

    def theirs() -> Tensor:
        y: Tensor = merge(split(x))
        return y

    start = time.process_time()
    torch.testing.assert_close(theirs(), x, atol=1e-4, rtol=0)
    first = 1e3 * (time.process_time() - start)
    ours = trip(tsb.Pyramid("db4", 3, mode="orthogonal", ndim=len(shape) - 1))
    torch.testing.assert_close(ours(x), x, atol=1e-4, rtol=0)
    times = cpu_race({"ours": lambda: ours(x), "theirs": theirs}, rounds)
    return ["×".join(map(str, shape)), *[f"{t:.1f}" for t in (*times.values(), first)]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true", help="time only our own calls")
    options = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    with_peers = not options.no_peers
    rows = [row for n in NAMES for row in adapter_rows(CASES[n], options.rounds, with_peers)]
    print(markdown(["Case", "Adapter", "Round trip, ms", "Over native", "Speed-up"], rows))
    if with_peers:
        shapes = [(32, 1024), (32, 4096), (16, 256, 256)]
        header = ["Input", '`mode="orthogonal"`, ms', "`MatrixWavedec`, ms", "Its first call, ms"]
        print(markdown(header, [boundary_row(shape, options.rounds) for shape in shapes]))


if __name__ == "__main__":
    main()
