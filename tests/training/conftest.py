import os
import subprocess
import sys
from pathlib import Path

import pytest
from torchsubband_training import cli

TESTS = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Lightning leaves its seed in the environment, where later tests would find it.
    monkeypatch.setattr(os, "environ", os.environ.copy())


@pytest.fixture
def config():
    return TESTS / "training" / "fixtures" / "sparsity.yaml"


@pytest.fixture
def train():
    """Run the command, without pictures unless `logs`, and return the bank file."""

    def run(config, *options, output="bank.safetensors", logs=False):
        quiet = [] if logs else ["--trainer.logger=false"]
        cli.main(["fit", "--config", str(config), f"--output={output}", *quiet, *options])
        return Path(output)

    return run


@pytest.fixture
def spawn():
    """Run the command in a new process."""

    def run(config, *options, **variables):
        command = [sys.executable, "-m", "torchsubband_training", "fit", "-c", config, *options]
        path = os.pathsep.join(map(str, (TESTS, TESTS.parent)))
        variables |= {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
        return subprocess.run(
            command, env=os.environ | variables, capture_output=True, text=True, timeout=600
        )

    return run
