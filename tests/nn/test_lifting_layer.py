import pytest
import torch
from oracles import assert_close
from torch import nn

import torchsubband as tsb


def step(ndim):
    convolution = getattr(nn, f"Conv{ndim}d")(2, 2, 3, padding=1)
    return nn.Sequential(nn.ReLU(inplace=True), convolution, nn.Tanh()).double()


@pytest.mark.parametrize("order", ["channel", "band"])
@pytest.mark.parametrize("lattice", [2, (2, 1), (1, 2), "quincunx", "fco"])
def test_any_steps_invert_at_any_size(lattice, order):
    ndim = tsb.Lattice(lattice).ndim
    layer = tsb.nn.Lifting(lattice, [step(ndim), step(ndim)], [step(ndim), None], order=order)
    x = torch.randn(3, 2, *(5, 4, 3)[:ndim], dtype=torch.float64)
    y = layer(x)
    assert y.shape[:2] == (3, 4)
    assert_close(layer.inverse(y, x.shape), x)
    y.square().sum().backward()
    assert all(parameter.grad.any() for parameter in layer.parameters())


def test_the_steps_are_those_of_the_formula():
    predict, update, x = step(1), step(1), torch.randn(1, 2, 8, dtype=torch.float64)
    high = x[..., 1::2] - predict(x[..., ::2].clone())
    low = x[..., ::2] + update(high.clone())
    assert_close(tsb.nn.Lifting(2, predict, update, order="band")(x), torch.cat([low, high], 1))


def test_log_det_is_that_of_the_jacobian():
    layer, x = tsb.nn.Lifting("quincunx", step(2), step(2)), torch.randn(1, 2, 4, 4).double()
    jacobian = torch.autograd.functional.jacobian(layer, x).view(32, 32)
    assert_close(layer.log_det(x), jacobian.slogdet().logabsdet[None])
    with pytest.raises(ValueError, match="no bijection"):
        layer.log_det(x[..., :3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tsb.nn.Lifting((2, 2), None, None), "lattice of 2 bands"),
        (lambda: tsb.nn.Lifting(2, [None, None], None), "as many steps"),
        (
            lambda: tsb.nn.Lifting(2, nn.Conv1d(2, 1, 1), None)(torch.rand(1, 2, 8)),
            "keep the shape",
        ),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
