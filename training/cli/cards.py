"""The card of a trained bank: what it is, how it was made, and what was measured."""

import difflib
import math
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from torch import nn

import torchsubband
from torchsubband.banks.base import outer_banks

from ..specs import Builder, check_call, resolve
from ..tasks.base import Task

_MEASURED = ("family", "lattice", "data", "recipe")
_WRITTEN = ("description", "licence", "figures")
_PATH_KEYS = ("path", "root")


def check_notes(notes: dict[str, Any]) -> None:
    """Refuse a config's `card:` section before training, rather than after it."""
    for key in notes:
        if key in _MEASURED:
            raise ValueError(f"card.{key} is filled in by the run, so remove it from the config")
        # Any other key is a free note, unless it is nearly one of these.
        near = difflib.get_close_matches(str(key).lower(), _WRITTEN, n=1, cutoff=0.8)
        if near and key not in _WRITTEN:
            raise ValueError(f"card has no key {key!r}; did you mean {near[0]!r}?")
    figures = notes.get("figures", {})
    if not isinstance(figures, dict):
        raise ValueError(f"card.figures must map names to calls, got {figures!r}")
    for name, spec in figures.items():
        if not isinstance(spec, dict) or "call" not in spec:
            raise ValueError(
                f"card.figures.{name} must be a mapping such as "
                f"{{call: metrics.coding_gain}}, got {spec!r}"
            )
        options = {k: v for k, v in spec.items() if k not in ("call", "args", "shared")}
        check_call(resolve(spec["call"]), spec["call"], 1 + len(spec.get("args", [])), options)


def write_card(
    task: Task, name: str, recipe: dict[str, Any], notes: dict[str, Any]
) -> dict[str, Any]:
    """Return the bank's card, less the figures of `measure`. `notes` is the config's `card:`."""
    banks, wanted = outer_banks(task.bank), notes.get("figures", {})
    lattices = [[list(row) for row in bank.lattice.rows] for bank in banks]
    data = task.describe_data()
    return {
        "name": name,
        "family": type(task.bank).__name__,
        "lattice": lattices[0] if lattices else None,
        "data": data,
        # Only whoever owns the data can say on what terms its result may be used.
        "licence": "MIT" if data == "none" else "not stated",
        **notes,
        "recipe": without_paths(recipe | {"figures": wanted}),
        "figures": _plain(task.figures()),
    }


def measure(module: nn.Module, figures: dict[str, Any]) -> dict[str, Any]:
    """Compute the figures that need no data: those of every card, and the calls in `figures`."""
    metrics, measured = torchsubband.metrics, {}
    if banks := outer_banks(module):
        errors = [float(metrics.reconstruction_error(bank)) for bank in banks]
        measured["reconstruction_error"] = max(errors)
    if isinstance(module, torchsubband.Bank) and module.lattice.bands > 1:
        measured["zero_order"] = metrics.zero_order(module)
    measured |= {name: Builder().build(spec, module) for name, spec in figures.items()}
    plain: dict[str, Any] = _plain(measured)
    return plain


def without_paths(value: Any, key: str = "") -> Any:
    """Cut each path to its last part, so that a card says nothing of the machine."""
    if isinstance(value, dict):
        return {name: without_paths(entry, name) for name, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [without_paths(entry, key) for entry in value]
    if isinstance(value, str):
        path = PureWindowsPath(value) if "\\" in value else PurePosixPath(value)
        is_path = path.anchor or value.startswith(("~", "..")) or path.suffix == ".safetensors"
        return path.name if is_path or key in _PATH_KEYS else value
    return _plain(value)


def _plain(value: Any) -> Any:
    """Return JSON values; JSON has no infinity."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
