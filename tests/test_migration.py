"""Runs every pair of calls in the tables of docs/migration.md."""

import importlib.resources
import re
import sys
import types
from pathlib import Path

import pytest
import torch
from oracles import assert_close

PAGE = (Path(__file__).parents[1] / "docs" / "migration.md").read_text(encoding="utf-8")
SECTIONS = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
TOLERANCES = {"PyWavelets": 1e-12, "ptwt": 1e-12, "pytorch_wavelets": 1e-5}


def rows():
    for library in TOLERANCES:
        lines = [line for line in SECTIONS[library].splitlines() if line.startswith("|")]
        for line in lines[2:]:
            task, theirs, ours = re.fullmatch(r"\| (.+) \| `(.+)` \| `(.+)` \|", line).groups()
            yield pytest.param(library, theirs, ours, id=f"{library}: {task}")


def library_names(library, monkeypatch):
    if library == "ptwt":
        return {"ptwt": pytest.importorskip("ptwt")}
    if library == "pytorch_wavelets":
        # It imports one function of pkg_resources, which setuptools no longer ships.
        stand_in = types.ModuleType("pkg_resources")
        stand_in.resource_stream = lambda package, name: (
            importlib.resources.files(package).joinpath(name).open("rb")
        )
        monkeypatch.setitem(sys.modules, "pkg_resources", stand_in)
        return vars(pytest.importorskip("pytorch_wavelets"))
    return {}


def arrays(value):
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, (list, tuple)) and not isinstance(value[0], float):
        return [array for entry in value for array in arrays(entry)]
    return [torch.as_tensor(value, dtype=torch.float64)]


@pytest.mark.parametrize(("library", "theirs", "ours"), list(rows()))
def test_both_calls_give_the_same_numbers(library, theirs, ours, monkeypatch):
    names = dict(library_names(library, monkeypatch))
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL).group(1), names)
    for found, expected in zip(arrays(eval(ours, names)), arrays(eval(theirs, names)), strict=True):
        assert_close(found, expected, TOLERANCES[library])
