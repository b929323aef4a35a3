"""What `RotatedBank` promises beyond the contract of every family."""

import numpy as np
import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb


def test_a_new_bank_is_the_inner_one():
    x = torch.randn(2, 9, 12, dtype=torch.float64)
    assert_close(tsb.RotatedBank("db2", ndim=2)(x), tsb.load("db2", ndim=2)(x))


@pytest.mark.parametrize("mode", ["periodization", "symmetric"])
def test_the_details_turn_by_the_cayley_transform(mode):
    bank = randomize(tsb.RotatedBank(tsb.OrthogonalBank(3, stages=1), ndim=2).double())
    skew = np.zeros((8, 8))
    skew[np.triu_indices(8, 1)] = bank.skew.detach().numpy()
    skew -= skew.T
    rotation = torch.from_numpy(np.linalg.solve(np.eye(8) + skew, np.eye(8) - skew))
    x = torch.randn(10, 13, dtype=torch.float64)
    y, inner = bank(x, mode=mode), bank.bank(x, mode=mode)
    assert_close(y[0], inner[0])
    assert_close(y[1:], torch.tensordot(rotation, inner[1:], 1))


def test_it_is_orthogonal_and_leaks_no_dc_far_from_the_identity():
    bank = randomize(tsb.RotatedBank(tsb.OrthogonalBank(4, stages=1), ndim=2), scale=100)
    x = torch.randn(16, 16, dtype=torch.float64)
    assert_close(bank(x).norm(), x.norm(), 1e-10)
    assert bank(torch.ones_like(x))[1:].abs().max() < 1e-12


def test_autocast_does_not_round_the_rotation():
    bank, x = randomize(tsb.RotatedBank("haar", ndim=2)), torch.randn(8, 8)
    with torch.autocast("cpu"):
        assert_close(bank.inverse(bank(x)), x, 1e-5)


def test_an_exported_bank_agrees():
    bank = randomize(tsb.RotatedBank("haar", ndim=3), scale=30)
    x = torch.randn(4, 4, 4, dtype=torch.float64)
    assert_close(torch.export.export(bank, (x,)).module()(x), bank(x), 1e-10)


def test_unsuitable_banks_are_refused():
    with pytest.raises(ValueError, match="at least 3 bands, got 2"):
        tsb.RotatedBank(tsb.OrthogonalBank("quincunx"))
    with pytest.raises(ValueError, match="integer=False"):
        tsb.RotatedBank(tsb.LiftingBank(2, integer=True), ndim=2)
    with pytest.raises(ValueError, match="over the limit"):
        tsb.RotatedBank(tsb.OrthogonalBank(128, stages=0), ndim=2)


@pytest.mark.parametrize("size", [(16, 24), (13, 18)])
@pytest.mark.parametrize("inner", [lambda: tsb.LinearPhaseBank(4, stages=1), lambda: "bior4.4"])
def test_mirror_is_that_of_the_inner_bank(inner, size, tmp_path):
    bank = tsb.RotatedBank(inner(), ndim=2, mirror=True).double()
    bank.skew.data.normal_()
    x = torch.randn(size, dtype=torch.float64)
    y, plain = bank(x, mode="mirror"), bank.bank(x, mode="mirror")
    torch.testing.assert_close(y[0], plain[0])
    torch.testing.assert_close(y[1:].norm(dim=0), plain[1:].norm(dim=0))
    tsb.save(tsb.Pyramid(bank, 2, mode="mirror"), tmp_path / "bank.safetensors")
    pyramid = tsb.load(tmp_path / "bank.safetensors")
    c = pyramid(x)
    torch.testing.assert_close(pyramid.inverse(c), x)
    other = c.map(torch.randn_like)
    pairs = zip((c.low, *c.details), (other.low, *other.details), strict=True)
    product = sum((a * b).sum() for a, b in pairs)
    torch.testing.assert_close(product, (x * pyramid.adjoint(other)).sum())
