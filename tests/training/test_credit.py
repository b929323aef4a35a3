"""A card claims nothing about data or a licence that its maker did not state."""

import pytest
from torchsubband_training.cli import config_files

import torchsubband as tsb
from torchsubband_launcher.configs import bundled_names, locate


@pytest.mark.parametrize("name", bundled_names())
def test_no_bundled_config_speaks_for_the_users_data(name):
    config = config_files.read(locate(name))
    if "data" in config:
        assert "credit" not in config["data"].get("init_args", {})
        assert "licence" not in config.get("card", {})


def test_a_bank_trained_on_data_has_no_licence_by_default(train, config):
    assert tsb.card(train(config, "--trainer.max_steps=1"))["licence"] == "not stated"


def test_a_credit_is_text_even_if_it_looks_like_yaml(train, config):
    result = train(config, "--trainer.max_steps=1", "--data.credit", "Me: CC0")
    assert tsb.card(result)["data"]["source"] == "Me: CC0"
