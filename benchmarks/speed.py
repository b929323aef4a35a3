"""Time round trips and training steps against the peers, as tables and a chart."""

import argparse
import functools
from pathlib import Path

import numpy as np
import pywt
import torch
from torch import Tensor

import torchsubband as tsb
from torchsubband.engine.backends import choice
from torchsubband.engine.backends.triton import checked

from . import costs, peers
from .cases import CASES, Case, Trip, step, trip
from .convolutions import LAYOUTS, Baseline
from .timing import markdown, race

Times = dict[tuple[str, str], float]
OURS, PORTABLE, TRITON, COPY = "torchsubband", "portable", "Triton", "copy"
RIVALS = ("ptwt", "pytorch_wavelets", *LAYOUTS)


def measure(case: Case, device: str, rounds: int) -> Times:
    """Return the time of each contender's "trip" and "step", after checking its results."""
    x = torch.randn(case.shape, generator=torch.Generator().manual_seed(0)).to(device)
    x = x.contiguous(memory_format=torch.channels_last) if case.channels_last else x
    frozen, learning = (case.pyramid(trainable=flag).to(device) for flag in (False, True))
    rivals: dict[str, Trip]
    if isinstance(case.bank, str):
        rivals = peers.pytorch_peers(case, device)
        _check_against_pywt(case, x, [frozen, learning])
    else:
        baselines = {layout: Baseline(frozen, layout, device) for layout in LAYOUTS}
        _check_against_baselines(x, frozen, list(baselines.values()))
        rivals = dict(baselines)
    trips = {OURS: trip(frozen), PORTABLE: trip(frozen, "torch"), **rivals}
    if isinstance(case.bank, str) and device == "cpu" and not case.channels_last:
        trips |= peers.numpy_peers(case)
    steps = {OURS: trip(learning), PORTABLE: trip(learning, "torch"), **rivals}
    if not choice.problem("triton") and checked.BACKEND.serves(x):
        trips[TRITON], steps[TRITON] = trip(frozen, "triton"), trip(learning, "triton")
    # A GPU's convolutions round to TF32, so the peers get some slack there.
    tolerance = 1e-3 if device == "cpu" else 5e-2
    for name, run in trips.items():
        torch.testing.assert_close(run(x), x, atol=tolerance, rtol=0, msg=f"{name} is not exact")
    for name, run in steps.items():
        gradient = step(run, x)
        torch.testing.assert_close(gradient, x, atol=tolerance, rtol=0, msg=f"{name}'s gradient")
    assert all(p.grad is not None for p in learning.parameters() if p.numel())
    runs = {(name, "trip"): functools.partial(run, x) for name, run in trips.items()}
    runs |= {(name, "step"): functools.partial(step, run, x) for name, run in steps.items()}
    runs[COPY, "trip"] = functools.partial(torch.empty_like(x).copy_, x)
    times = race(runs, rounds, device)
    # Once Triton has stood down, its times would be the portable back end's.
    return {key: t for key, t in times.items() if key[0] != TRITON or not checked.BACKEND.failure}


def _check_against_pywt(case: Case, x: Tensor, pyramids: list[tsb.Pyramid]) -> None:
    axes = range(2, x.ndim)
    expected = pywt.wavedecn(x.numpy(force=True), case.bank, "periodization", case.levels, axes)
    for pyramid in pyramids:
        ours, theirs = (pywt.ravel_coeffs(c, axes)[0] for c in (pyramid(x).to_pywt(), expected))
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def _check_against_baselines(x: Tensor, pyramid: tsb.Pyramid, baselines: list[Baseline]) -> None:
    ours = pyramid(x).pack().flatten().sort().values
    for baseline in baselines:
        theirs = torch.cat([band.flatten() for band in baseline.split(x)]).sort().values
        torch.testing.assert_close(ours, theirs, atol=1e-4 if x.is_cpu else 5e-2, rtol=0)


def _rival(times: Times, work: str) -> float:
    return min(times[name, work] for name in RIVALS if (name, work) in times)


def tables(results: dict[str, Times]) -> str:
    def cell(times: Times, *names: str) -> str:
        found = ([times[n, work] for n in names if (n, work) in times] for work in ("trip", "step"))
        return " / ".join(f"{min(values):.3g}" for values in found if values)

    def lead(times: Times, name: str) -> str:
        return " / ".join(f"{_rival(times, w) / times[name, w]:.1f}×" for w in ("trip", "step"))

    names: tuple[str, ...] = (
        OURS,
        PORTABLE,
        "ptwt",
        "pytorch_wavelets",
        "ndwt",
        "PyWavelets",
        COPY,
    )
    fused = all((TRITON, "trip") in times for times in results.values())
    names = (TRITON, *names) if fused else names
    absolute, relative = [], []
    for case, times in results.items():
        absolute.append([case, *(cell(times, name) for name in names), cell(times, *LAYOUTS)])
        ours, ndwt = times[OURS, "trip"], times.get(("ndwt", "trip"))
        versus = [lead(times, OURS), lead(times, PORTABLE), f"{ndwt / ours:.1f}×" if ndwt else ""]
        relative.append([case, *versus, f"{ours / times[COPY, 'trip']:.0f}"])
    header = [
        "Case",
        "Lead, trip / step",
        "Portable back end's lead",
        "Lead over ndwt",
        "Trip in copies",
    ]
    if fused:
        header.append("Triton's lead")
        for row, times in zip(relative, results.values(), strict=True):
            row.append(lead(times, TRITON))
    return (
        markdown(header, relative) + "\n" + markdown(["ms, trip / step", *names, "conv"], absolute)
    )


def chart(results: dict[str, Times], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1 + 0.36 * len(results)), layout="constrained")
    ax, rows = figure.subplots(), np.arange(len(results))
    labels = {"trip": "round trip", "step": "training step, with our filter gradients"}
    for offset, (work, label) in zip((-0.2, 0.2), labels.items(), strict=True):
        leads = [_rival(times, work) / times[OURS, work] for times in results.values()]
        ax.bar_label(
            ax.barh(rows + offset, leads, 0.4, label=label), fmt="%.1f×", padding=2, size=8
        )
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(rows, list(results))
    ax.invert_yaxis()
    ax.set_xlabel("Speed over the fastest of ptwt, pytorch_wavelets and convolution")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--output", type=Path, default=Path("out"), help="a folder")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases {sorted(unknown)}")
    print(f"torch {torch.__version__}, {options.device}, {torch.get_num_threads()} threads")
    results = {}
    for name in options.cases or CASES:
        print(f"timing {name}", flush=True)
        results[name] = measure(CASES[name], options.device, options.rounds)
    report = tables(results)
    if not options.cases and options.device == "cpu":
        report += "\n" + costs.report(options.rounds)
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "speed.md").write_text(report, encoding="utf-8")
    chart(results, options.output / "speed.png")
    print(f"\n{report}\nWrote speed.md and speed.png to {options.output}")


if __name__ == "__main__":
    main()
