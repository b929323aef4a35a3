"""The design task, and the cards and configs of the shipped banks."""

import csv
from pathlib import Path

import pytest
import torch
import yaml
from torchsubband_training.cli import cards, config_files

import torchsubband as tsb
from torchsubband_launcher.configs import locate

CASCADE = {"call": "OrthogonalBank", "lattice": 2, "stages": 3}
STOPBAND = {"call": "losses.Stopband", "edge": 0.7}


def write(card=None, **arguments):
    model = {"class_path": "DesignTask", "init_args": arguments}
    Path("design.yaml").write_text(yaml.safe_dump({"model": model, "card": card or {}}))
    return "design.yaml"


def taps(bank):
    return bank.analysis_filters().taps


def test_adam_and_the_polish_reach_the_proven_optimum(train):
    figures = {"energy": {"call": "metrics.stopband_energy", "edge": 0.7}}
    config = write(
        {"figures": figures}, bank=CASCADE, loss=STOPBAND, fits=[{"zeros": 1, "starts": 3}]
    )
    card = tsb.card(train(config, "--trainer.max_steps=60", logs=True))
    assert card["figures"]["energy"] == pytest.approx(5.979708e-4, rel=1e-4)
    assert (card["data"], card["licence"], card["lattice"]) == ("none", "MIT", [[2]])
    run = Path("outputs/design/version_0")
    rows = list(csv.DictReader((run / "metrics.csv").read_text().splitlines()))
    losses = [float(row["train/stopband"]) for row in rows if row["train/stopband"]]
    assert losses[-1] < losses[0] and rows[-1]["fit1/loss"]
    assert torch.load(run / "last.ckpt")["global_step"] == 60


def test_fits_run_in_order_exactly_as_in_python(train):
    gain = {"call": "losses.CodingGain"}
    fits = [{"starts": 2, "seed": 3}, {"loss": gain, "zeros": 2, "starts": 1}]
    result = train(write(bank=CASCADE, loss=STOPBAND, fits=fits))
    bank = tsb.OrthogonalBank(2, 3)
    tsb.design.fit(bank, tsb.losses.Stopband(0.7), starts=2, seed=3)
    tsb.design.fit(bank, tsb.losses.CodingGain(), zeros=2, starts=1)
    assert torch.equal(taps(tsb.load(result)), taps(bank))


def test_a_fit_may_take_a_part_of_the_bank(train):
    bank = {"call": "SeparableBank", "args": [CASCADE, "haar"]}
    result = train(write(bank=bank, fits=[{"bank": CASCADE, "zeros": 4, "starts": 4}]))
    assert tsb.metrics.zero_order(tsb.load(result).factors[0]) == 4


def test_without_a_loss_the_bank_is_exported_as_built(train):
    result = train(write(bank={"call": "load", "name": "bior4.4", "ndim": 2}))
    assert torch.equal(taps(tsb.load(result)), taps(tsb.load("bior4.4", ndim=2)))
    assert tsb.card(result)["figures"]["zero_order"] == 4


def test_a_cards_texts_stay_texts(train):
    notes = {"description": "Two bands: short", "source": "[1]", "version": "1.10"}
    card = tsb.card(train(write(notes, bank=CASCADE), "--card.licence=Mine: no copies"))
    assert {key: card[key] for key in notes} == notes and card["licence"] == "Mine: no copies"


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"fits": [{"zeroes": 2}]}, [], "no argument 'zeroes'; did you mean 'zeros'"),
        ({"fits": [{"zeros": 9}]}, [], "stages"),
        ({"fits": [{"bank": dict(CASCADE), "zeros": 1}]}, [], "part of the task's bank"),
        ({}, ["--trainer.max_steps=5"], "need a loss"),
        ({}, ["--data=Photographs"], "uses no data"),
        ({}, ["--card.figures={x: {call: metrics.zero_order, sied: 1}}"], "'sied'"),
    ],
)
def test_mistakes_are_named(train, arguments, options, message):
    with pytest.raises(SystemExit, match=message):
        train(write(bank=CASCADE, **arguments), *options)


@pytest.mark.parametrize("name", tsb.list_banks())
def test_a_shipped_card_is_true_of_its_taps(name):
    card = tsb.card(name)
    assert {"description", "lattice", "family", "data", "licence"} <= card.keys()
    config = config_files.read(locate(name))
    assert isinstance(card["description"], str)
    assert card["recipe"]["figures"] == config["card"].get("figures", {})
    for key, value in cards.measure(tsb.load(name), card["recipe"]["figures"]).items():
        assert card["figures"][key] == pytest.approx(value, rel=1e-6, abs=1e-11), key
