"""Scattering: its groups, and its stability under a shift."""

import pytest
import pywt
import torch
from oracles import assert_close

import torchsubband as tsb


def modulus(z):
    return (z.abs().square() + 1e-4).sqrt() - 0.01


def test_the_groups_are_moduli_of_the_dual_tree():
    x, pool = torch.rand(2, 3, 16, 24, dtype=torch.float64), torch.nn.AvgPool2d(2)
    one, two = tsb.DualTree(levels=1), tsb.DualTree(levels=2)
    fine = modulus(one(x).details[0]).transpose(1, 2).flatten(1, 2)
    assert_close(tsb.nn.Scattering(1)(x), torch.cat([pool(one(x).low), fine], 1))
    moduli = [modulus(z).transpose(1, 2) for z in (two(x).details[1], one(fine).details[0])]
    groups = [pool(two(x).low), pool(one(fine).low), *[m.flatten(1, 2) for m in moduli]]
    assert_close(tsb.nn.Scattering(2)(x), torch.cat(groups, 1))


def test_a_shift_moves_it_far_less_than_the_moduli_of_a_wavelet():
    image = torch.from_numpy(pywt.data.camera() / 255)
    pair = torch.stack([image[:, :504], image[:, 1:505]]).unsqueeze(1)

    def change(y):
        return float((y[0] - y[1]).norm() / y[0].norm())

    y, c = tsb.nn.Scattering(2)(pair), tsb.Pyramid("db4", 2, ndim=2)(pair[:, 0])
    averaged, coarse = change(y[:, 1:7]), change(y[:, 7:13])
    assert (averaged, coarse) == pytest.approx((0.221, 0.235), abs=2e-3)
    assert averaged < 0.6 * change(torch.nn.functional.avg_pool2d(modulus(c.details[0]), 2))
    assert coarse < 0.6 * change(modulus(c.details[1]))


@pytest.mark.parametrize("bias", [0.01, 0])
def test_the_gradient_at_zero_is_finite(bias):
    x = torch.zeros(1, 3, 5, requires_grad=True)
    y = tsb.nn.Scattering(bias=bias)(x)
    assert y.shape == (49, 2, 2) and torch.autograd.grad(y.sum(), x)[0].isfinite().all()
