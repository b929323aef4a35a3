"""What both commands answer before PyTorch is imported."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import torchsubband as tsb

SUBCOMMANDS = ("list", "inspect", "compress", "decompress", "denoise", "velocity", "doctor")
# The module, its arguments, the words being completed if any, the status, and a part of the answer.
CASES = [
    ("command", "", "", 0, "decompress"),
    ("command", "--version", "", 0, f"torchsubband {tsb.__version__}\n"),
    *[("command", f"{name} --help", "", 0, "Examples:") for name in SUBCOMMANDS],
    ("command", "comprss a.png", "", 2, "'compress'"),
    ("command", "compress a.png --bpp much", "", 2, "--bpp"),
    ("command", "denoise a b c", "", 2, "-o FOLDER"),
    ("command", "velocity a.mp4", "", 1, "--vx"),
    ("command", "", "torchsubband de", 0, "decompress\ndenoise"),
    ("command", "", "torchsubband compress --ps", 0, "--psnr"),
    ("command", "", "torchsubband denoise --threshold s", 0, "soft"),
    ("train", "", "", 0, "fit"),
    ("train", "--version", "", 0, f"torchsubband-train {tsb.__version__}\n"),
    ("train", "fit --help", "", 0, "quincunx"),
    ("train", "fti", "", 2, "'fit'"),
    ("train", "fit", "", 2, "say what to train"),
    ("train", "fit photo", "", 2, "after --config"),
    ("train", "fit --config", "", 2, "needs a value"),
    ("train", "fit --confg photo", "", 2, "did you mean --config?"),
    ("train", "fit -c photo --traner.devices 2", "", 2, "did you mean --trainer.devices?"),
    ("train", "fit --config quincux", "", 1, "did you mean 'quincunx'"),
    ("train", "", "torchsubband-train fit --config vol", 0, "volume"),
    ("train", "", "torchsubband-train fit --ck", 0, "--ckpt_path"),
]
SCRIPT = """
import contextlib, importlib, io, json, os, sys
answers = []
for module, line, words, *_ in json.loads(sys.argv[1]):
    for name in ("_TORCHSUBBAND_COMPLETE", "_TORCHSUBBAND_TRAIN_COMPLETE"):
        os.environ[name] = "complete_bash" if words else ""
    os.environ.update(COMP_WORDS=words, COMP_CWORD=str(len(words.split()) - 1))
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(text):
        try:
            status = importlib.import_module(f"torchsubband_launcher.{module}").main(line.split())
        except SystemExit as stop:
            status = stop.code
            if isinstance(status, str):
                status = print(status) or 1
    answers.append([status, text.getvalue(), "torch" in sys.modules or "numpy" in sys.modules])
print(json.dumps(answers))
"""


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-c", SCRIPT, json.dumps(CASES)]
    printed = subprocess.check_output(command, cwd=tmp_path_factory.mktemp("a"), env=environment)
    return dict(zip(CASES, json.loads(printed), strict=True))


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case[:3]))
def test_the_answer_needs_no_torch(answers, case):
    status, text, heavy = answers[case]
    assert (status, heavy) == (case[3], False)
    assert case[4] in text and "<bool>" not in text
    assert text.count("\n") <= (1 if status else 60)
