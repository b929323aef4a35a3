"""The Laplacian pyramid: its definition, its tightness and its pseudo-inverse."""

import pytest
import torch
from families import build
from oracles import assert_close, periodic_filter

import torchsubband as tsb


def test_the_definition():
    bank, x = tsb.load("bior2.2", ndim=2), torch.randn(8, 12, dtype=torch.float64)
    c, spread = tsb.LaplacianPyramid(bank, 1)(x), torch.zeros_like(x)
    assert_close(c.low, periodic_filter(x.numpy(), bank.analysis_filters())[0, ::2, ::2])
    spread[::2, ::2] = c.low
    assert_close(x - c.details[0][0], periodic_filter(spread.numpy(), bank.synthesis_filters())[0])


@pytest.mark.parametrize("size", [(16, 16), (13, 22), (1, 5)], ids=str)
@pytest.mark.parametrize("name", ["orthogonal", "orthogonal-3", "genlot-2x2", "tree-hexagonal"])
def test_an_orthogonal_bank_is_tight_at_any_size(name, size):
    pyramid, x = tsb.LaplacianPyramid(build(name), 2, ndim=2), torch.randn(2, *size).double()
    c = pyramid(x)
    assert_close(c.pack().norm(), x.norm())
    assert_close(pyramid.inverse(c), x)
    other = c.map(torch.randn_like)
    assert_close(pyramid.inverse(other), pyramid.adjoint(other))
    assert name == "tree-hexagonal" or c.details[0].shape == (2, 1, *size)


@pytest.mark.parametrize("mode", ["periodization", "mirror", "symmetric"])
@pytest.mark.parametrize("name", ["fir", "glbt", "lifting-quincunx", "frame-linear-phase"])
def test_any_bank_inverts_and_transposes(name, mode):
    pyramid, x = (
        tsb.LaplacianPyramid(build(name), 2, ndim=2, mode=mode),
        torch.randn(11, 6).double(),
    )
    c = pyramid(x)
    assert_close(pyramid.inverse(c), x, 1e-11)
    other = c.map(torch.randn_like)
    with torch.inference_mode():
        transposed = pyramid.adjoint(other)
    assert_close((c.pack() * other.pack()).sum(), (x * transposed.clone()).sum(), 1e-9)


def test_the_inverse_passes_unit_noise():
    pyramid = tsb.LaplacianPyramid("db2", 3, ndim=2)
    c = pyramid(torch.zeros(8, 8, dtype=torch.float64))
    impulses = c.unpack(torch.eye(len(c.pack()), dtype=torch.float64))
    assert_close(pyramid.inverse(impulses).square().sum(0), torch.ones(8, 8))


def test_a_constant_leaves_no_detail_at_an_odd_size():
    c = tsb.LaplacianPyramid("db2", 1, ndim=2)(torch.ones(7, 9, dtype=torch.float64))
    assert_close(c.details[0], torch.zeros(1, 7, 9))


def test_the_last_block_of_a_long_signal_is_counted_exactly():
    x = torch.zeros(2**24 + 3)
    x[-1] = 1
    assert tsb.LaplacianPyramid("haar", 1, ndim=1)(x).low[-1] == 1
