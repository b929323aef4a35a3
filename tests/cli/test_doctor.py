import json

import pytest
import torch

from torchsubband.cli import checkup
from torchsubband.engine.backends.cpu import launch


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(checkup, "_SHAPE", (1, 32, 32))


def test_the_report_names_the_fastest_back_end_that_passes(shell):
    report = json.loads(shell("doctor --json").out)
    assert report["versions"]["torch"] == torch.__version__
    assert report["threads"]["torch"] == torch.get_num_threads()
    rows = {row["name"]: row for row in report["backends"] if row["device"] == "cpu"}
    assert [row["status"] for row in rows.values()] == ["ok", "ok", "unavailable"]
    assert rows.pop("triton")["note"]
    for row in rows.values():
        assert 0 < row["pr_error"] < 1e-5 and 0 < row["gradient_error"] < 1e-5
    assert report["recommended"]["cpu"] == min(rows, key=lambda name: rows[name]["step_ms"])


@pytest.mark.parametrize("factor", [1.01, float("nan")])
def test_a_wrong_gradient_fails(factor, shell, monkeypatch):
    right = launch.tap_gradient
    monkeypatch.setattr(launch, "tap_gradient", lambda *a: tuple(g * factor for g in right(*a)))
    text = shell("doctor", status=1).out.decode()
    assert "numba on cpu: ArithmeticError" in text and "On cpu, use torch" in text
