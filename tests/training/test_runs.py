"""Whole runs on data: their files, several processes, kills and divergence."""

import csv
import signal
import socket
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from sparsity_task import SparsityTask
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.nn.utils import parameters_to_vector
from torchsubband_training import Photographs
from torchsubband_training.cli.callbacks import AtomicCheckpointIO

import torchsubband as tsb

RUN = Path("outputs/sparsity/version_0")


def angles(path):
    return parameters_to_vector(tsb.load(path).parameters())


def logged(folder, column):
    with (folder / "metrics.csv").open() as stream:
        return [float(row[column]) for row in csv.DictReader(stream) if row[column]]


def test_a_run_logs_and_exports_its_best_bank(train, config, capsys):
    result = train(config, "--tensorboard=true", logs=True)
    assert "14/14" in capsys.readouterr().err
    assert len(logged(RUN, "train/loss")) == len(logged(RUN, "train/design")) == 14
    validations = logged(RUN, "validation/loss")
    assert len(validations) == 4
    card = tsb.card(result)
    assert card["figures"]["validation_loss"] == pytest.approx(min(validations), rel=1e-6)
    assert validations[-1] < validations[0]
    assert card["figures"]["reconstruction_error"] < 1e-12
    assert card["data"]["validation"] == ["gravel.png"]
    assert (card["family"], card["lattice"]) == ("Pyramid", [[2, 0], [0, 2]])
    assert card["description"] == "Entraîné pour les tests."
    assert result.read_bytes() == (RUN / "bank.safetensors").read_bytes()
    assert (RUN / "filters" / "final.png").read_bytes().startswith(b"\x89PNG")
    tags = EventAccumulator(str(RUN)).Reload().Tags()
    assert "filters" in tags["images"] and "train/loss" in tags["scalars"]
    again = train(RUN / "config.yaml", output="again.safetensors")
    assert again.read_bytes() == result.read_bytes()


@pytest.mark.filterwarnings("default:no step")
def test_the_start_is_exported_if_no_step_betters_it(train, config, capsys):
    pyramid = tsb.Pyramid(tsb.load("db3", ndim=2, trainable=True), 2)
    tsb.save(pyramid, "start.safetensors")
    start = Path("start.safetensors").resolve()
    result = train(
        config, f"--model.bank={start}", "--model.learning_rate=1", "--trainer.max_steps=1"
    )
    assert "no step bettered the start" in capsys.readouterr().err
    assert torch.equal(angles(result), angles(start))
    assert tsb.card(result)["figures"]["best_step"] == 0
    assert tsb.card(result)["recipe"]["model"]["init_args"]["bank"] == "start.safetensors"
    assert str(Path.cwd()).encode() not in result.read_bytes()


def test_two_processes_match_one(train, spawn, config):
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    done = spawn(
        config,
        "--trainer.devices=2",
        "--trainer.strategy=ddp",
        MASTER_ADDR="127.0.0.1",
        GLOO_SOCKET_IFNAME=loopback,
    )
    assert done.returncode == 0, done.stderr
    two, one = Path("outputs/sparsity.safetensors"), train(config)
    assert tsb.card(two)["figures"]["best_step"] == tsb.card(one)["figures"]["best_step"] == 14
    torch.testing.assert_close(angles(two), angles(one), rtol=0, atol=1e-10)
    assert [path.name for path in RUN.parent.iterdir()] == [RUN.name]


def test_a_killed_run_resumes_to_the_same_bank(train, spawn, config):
    assert spawn(config, "--model.die_at=10").returncode == -signal.SIGKILL
    assert torch.load(RUN / "last.ckpt")["global_step"] == 8
    assert tsb.card(RUN / "bank.safetensors")["figures"]["best_step"] == 8
    resumed = train(config, "--ckpt_path=last", output="resumed.safetensors")
    assert tsb.card(resumed)["figures"]["best_step"] == 14
    assert resumed.read_bytes() == train(config).read_bytes()


@pytest.mark.parametrize("options", [[], ["--trainer.accumulate_grad_batches=2"]])
def test_a_run_can_be_extended_from_the_middle_of_an_epoch(train, config, options):
    options = ["--model.schedule=constant", *options]
    train(config, "--trainer.max_steps=5", *options)
    longer = train(config, "--ckpt_path=outputs/last.ckpt", *options, output="longer.safetensors")
    assert longer.read_bytes() == train(config, *options).read_bytes()


def test_the_stored_checkpoint_resumes(train, config):
    checkpoint = config.with_suffix(".ckpt")
    assert torch.load(checkpoint)["global_step"] == 8
    resumed = train(config, f"--ckpt_path={checkpoint}", output="resumed.safetensors")
    torch.testing.assert_close(angles(resumed), angles(train(config)), rtol=0, atol=1e-6)


def test_a_resumed_run_takes_the_new_learning_rate(train, config):
    checkpoint = config.with_suffix(".ckpt")
    train(config, f"--ckpt_path={checkpoint}", "--model.learning_rate=1e-12")
    before, after = (torch.load(path) for path in (checkpoint, "outputs/last.ckpt"))
    assert after["global_step"] == 14
    torch.testing.assert_close(after["state_dict"], before["state_dict"], rtol=0, atol=1e-10)


def test_divergence_stops_the_run_and_keeps_the_last_good_checkpoint(train, config):
    with pytest.raises(SystemExit, match=r"diverged at step 6.*learning_rate.*last\.ckpt"):
        train(config, "--model.spoil_at=6", logs=True)
    checkpoint = torch.load(RUN / "last.ckpt")
    assert checkpoint["global_step"] == 4
    assert all(tensor.isfinite().all() for tensor in checkpoint["state_dict"].values())
    assert not Path("bank.safetensors").exists()


def test_an_interrupted_write_leaves_the_old_checkpoint(monkeypatch):
    AtomicCheckpointIO().save_checkpoint({"step": 1}, "last.ckpt")

    def interrupted(checkpoint, stream):
        stream.write(b"half")
        stream.flush()
        assert torch.load("last.ckpt") == {"step": 1}
        raise KeyboardInterrupt

    monkeypatch.setattr(torch, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        AtomicCheckpointIO().save_checkpoint({"step": 2}, "last.ckpt")
    assert torch.load("last.ckpt") == {"step": 1}


def test_wrong_checkpoints_are_refused(train, config):
    stored = config.with_suffix(".ckpt")
    Path("short.ckpt").write_bytes(stored.read_bytes()[:-100])
    newer = torch.load(stored)
    newer["torchsubband"]["format_version"] += 1
    torch.save(newer, "newer.ckpt")
    cases = {
        "damaged": ["--ckpt_path=short.ckpt"],
        "upgrade": ["--ckpt_path=newer.ckpt"],
        "no checkpoint below": ["--ckpt_path=last"],
        "another bank": [f"--ckpt_path={stored}", "--model.bank.bank.args.0.stages=3"],
    }
    for message, options in cases.items():
        with pytest.raises(SystemExit, match=message):
            train(config, *options)


@pytest.mark.filterwarnings("ignore")
def test_a_task_runs_under_a_plain_trainer():
    pyramid = tsb.Pyramid(tsb.OrthogonalBank("quincunx", 3), 2)
    before = parameters_to_vector(pyramid.parameters()).double()
    task = SparsityTask(pyramid, loss=tsb.losses.Stopband())
    trainer = pl.Trainer(max_epochs=2, logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.fit(task, Photographs(["camera.png"], patch=16, steps_per_epoch=3))
    assert task.bank is pyramid and task.total_steps() == trainer.global_step == 6
    assert not torch.equal(parameters_to_vector(pyramid.parameters()), before)
    assert tsb.metrics.reconstruction_error(pyramid.banks[0]) < 1e-12


def test_the_output_replaces_only_a_bank(train, config):
    Path("mine.yaml").write_bytes(config.read_bytes())
    with pytest.raises(SystemExit, match="not a bank file"):
        train("mine.yaml", output="mine.yaml")
    assert Path("mine.yaml").read_bytes() == config.read_bytes()


@pytest.mark.filterwarnings("default:the checkpoint")
def test_resuming_under_another_loss_measures_the_best_bank_again(train, config, capsys):
    stored = config.with_suffix(".ckpt")
    result = train(config, f"--ckpt_path={stored}", "--model.loss.weight=100")
    assert "the data or the loss has changed" in capsys.readouterr().err
    figures = tsb.card(result)["figures"]
    assert figures["validation_loss"] > torch.load(stored)["torchsubband"]["best_loss"]
    assert figures["best_step"] == 14


def test_a_terminated_run_fails_and_names_its_checkpoint(train, config, monkeypatch):
    def terminate(task, *_):
        if task.global_step == 6:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(SparsityTask, "on_train_batch_start", terminate)
    with pytest.raises(SystemExit, match=r"terminated.*last\.ckpt"):
        train(config)


@pytest.mark.parametrize(
    "option", ["check_val_every_n_epoch=3", "limit_val_batches=0", "overfit_batches=1"]
)
def test_options_that_skip_validation_are_refused(train, config, option):
    with pytest.raises(SystemExit, match="steps_per_epoch"):
        train(config, f"--trainer.{option}")


@pytest.mark.parametrize(("key", "wrong"), [("init_args", "init_arg"), ("class_path", "class_pth")])
def test_a_misspelt_section_key_is_named(train, config, key, wrong):
    Path("a.yaml").write_bytes(config.read_bytes().replace(key.encode(), wrong.encode(), 1))
    with pytest.raises(SystemExit, match=f"{wrong}.*{key}"):
        train("a.yaml")
