"""What borders, threads, size and start-up cost on a CPU."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import torch

from .cases import CASES, trip
from .timing import markdown, race

Row = tuple[str, str]

_START_UP = """
import time, torch
x = torch.randn(16, 3, 256, 256)
start = time.perf_counter()
import torchsubband as tsb
imported = time.perf_counter()
tsb.Pyramid("db4", 3, ndim=2)(x)
print(imported - start, time.perf_counter() - imported)
"""

# Linux resets a process's peak resident size when 5 is written to clear_refs.
_PEAK = """
import pathlib, re, torch, torchsubband as tsb
def resident(field):
    status = pathlib.Path("/proc/self/status").read_text()
    return 1024 * int(re.search(field + r":\\s*(\\d+)", status)[1])
pyramid, x = tsb.Pyramid("bior4.4", 5, ndim=2), torch.randn({0}, {0})
pyramid(torch.randn(512, 512))
pathlib.Path("/proc/self/clear_refs").write_text("5")
before = resident("VmRSS")
pyramid(x)
print(resident("VmHWM") - before)
"""

# Ten times the pixels apart, and both well beyond a 32 MB cache.
_SIDES = (4096, 12960)


def report(rounds: int) -> str:
    parts = (_borders(rounds), _threads(rounds), _growth(), _start_up())
    return markdown(["Cost", "Measured"], [row for part in parts for row in part])


def _borders(rounds: int) -> Iterator[Row]:
    for case in (CASES["images"]._replace(bank="bior4.4"), CASES["large"]):
        x, odd = torch.randn(case.shape), torch.randn(*case.shape[:2], *[case.shape[2] - 1] * 2)
        inputs = {"periodization": x, "mirror": x, "symmetric": x, "zero": x}
        runs = {m: functools.partial(trip(case.pyramid(mode=m)), v) for m, v in inputs.items()}
        runs["odd size"] = functools.partial(trip(case.pyramid()), odd)
        runs["odd mirror"] = functools.partial(trip(case.pyramid(mode="mirror")), odd)
        times = race(runs, rounds)
        base = times.pop("periodization")
        ratios = ", ".join(f"{name} {time / base:.2f}×" for name, time in times.items())
        yield f"Borders against periodization: {case.name}, 9/7", ratios


def _threads(rounds: int) -> Iterator[Row]:
    run, x = trip(CASES["large"].pyramid()), torch.randn(CASES["large"].shape)
    usual = torch.get_num_threads()

    def with_threads(count: int) -> None:
        torch.set_num_threads(count)
        run(x)

    times = race({count: functools.partial(with_threads, count) for count in (1, 2)}, 3 * rounds)
    torch.set_num_threads(usual)
    yield "Two threads against one: large", f"{times[1] / times[2]:.2f}× faster"


def _growth() -> Iterator[Row]:
    run, (small, large) = trip(CASES["large"].pyramid()), _SIDES
    times = race({n: functools.partial(run, torch.randn(n, n)) for n in _SIDES}, 3)
    yield f"Time, {large}² against {small}²", f"{times[large] / times[small]:.1f}×"
    if sys.platform == "linux":
        peaks = {n: _fresh(_PEAK.format(n))[0] for n in _SIDES}
        yield f"Memory, {large}² against {small}²", f"{peaks[large] / peaks[small]:.1f}×"
        yield (
            "Peak memory of an analysis, output included",
            f"{peaks[small] / 4 / small**2:.2f}× the input",
        )


def _start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (_fresh(_START_UP, NUMBA_CACHE_DIR=cache) for _ in range(4))
    imported, first = map(min, zip(*warm, strict=True))
    yield "`import torchsubband` after torch", f"{imported:.2f} s"
    yield "First large call", f"{cold[1]:.1f} s with a cold cache, {first:.2f} s with a warm one"


def _fresh(script: str, **variables: str) -> list[float]:
    """Run a script in a new interpreter, and return the numbers that it prints."""
    command, environment = [sys.executable, "-c", script], os.environ | variables
    return [float(word) for word in subprocess.check_output(command, env=environment).split()]
