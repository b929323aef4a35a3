"""`hf://` addresses, served from a cache folder that the tests make."""

import socket
import sys

import huggingface_hub
import pytest
import safetensors.torch
import torch
from huggingface_hub import constants, errors
from torchsubband_training.specs import Builder

import torchsubband as tsb
from torchsubband.zoo import files

ADDRESS = "hf://someone/banks/two/mine.safetensors"
COMMIT = "1234567890" * 4


@pytest.fixture(autouse=True)
def snapshot(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("a test must not use the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    repo = tmp_path / "models--someone--banks"
    folder = repo / "snapshots" / COMMIT
    (folder / "two").mkdir(parents=True)
    (repo / "refs").mkdir()
    for name in ("main", "v1"):
        (repo / "refs" / name).write_text(COMMIT)
    tsb.save(tsb.load("db3", trainable=True), folder / "two/mine.safetensors", card={"by": "me"})
    return folder


@pytest.fixture
def requests(monkeypatch):
    seen = []
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda *a, **k: seen.append(a))
    return seen


@pytest.mark.parametrize("revision", ["", "@v1", f"@{COMMIT}"])
def test_an_address_works_wherever_a_name_does(revision):
    address, x = ADDRESS.replace("banks", "banks" + revision), torch.arange(16.0).sin()
    torch.testing.assert_close(tsb.load(address)(x), tsb.load("db3")(x))
    assert tsb.Pyramid(address, 2, ndim=1)(x).low.shape == (4,)
    assert tsb.card(address) == {"by": "me"}


@pytest.mark.parametrize("old", ["mine", "someone", "banks"])
def test_offline_what_is_not_in_the_cache_is_named(old):
    with pytest.raises(FileNotFoundError, match=r"other.*not in the cache.*HF_HUB_OFFLINE"):
        tsb.load(ADDRESS.replace(old, "other"))


def test_another_models_weights_are_not_a_bank(snapshot):
    safetensors.torch.save_file({"weight": torch.ones(2)}, snapshot / "model.safetensors")
    with pytest.raises(ValueError, match=r"model\.safetensors.*not a bank file"):
        tsb.load("hf://someone/banks/model.safetensors")


@pytest.mark.parametrize(
    ("raised", "kind", "message"),
    [
        (errors.RepositoryNotFoundError, FileNotFoundError, "no repository someone/banks"),
        (errors.GatedRepoError, PermissionError, "gated"),
        (errors.RevisionNotFoundError, FileNotFoundError, "no revision"),
        (
            getattr(errors, "RemoteEntryNotFoundError", errors.EntryNotFoundError),
            FileNotFoundError,
            "no file two/mine",
        ),
    ],
)
def test_the_hubs_documented_errors(monkeypatch, raised, kind, message):
    def download(*args, **kwargs):
        # Their constructors want an HTTP response, whose class depends on the version.
        raise raised.__new__(raised)

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    with pytest.raises(kind, match=message):
        tsb.load(ADDRESS)


@pytest.mark.parametrize(
    "rest", ["", "a/b", "a/c.safetensors", "a/b/model.bin", "a/b/../c.safetensors"]
)
def test_a_malformed_address_fetches_nothing(rest, requests):
    with pytest.raises(ValueError, match="hf://owner/repo/file"):
        tsb.load("hf://" + rest)
    assert not requests


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(ImportError, match=r"torchsubband\[hub\]"):
        tsb.load(ADDRESS)


def test_a_bank_file_cannot_start_a_download(tmp_path, monkeypatch, requests):
    pyramid = tsb.Pyramid("haar", ndim=1)
    with monkeypatch.context() as patch:
        patch.setattr(pyramid, "arguments", lambda: {"bank": ADDRESS, "ndim": 1})
        patch.setattr(files, "from_bytes", lambda *args: None)
        tsb.save(pyramid, tmp_path / "pointer.safetensors")
    with pytest.raises(ValueError, match="cannot start a download"):
        tsb.load(tmp_path / "pointer.safetensors")
    assert not requests


@pytest.mark.parametrize("spec", [ADDRESS, {"call": "Pyramid", "bank": ADDRESS, "ndim": 1}])
def test_nor_can_a_config_or_checkpoint(spec, requests):
    with pytest.raises(ValueError, match="cannot start a download"):
        Builder().bank(spec)
    assert not requests
