"""`torchsubband-train` behaves as `torchsubband` does."""

import io
import sys
from pathlib import Path

import pytest
from torchsubband_training import cli

import torchsubband as tsb


@pytest.mark.parametrize(
    ("option", "meant"),
    [
        ("trainer.max_stepz", "max_steps"),
        ("model.lerning_rate", "learning_rate"),
        ("data.path", "patch"),
    ],
)
def test_a_typo_gets_a_suggestion_and_status_two(train, config, capsys, option, meant):
    with pytest.raises(SystemExit) as stop:
        train(config, f"--{option}=1")
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2 and line.count("did you mean") == 1
    assert f"did you mean {meant!r}" in line


def test_lightnings_own_help_is_still_there(capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main(["fit", "--help-all"])
    assert stop.value.code == 0 and "--trainer.num_nodes" in capsys.readouterr().out


def test_pipes_and_a_log_without_a_bar(train, config, monkeypatch, capsysbinary):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(config.read_bytes())))
    train("-", "--trainer.max_steps=2", output="-")
    printed = capsysbinary.readouterr()
    Path("piped.safetensors").write_bytes(printed.out)
    assert tsb.card("piped.safetensors")["recipe"]["trainer"]["max_steps"] == 2
    assert b"step 2/2: loss=" in printed.err and b"\r" not in printed.err
    assert not Path("-").exists()


# The parser announces that a later release will treat a change of class differently.
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_file_does_not_take_the_place_of_a_name(config, capsys):
    for name in ("cpu", "auto", "simple", "Images"):
        Path(name).write_bytes(b"\x7fELF\xff")
    Path("timer.yaml").write_text("class_path: SimpleProfiler")
    line = ["fit", f"--config={config}", "--data=Images", "--data.path=.", "--print_config"]
    for profiler, found in (("simple", "profiler: simple"), ("timer.yaml", "SimpleProfiler")):
        with pytest.raises(SystemExit) as stop:
            cli.main([*line, f"--trainer.profiler={profiler}"])
        printed = capsys.readouterr().out
        assert stop.value.code == 0 and "accelerator: cpu" in printed and found in printed
