"""Configs: how they are found, how they may be saved, and what they can build."""

import codecs
from pathlib import Path

import pytest
import torch
from torchsubband_training.cli import config_files
from torchsubband_training.cli.cards import without_paths
from torchsubband_training.specs import Builder

import torchsubband as tsb
from torchsubband_launcher.configs import bundled_folder, locate

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16-le": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "decimals": lambda text: text.replace("1e-3", "0.001").replace("2e-3", "2.0E-3").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_config_reads_the_same_however_it_was_saved(config, form):
    Path("saved.yaml").write_bytes(SAVED_AS[form](config.read_text("utf-8")))
    assert config_files.read(Path("saved.yaml")) == config_files.read(config)
    assert config_files.read(config)["model"]["init_args"]["loss"]["weight"] == 0.001


def test_utf16_with_crlf_in_an_accented_folder_gives_the_same_file(train, config):
    saved = Path("mes données") / config.name
    saved.parent.mkdir()
    saved.write_bytes(config.read_text("utf-8").replace("\n", "\r\n").encode("utf-16"))
    result = train(saved, "--trainer.max_steps=2", output="résultat/é.safetensors")
    assert result.read_bytes() == train(config, "--trainer.max_steps=2").read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("learning_rate", "lerning_rate", "'lerning_rate'"),
        ("max_steps", "max_stepz", "max_stepz"),
        ("trainer:", "traner:", "traner"),
        ("patch:", "pach:", "'pach'"),
        ("stages", "stagse", "no argument 'stagse'; did you mean 'stages'"),
        ("levels", "levls", "no argument 'levls'; did you mean 'levels'"),
        ("call: Pyramid", "call: Piramid", "'Piramid'; did you mean 'Pyramid'"),
        ("call: Pyramid", "cal: Pyramid", "'cal'"),
        ("description", "descripton", "'descripton'; did you mean 'description'"),
        ("class_path: Photographs", "class_path: Fotographs", "mean 'Photographs'"),
        ("    patch: 32", "    patch: 32\n    patch: 8", "line 19: the key 'patch' appears twice"),
        ("    patch", "\tpatch", "line 18"),
        ("2e-3", "fast", "learning_rate"),
        ("lattice: 2", "lattice: quincunx", "the bank is 4-D, but the data is 2-D"),
    ],
)
def test_a_mistake_is_named_in_one_line(train, config, old, new, message):
    Path("wrong.yaml").write_text(config.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(SystemExit, match=message) as stop:
        train("wrong.yaml")
    assert "\n" not in str(stop.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name: é".encode("cp1252") + b"t", "save it as UTF-8"),
        ("a:\n  b:\xa0c\n  d: e".encode(), "no-break spaces"),
        (b"", "needs a `model:` section"),
        (b"model: &loop [*loop]", "alias inside its anchor"),
    ],
)
def test_a_file_that_is_no_config_is_refused(train, content, message):
    Path("wrong.yaml").write_bytes(content)
    with pytest.raises(SystemExit, match=message):
        train("wrong.yaml")


def test_a_bundled_config_is_found_from_any_folder():
    for name in ("quincunx", "quincunx.yaml", "configs/quincunx.yaml"):
        assert locate(name) == bundled_folder() / "designed/quincunx.yaml"
    Path("quincunx.yaml").touch()
    assert locate("quincunx.yaml") == Path("quincunx.yaml")
    with pytest.raises(FileNotFoundError, match="did you mean 'quincunx'"):
        locate("quincux")
    with pytest.raises(FileNotFoundError, match="no config at"):
        locate("mine/quincunx.yaml")


def test_an_anchor_is_shared_and_an_override_reaches_it(train, config):
    result = train(config, "--model.bank.bank.args.1.stages", "3", "--trainer.max_steps=0")
    row, column = tsb.load(result).banks[0].factors
    assert row is column and row.stages == 3


def test_a_wavelet_name_starts_a_bank_for_every_axis_of_the_data(train):
    Path("short.yaml").write_text("model: {class_path: CompactionTask}\ncard:\n")
    bank = tsb.load(train("short.yaml", "--model.bank=db2", "--trainer.max_steps=0"))
    expected = tsb.load("db2", ndim=2).analysis_filters().taps
    torch.testing.assert_close(bank.analysis_filters().taps, expected)


@pytest.mark.parametrize(
    "options",
    [
        ["--model.bank=db2", "--model.bank.levels=3"],
        ["--model.bank.bank.args.2.stages=3"],
        ["--model.bank.bank.args.first=haar"],
    ],
)
def test_an_override_is_never_lost(train, config, options):
    with pytest.raises(SystemExit, match="cannot set --model"):
        train(config, *options)


def test_equal_calls_without_an_anchor_are_separate_banks():
    call = {"call": "OrthogonalBank", "lattice": 2}
    bank = Builder().bank({"call": "SeparableBank", "args": [call, None, dict(call)]})
    assert bank.factors[0] is not bank.factors[2]
    assert bank.lattice == tsb.Lattice((2, 1, 2))


def test_a_name_is_loaded_for_training():
    bank = Builder().bank("db4")
    assert all(parameter.requires_grad for parameter in bank.parameters())
    torch.testing.assert_close(
        bank.analysis_filters().taps, tsb.load("db4").analysis_filters().taps
    )


def test_a_list_of_losses_is_their_weighted_sum():
    bank = tsb.OrthogonalBank(2, 3)
    terms = [{"call": "losses.Stopband", "edge": 0.6}, {"call": "losses.Regularity", "weight": 3}]
    expected = tsb.losses.Stopband(0.6)(bank) + 3 * tsb.losses.Regularity()(bank)
    torch.testing.assert_close(Builder().loss(terms)(bank), expected)


def test_a_recipe_keeps_no_folder():
    recipe = {"path": "me/photos", "a": ["/home/me/x", "~/y", "C:\\me\\z"], "b": "1/2"}
    assert without_paths(recipe) == {"path": "photos", "a": ["x", "y", "z"], "b": "1/2"}
