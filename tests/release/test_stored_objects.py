"""Layers, transforms, losses and containers, as the first release pickled them.

The fixtures hold the outputs of that release too. Add fixtures for a new version; remake none.
"""

from pathlib import Path

import pytest
import torch
from oracles import assert_close, randomize
from torch.utils._pytree import tree_leaves

import torchsubband as tsb

FOLDER = Path(__file__).with_name("fixtures") / "version-1"


def learned():
    return tsb.OrthogonalBank(2, 2)


TRANSFORMS = {
    "pyramid": lambda: tsb.Pyramid(learned(), 2, mode="symmetric", ndim=2),
    "pyramid-mirror": lambda: tsb.Pyramid("bior2.2", 2, mode="mirror", ndim=2),
    "pyramid-quincunx": lambda: tsb.Pyramid(tsb.LiftingBank("quincunx", 2, 2), 3, mode="mirror"),
    "pyramid-untouched": lambda: tsb.Pyramid(tsb.SeparableBank(learned(), None), 2),
    "packets": lambda: tsb.PacketTree("bior2.2", 2, mode="mirror", ndim=2),
    "packets-pruned": lambda: tsb.PacketTree(learned(), leaves=["a", "da", "dd"], ndim=1),
    "undecimated": lambda: tsb.Undecimated("db2", 2, ndim=2, normalize=True),
    "fourier": lambda: tsb.FourierPyramid(learned(), 2, ndim=2),
    "oriented": lambda: tsb.OrientedBank("haar", 1, ndim=2),
    "oriented-dense": lambda: tsb.OrientedBank("haar", 1, ndim=2, decimate=False),
}
LAYERS = {
    "down": lambda: tsb.nn.SubbandDown(learned(), mode="zero", ndim=2),
    "up": lambda: tsb.nn.SubbandUp("db2", ndim=1),
    "pool": lambda: tsb.nn.SubbandPool("bior2.2", mode="mirror", ndim=2),
    "shrink": lambda: tsb.nn.SubbandShrink("db2", 2, channels=2, ndim=2),
    "conv": lambda: tsb.nn.SubbandConv(learned(), 2, 3, levels=2, ndim=2),
    "per-channel": lambda: tsb.nn.SubbandDown(tsb.nn.PerChannel(learned(), 2, ndim=2)),
    "per-channel-list": lambda: tsb.nn.PerChannel([learned(), "haar"], ndim=2),
    "to-subbands": lambda: tsb.nn.ToSubbands("haar"),
    "random-gain": lambda: tsb.nn.RandomSubbandGain("db2", 2),
    "velocity": lambda: tsb.apps.VelocityFilter((0.5, -0.25), 0.1),
    "orthogonalizer": lambda: tsb.design.Orthogonalizer(),
}
OTHERS = {
    "loss": lambda: tsb.nn.SubbandLoss(learned(), 2, weights=[1.0, 2.0, 3.0], ndim=2),
    "denoiser": lambda: tsb.apps.Denoiser([tsb.Pyramid(learned(), 1, ndim=2)], width=2, shifts=2),
    "design-loss": lambda: (
        tsb.losses.Stopband(0.7)
        + 2 * tsb.losses.Regularity(2)
        + tsb.losses.CodingGain()
        + tsb.losses.Balance()
        + tsb.losses.Smoothness(1)
    ),
}
BUILDERS = TRANSFORMS | LAYERS | OTHERS


def signal():
    return torch.arange(1.0, 2 * 7 * 10 + 1).double().square().sin().view(1, 2, 7, 10)


def output(name, module):
    x = signal()
    torch.manual_seed(0)
    if name == "design-loss":
        return module(tsb.load("db2"))
    if name == "up":
        return module(x.transpose(1, 2))
    if name == "orthogonalizer":
        return module(x[0, 0, :, :7])
    return module(x, *{"loss": [x.flip(-1)], "denoiser": [0.3]}.get(name, []))


def stored(file):
    return torch.load(FOLDER / file, weights_only=file != "objects.pt")


def assert_as_stored(name, module):
    expected = tree_leaves(stored("object_outputs.pt")[name])
    for found, wanted in zip(tree_leaves(output(name, module)), expected, strict=True):
        assert_close(found, wanted, 1e-9)


@pytest.mark.parametrize("name", BUILDERS)
def test_pickles(name):
    assert_as_stored(name, stored("objects.pt")[name])


@pytest.mark.parametrize("name", BUILDERS)
def test_state_dicts(name):
    module = BUILDERS[name]().double()
    module.load_state_dict(stored("object_states.pt")[name])
    assert_as_stored(name, module)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_containers_open_without_unsafe_loading_and_invert(name):
    c, transform = stored("object_outputs.pt")[name], stored("objects.pt")[name]
    assert_close(transform.inverse(c), signal(), 1e-9)
    assert_close(c.pack(), transform(signal()).pack(), 1e-9)


def test_plain_values():
    values = stored("objects.pt")
    assert values["lattice"] == tsb.Lattice("quincunx")
    assert values["filters"].taps.tolist() == [[1, 2, 3]]
    assert values["filters"].origin == (-1,)
    assert values["report"].steps > 0
    moving, state = values["velocity"], values["velocity-state"]
    assert_close(moving.stream(signal(), state)[0], values["velocity-next"], 1e-9)


def write_fixtures(folder):
    torch.manual_seed(0)
    modules = {name: randomize(build().double(), 0.05) for name, build in BUILDERS.items()}
    torch.save({name: m.state_dict() for name, m in modules.items()}, folder / "object_states.pt")
    with torch.no_grad():
        outputs = {name: output(name, module) for name, module in modules.items()}
        state = modules["velocity"].stream(signal())[1]
        values = {
            "lattice": tsb.Lattice("quincunx"),
            "filters": tsb.Filters([[1, 2, 3]], -1),
            "report": tsb.design.orthogonalize(torch.rand(3, 3), return_report=True)[1],
            "velocity-state": state,
            "velocity-next": modules["velocity"].stream(signal(), state)[0],
        }
    torch.save(outputs, folder / "object_outputs.pt")
    torch.save(modules | values, folder / "objects.pt")
