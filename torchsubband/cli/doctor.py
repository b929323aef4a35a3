"""`torchsubband doctor`."""

import importlib.metadata
import json
import os
import platform
from typing import Any

import torch
import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from . import checkup

_PACKAGES = ("torchsubband", "torch", "numpy", "numba", "triton")
_VARIABLES = ("TORCHSUBBAND_BACKEND", "TRITON_INTERPRET", "OMP_NUM_THREADS", "NUMBA_DISABLE_JIT")


def run(*, as_json: bool) -> None:
    """Describe the machine, examine each back end on each device, and say which to use."""
    devices = _devices()
    results = [result for device in devices for result in checkup.examine_all(device)]
    report = {
        "versions": _versions(),
        "platform": platform.platform(),
        "devices": devices,
        "threads": {"torch": torch.get_num_threads(), "cores": os.cpu_count()},
        "environment": {name: os.environ[name] for name in _VARIABLES if name in os.environ},
        "backends": results,
        "recommended": {device: _fastest(results, device) for device in devices},
    }
    if as_json:
        typer.echo(json.dumps(report, indent=2))
    else:
        _print(report)
    if any(result["status"] == "failed" for result in results):
        raise typer.Exit(1)


def _versions() -> dict[str, str | None]:
    found: dict[str, str | None] = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            found[name] = None
    return found | {
        "torch": str(torch.__version__),
        "cuda": torch.version.cuda,
        "hip": torch.version.hip,
    }


def _devices() -> dict[str, str]:
    found = {"cpu": f"{platform.machine()}, {torch.backends.cpu.get_cpu_capability()}"}
    for i in range(torch.cuda.device_count() if torch.cuda.is_available() else 0):
        gpu = torch.cuda.get_device_properties(i)
        found[f"cuda:{i}"] = f"{gpu.name}, {gpu.major}.{gpu.minor}, {gpu.total_memory >> 20} MiB"
    if torch.backends.mps.is_available():
        found["mps"] = "Metal"
    return found


def _fastest(results: list[dict[str, Any]], device: str) -> str | None:
    """The interpreter is timed on a smaller input, and is never the one to use."""
    sound = [
        result
        for result in results
        if (result["device"], result["status"]) == (device, "ok") and not result["interpreted"]
    ]
    return min(sound, key=lambda result: result["step_ms"])["name"] if sound else None


def _print(report: dict[str, Any]) -> None:
    typer.echo(", ".join(f"{name} {v}" for name, v in report["versions"].items() if v))
    typer.echo(report["platform"])
    for device, description in report["devices"].items():
        typer.echo(f"device {device}: {description}")
    typer.echo("threads: {torch}, on {cores} cores".format(**report["threads"]))
    for name, value in report["environment"].items():
        typer.echo(f"{name}={value}")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in (
        "device",
        "back end",
        "status",
        "PR error",
        "gradient error",
        "trip ms",
        "step ms",
    ):
        table.add_column(title)
    for result in report["backends"]:
        figures = [result[key] for key in ("pr_error", "gradient_error", "trip_ms", "step_ms")]
        cells = [
            "" if x is None else format(x, spec)
            for x, spec in zip(figures, (".0e", ".0e", ".2f", ".2f"), strict=True)
        ]
        table.add_row(*map(Text, (result["device"], result["name"], result["status"], *cells)))
    Console().print(table)
    typer.echo(f"Times are for {checkup.TIMED}.")
    for result in report["backends"]:
        if result["note"]:
            typer.echo(f"{result['name']} on {result['device']}: {result['note']}")
    for device, name in report["recommended"].items():
        typer.echo(f"On {device}, {_advice(device, name)}.")


def _advice(device: str, name: str | None) -> str:
    if name is None:
        return "no back end passed; please report this with `torchsubband doctor --json`"
    if name == ("numba" if device == "cpu" else "torch"):
        return f"use {name}, which is the default"
    return f'use {name}: set TORCHSUBBAND_BACKEND={name}, or use `with tsb.backend("{name}")`'
