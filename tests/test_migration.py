"""Runs every pair of calls in the tables of docs/migration.md."""

import re
from pathlib import Path

import pytest
import torch
from oracles import assert_close
from peers import import_pytorch_wavelets

PAGE = (Path(__file__).parents[1] / "docs" / "migration.md").read_text(encoding="utf-8")
SECTIONS = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
TOLERANCES = {"PyWavelets": 1e-12, "ptwt": 1e-12, "pytorch_wavelets": 1e-5}


def rows():
    for library in TOLERANCES:
        lines = [line for line in SECTIONS[library].splitlines() if line.startswith("|")]
        for line in lines[2:]:
            task, theirs, ours = re.fullmatch(r"\| (.+) \| `(.+)` \| `(.+)` \|", line).groups()
            yield pytest.param(library, theirs, ours, id=f"{library}: {task}")


def library_names(library):
    if library == "ptwt":
        return {"ptwt": pytest.importorskip("ptwt")}
    return vars(import_pytorch_wavelets()) if library == "pytorch_wavelets" else {}


def arrays(value):
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, (list, tuple)) and not isinstance(value[0], float):
        return [array for entry in value for array in arrays(entry)]
    return [torch.as_tensor(value, dtype=torch.float64)]


@pytest.mark.parametrize(("library", "theirs", "ours"), list(rows()))
def test_both_calls_give_the_same_numbers(library, theirs, ours):
    names = dict(library_names(library))
    setup = re.search(r"```python\n(.*?)```", SECTIONS["The native interface"], re.DOTALL).group(1)
    exec(setup, names)
    if library == "ptwt":
        names["c"] = names["pyramid"](names["x"].requires_grad_())
    results = [arrays(eval(call, names)) for call in (ours, theirs)]
    for found, expected in zip(*results, strict=True):
        assert_close(found, expected, TOLERANCES[library])
    if library == "ptwt":
        losses = [sum(band.sin().sum() for band in bands) for bands in results]
        assert_close(*[torch.autograd.grad(loss, names["x"])[0] for loss in losses], 1e-10)
