import json
import os
import random
import signal
import subprocess
import sys

import pytest
import safetensors.torch
import torch
from oracles import randomize

import torchsubband as tsb
from torchsubband.zoo import files

FUZZ_CASES = int(os.environ.get("TORCHSUBBAND_FUZZ", "400"))


@tsb.register
class Scaled(tsb.Bank):
    def __init__(self, wavelet, *gains, name="scaled", **notes):
        super().__init__(2)
        self.inner, self.name, self.notes = tsb.load(wavelet), name, notes
        self.gains = torch.nn.Parameter(torch.tensor(gains).unsqueeze(1))

    def analysis_filters(self):
        f = self.inner.analysis_filters()
        return tsb.Filters(f.taps * self.gains, f.origin)

    def synthesis_filters(self):
        f = self.inner.synthesis_filters()
        return tsb.Filters(f.taps / self.gains, f.origin)


def mixed_pyramid():
    shared = tsb.OrthogonalBank(2, 2, regular=False, signs=(1, -1))
    banks = [
        tsb.SeparableBank(shared, shared),
        tsb.SeparableBank("bior2.2", None),
        tsb.OrthogonalBank("quincunx", axes=(0, 1, 1)),
        tsb.LiftingBank("quincunx", 2, 2),
    ]
    return randomize(tsb.Pyramid(banks, dim=(0, 1)), 0.2)


def resealed(data, change):
    """Let `change` edit a file's description and tensors, and repair its checksum."""
    description, tensors = files._parse(data, "")
    change(description, tensors)
    text = json.dumps(description)
    return safetensors.torch.save(
        tensors, {"torchsubband": f"{files._checksum(text, tensors)} {text}"}
    )


def test_a_transform_comes_back_whole_shared_and_frozen(tmp_path):
    pyramid, path, x = mixed_pyramid(), tmp_path / "é b.safetensors", torch.randn(9, 12, 2)
    tsb.save(pyramid, path, card={"data": "none", "gain": 1.5})
    loaded = tsb.load(str(path))
    assert torch.equal(loaded(x.double()).pack(), pyramid(x.double()).pack())
    assert loaded.banks[0].factors[0] is loaded.banks[0].factors[1]
    assert {(p.dtype, p.requires_grad) for p in loaded.parameters()} == {(torch.float64, False)}
    assert all(p.requires_grad for p in tsb.load(path, trainable=True).parameters())
    assert tsb.card(path) == {"data": "none", "gain": 1.5}
    assert files.to_bytes(pyramid) == files.to_bytes(pyramid)


def test_a_users_family_needs_only_to_be_registered(tmp_path):
    bank = randomize(Scaled("db2", 2.0, 3.0, name="mine", colour="red"))
    tsb.save(bank, tmp_path / "a")
    loaded = tsb.load(tmp_path / "a")
    assert (loaded.name, loaded.notes) == ("mine", {"colour": "red"})
    assert torch.equal(loaded.analysis_filters().taps, bank.analysis_filters().taps)
    assert tsb.load(tmp_path / "a", ndim=2).lattice == tsb.Lattice((2, 2))


def test_a_refused_save_leaves_the_old_file(tmp_path):
    class Unregistered(tsb.OrthogonalBank):
        pass

    path, broken = tmp_path / "a", tsb.OrthogonalBank(2)
    path.write_text("old")
    broken.angles.data[0] = torch.nan
    for bank, card, message in [
        (broken, None, "angles holds NaN"),
        (Unregistered(2), None, "torchsubband.register"),
        (tsb.load("haar"), {"a": object()}, "JSON"),
    ]:
        with pytest.raises(ValueError, match=message):
            tsb.save(bank, path, card=card)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_kill_during_a_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a"
    path.write_text("old")
    script = (
        "import os, runpy, signal, sys; os.fsync = lambda _: signal.raise_signal(signal.SIGKILL); "
        "runpy.run_path(sys.argv[1])['write_bytes'](sys.argv[2], b'new')"
    )
    done = subprocess.run([sys.executable, "-c", script, tsb._files.__file__, path])
    assert done.returncode == -signal.SIGKILL and path.read_text() == "old"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d, t: d.update(format_version=2), "upgrade"),
        (lambda d, t: d.update(format_version=0), "damaged"),
        (lambda d, t: d.update(family="os.system"), "unknown family"),
        (lambda d, t: d.update(card=[]), "damaged"),
        (lambda d, t: d["arguments"].update(stages=1), "differs in"),
        (lambda d, t: d["arguments"].update(stages=200), "more values than it holds"),
        (lambda d, t: d["arguments"].update(stages=10**9), "at most"),
        (lambda d, t: t["angles"].fill_(torch.inf), "NaN or infinity"),
        (lambda d, t: t["signs"].fill_(2), "signs"),
        (lambda d, t: t.update(angles=t["angles"].long()), "differs in"),
        (lambda d, t: t.pop("delays"), "more values than it holds"),
    ],
)
def test_files_with_a_valid_checksum_are_still_checked(change, message):
    data = resealed(files.to_bytes(tsb.OrthogonalBank(2, 3)), change)
    with pytest.raises(ValueError, match=message):
        files.from_bytes(data, "it")


def test_a_file_cannot_make_the_loader_open_another(tmp_path):
    tsb.save(tsb.load("haar"), tmp_path / "other")
    for name in (str(tmp_path / "other"), "haar"):
        data = files.to_bytes(tsb.Pyramid("haar", 1, ndim=1))
        data = resealed(data, lambda d, t, name=name: d["arguments"].update(bank=name, ndim=1))
        if name == "haar":
            assert files.from_bytes(data, "it").levels == 1
        else:
            with pytest.raises(ValueError, match="cannot refer to"):
                files.from_bytes(data, "it")


def test_other_files_and_names_get_a_clear_error(tmp_path):
    torch.save({}, tmp_path / "pickle")
    safetensors.torch.save_file({"a": torch.ones(1)}, tmp_path / "weights")
    (tmp_path / "empty").touch()
    for name in ("pickle", "weights", "empty"):
        with pytest.raises(ValueError, match="not a bank file"):
            tsb.load(tmp_path / name)
    with pytest.raises(FileNotFoundError, match="no bank file"):
        tsb.load("missing.safetensors")
    with pytest.raises(ValueError, match=r"did you mean 'bior4\.4'"):
        tsb.load("bior44")


def test_fuzzed_bytes_give_the_same_bank_or_a_value_error():
    data, draws = files.to_bytes(mixed_pyramid()), random.Random(0)
    expected, refused = files.to_bytes(files.from_bytes(data, "it")), 0
    for _ in range(FUZZ_CASES):
        at, damaged = draws.randrange(len(data)), bytearray(data)
        stop = draws.choice([at, at + 1, at + 1, at + 8, len(data)])
        damaged[at:stop] = draws.choice([b"", draws.randbytes(1), b"%d" % draws.randrange(10)])
        try:
            assert files.to_bytes(files.from_bytes(bytes(damaged), "it")) == expected
        except ValueError:
            refused += 1
    assert refused > FUZZ_CASES * 0.8


def test_fuzzed_descriptions_give_a_working_transform_or_a_value_error():
    data, draws = files.to_bytes(mixed_pyramid()), random.Random(1)
    values = [
        None,
        True,
        -1,
        0,
        1,
        2,
        3,
        2**31,
        10**30,
        0.5,
        "",
        "haar",
        [],
        {},
        [[]],
        {"shared": 0},
    ]

    def entries(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], (dict, list)):
                yield from entries(node[key])

    def mutate(description, tensors):
        node, key = draws.choice(list(entries(description)))
        node[key] = draws.choice(values)

    outcomes = set()
    for _ in range(FUZZ_CASES):
        x = torch.randn(9, 12, 2, dtype=torch.float64)
        try:
            pyramid = files.from_bytes(resealed(data, mutate), "it")
            error = (pyramid.inverse(pyramid(x)) - x).abs().max()
        except ValueError:
            outcomes.add("refused")
        else:
            outcomes.add("loaded")
            assert error < 1e-9
    assert outcomes == {"refused", "loaded"}
