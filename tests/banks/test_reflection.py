import math

import numpy as np
import pytest
import torch
from oracles import assert_close

import torchsubband as tsb


def matrix(bank, size):
    """Return the mirrored analysis matrix, with row k centred on sample k."""
    y = bank(torch.eye(size, dtype=torch.float64), mode="mirror")
    return y.mT.flatten(1).T[:size]


def defect(a):
    return (a @ a.T - torch.eye(len(a))).abs().max().item()


def folded(length, size):
    """Fold each shifted filter by whole-sample reflection."""
    h = np.trim_zeros(tsb.design.qmf(length).analysis_filters().taps[0].numpy())
    a = np.zeros((size, size))
    for k in range(size):
        for n, value in enumerate(h, -(length // 2)):
            at = (k + n) % (2 * size - 2)
            a[k, min(at, 2 * size - 2 - at)] += value * (-1) ** (n * k)
    return a


@pytest.mark.parametrize("size", [2, 3, 7, 32])
def test_it_is_the_folded_matrix_with_scaled_edges(size):
    a, edges = folded(9, size), np.ones(size)
    edges[[0, -1]] = math.sqrt(2)
    assert_close(matrix(tsb.design.qmf(9), size), a)
    assert_close(
        matrix(tsb.OrthogonalReflection(tsb.design.qmf(9)), size), a * edges / edges[:, None]
    )


def test_the_figures_of_nine_taps():
    plain = tsb.design.qmf(9)
    a = matrix(tsb.OrthogonalReflection(plain), 32)
    assert defect(a) == pytest.approx(1.3e-3, abs=5e-5)
    unscaled = a.clone()
    unscaled[[0, -1]] *= math.sqrt(2)
    assert defect(unscaled) == pytest.approx(1.0, abs=0.01)
    periodic = plain(torch.eye(62, dtype=torch.float64)).flatten(1)
    assert_close(torch.linalg.svdvals(a)[[0, -1]], torch.linalg.svdvals(periodic)[[0, -1]])
    assert_close(a[1::2].sum(1).abs().max(), 0.23, 5e-3)


def test_plain_reflection_synthesises_with_the_weighted_transpose():
    bank, y = tsb.design.qmf(9), torch.randn(32, dtype=torch.float64)
    weights = np.array([0.5, *[1] * 30, 0.5])
    expected = folded(9, 32).T @ (weights * y.numpy()) / weights
    assert_close(bank.inverse(y.view(16, 2).T, (32,), mode="mirror"), expected)


def test_even_lengths_need_no_scaling_and_leak_nothing():
    plain = tsb.design.qmf("8A")
    a = matrix(tsb.OrthogonalReflection(plain), 32)
    assert_close(a, matrix(plain, 32))
    assert a[1::2].sum(1).abs().max() < 1e-14


@pytest.mark.parametrize(("design", "size"), [(9, 6), (11, 7), (10, 5), ("haar", 7), (9, 1)])
def test_it_is_exact_where_the_periodic_bank_is(design, size):
    # The mirrored signal has period 2N − 2 for odd lengths and 2N for even ones.
    bank = tsb.OrthogonalReflection("haar" if design == "haar" else tsb.design.qmf(design))
    assert defect(matrix(bank, size)) < 1e-13


@pytest.mark.parametrize("inside", [False, True])
def test_a_pyramid_inverts_and_has_an_adjoint(inside, tmp_path):
    one = tsb.OrthogonalReflection("bior4.4")
    both = tsb.OrthogonalReflection(tsb.load("bior4.4", 2))
    tsb.save(tsb.SeparableBank(one, one) if inside else both, tmp_path / "bank.safetensors")
    bank = tsb.load(tmp_path / "bank.safetensors")
    x = torch.randn(2, 13, 10, dtype=torch.float64, requires_grad=True)
    pyramid = tsb.Pyramid(bank, 3, mode="mirror")
    assert_close(pyramid.inverse(pyramid(x)), x, 1e-10)
    y = bank(x, mode="mirror")
    assert_close(y, both(x, mode="mirror"))
    weights = torch.randn_like(y)
    assert_close(
        bank.adjoint(weights, x.shape, mode="mirror"), torch.autograd.grad(y, x, weights)[0]
    )
    assert_close(bank(x), tsb.load("bior4.4", 2)(x))


def test_it_traces():
    bank, x = tsb.OrthogonalReflection(tsb.design.qmf(9)), torch.randn(3, 12)
    run = torch.compile(lambda x: bank(x, mode="mirror"), fullgraph=True, backend="eager")
    assert_close(run(x), bank(x, mode="mirror"), 1e-6)


def test_a_bank_without_symmetry_is_refused():
    with pytest.raises(ValueError, match="symmetric along each axis"):
        tsb.OrthogonalReflection("db2")
