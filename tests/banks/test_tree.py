import pytest
import torch
from families import build
from oracles import assert_close, direct_pyramid

import torchsubband as tsb


@pytest.mark.parametrize("name", ["tree-hexagonal", "tree-bcc"])
def test_a_pyramid_iterates_the_chosen_matrix(name):
    bank = build(name)
    assert bank.lattice == tsb.Lattice(name[5:])
    x = torch.randn((8,) * bank.lattice.ndim, dtype=torch.float64)
    c = tsb.Pyramid(bank, levels=2)(x)
    for detail, expected in zip(c.details, direct_pyramid(x, [bank] * 2), strict=True):
        assert_close(detail.flatten(1), expected[1:])


def test_the_second_bank_splits_each_band_of_the_first():
    first, second = build("orthogonal"), build("orthogonal-3")
    x = torch.randn(24, dtype=torch.float64)
    assert_close(tsb.TreeBank(first, second)(x), second(first(x)).flatten(0, 1))


def test_a_shared_bank_stays_shared_in_a_file(tmp_path):
    part = build("orthogonal-quincunx")
    tsb.save(tsb.TreeBank(part, part), tmp_path / "tree.safetensors")
    loaded = tsb.load(tmp_path / "tree.safetensors")
    assert loaded.first is loaded.second and loaded.lattice == tsb.Lattice((2, 2))


@pytest.mark.parametrize("mode", ["periodization", "mirror"])
@pytest.mark.parametrize("name", ["integer", "integer-quincunx"])
def test_a_tree_of_integer_banks_is_lossless(name, mode):
    part = build(name)
    pyramid = tsb.Pyramid([part, tsb.TreeBank(part, part), part], mode=mode)
    x = torch.randint(256, (21, 13))
    assert torch.equal(pyramid.inverse(pyramid(x)), x)


@pytest.mark.parametrize("length", [3, 5, 10, 16])
def test_odd_length_wavelets_mirror_between_the_splits(length):
    pyramid = tsb.Pyramid(tsb.TreeBank("bior2.2", "bior2.4"), levels=1, mode="mirror")
    x = torch.randn(length, dtype=torch.float64)
    c = pyramid(x)
    assert c.pack().numel() == length + length % 2
    assert_close(pyramid.inverse(c.unpack(c.pack())), x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tsb.TreeBank("haar", tsb.OrthogonalBank("quincunx")), "1-D but second is 2-D"),
        (lambda: tsb.TreeBank("haar", "haar", lattice=2), "does not have the points"),
        (lambda: tsb.TreeBank("haar", build("integer")), "integer=True"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
