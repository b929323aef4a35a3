"""What earlier releases stored must open whole. Add fixtures for a new version; remake none."""

from pathlib import Path

import families
import pytest
import safetensors.torch
import torch
from oracles import assert_close, randomize
from torch.utils import _pytree as pytree

import torchsubband as tsb

FOLDER = Path(__file__).with_name("fixtures") / "version-1"
TRANSFORMS = {
    "pyramid": lambda: tsb.Pyramid(["bior2.2", tsb.LiftingBank(2)], mode="mirror", dim=(1, 0)),
    "packets": lambda: tsb.PacketTree(tsb.OrthogonalBank("quincunx"), 2),
    "undecimated": lambda: tsb.Undecimated(tsb.OrthogonalBank(2), 2, ndim=2),
    "fourier": lambda: tsb.FourierPyramid("db2", 2, ndim=2),
    "oriented": lambda: tsb.OrientedBank("db2", 2),
}
BUILDERS = families.FAMILIES | families.INTEGER_FAMILIES | TRANSFORMS
NAMES = sorted(path.stem for path in FOLDER.glob("*.safetensors"))
# Families that came later, each a file with its output beside it: see `add_fixture`.
ADDED = sorted(FOLDER.with_name("added").glob("*.safetensors"))


def output(module):
    ndim = module.lattice.ndim if isinstance(module, tsb.Bank) else 2
    size = (6, 4, 4)[:ndim]
    y = module(
        (100 * torch.arange(1.0, torch.Size(size).numel() + 1).double().sin()).round().view(size)
    )
    parts = [torch.view_as_real(p) if p.is_complex() else p for p in pytree.tree_leaves(y)]
    return torch.cat([part.flatten() for part in parts]).detach()


def expected(name):
    return safetensors.torch.load_file(FOLDER / "outputs.tensors")[name]


def test_every_family_has_a_fixture():
    paths = [*FOLDER.glob("*.safetensors"), *ADDED]
    stored = {type(part) for path in paths for part in tsb.load(path).modules()}
    public = [getattr(tsb, name) for name in tsb.__all__]
    assert {
        cls for cls in public if isinstance(cls, type) and tsb.registry.is_registered(cls)
    } <= stored


@pytest.mark.parametrize("name", NAMES)
def test_bank_files(name):
    assert_close(output(tsb.load(FOLDER / f"{name}.safetensors")), expected(name), 1e-9)


@pytest.mark.parametrize("path", ADDED, ids=lambda path: path.stem)
def test_files_of_later_families(path):
    stored = safetensors.torch.load_file(path.with_suffix(".tensors"))["output"]
    assert_close(output(tsb.load(path)), stored, 1e-9)


def test_state_dicts():
    for name, state in torch.load(FOLDER / "state_dicts.pt").items():
        module = BUILDERS[name]()
        module.load_state_dict(state)
        assert_close(output(module), expected(name), 1e-9)


def test_pickled_modules():
    for name, module in torch.load(FOLDER / "modules.pt", weights_only=False).items():
        assert_close(output(module), expected(name), 1e-9)


def add_fixture(name, module):
    path = FOLDER.with_name("added") / f"{name}.safetensors"
    assert not path.exists()
    tsb.save(randomize(module, 0.2), path)
    safetensors.torch.save_file({"output": output(module)}, path.with_suffix(".tensors"))


def write_fixtures(folder):
    folder.mkdir()
    modules = {name: randomize(build(), 0.2) for name, build in BUILDERS.items()}
    for name, module in modules.items():
        tsb.save(module, folder / f"{name}.safetensors")
    outputs = {name: output(module) for name, module in modules.items()}
    safetensors.torch.save_file(outputs, folder / "outputs.tensors")
    torch.save(
        {name: module.state_dict() for name, module in modules.items()}, folder / "state_dicts.pt"
    )
    torch.save(modules, folder / "modules.pt")
