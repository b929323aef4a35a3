"""`torch.func` and higher derivatives, against loops and finite differences."""

import pytest
import safetensors.torch
import torch
from citizens import CITIZENS, ROUNDING, assert_same, build, energy, gradients
from torch.autograd import forward_ad
from torch.func import functional_call, grad, jvp, vmap
from torch.utils._pytree import tree_leaves, tree_map

import torchsubband as tsb

SMOOTH = [name for name in CITIZENS if name not in ROUNDING]


def as_function(name):
    """Return a citizen as a function of (input, parameters), a point, and a direction."""
    citizen = build(name).double()
    parameters = {key: value.detach() for key, value in citizen.named_parameters()}
    point = (citizen.input(2, torch.float64), parameters)
    direction = tree_map(torch.randn_like, point)
    return lambda x, values: functional_call(citizen, values, (x,)), point, direction


def moved(point, direction, step):
    return tree_map(lambda at, along: at + step * along, point, direction)


def difference(function, point, direction, step=1e-7):
    ahead, behind = (function(*moved(point, direction, sign * step)) for sign in (1, -1))
    return tree_map(lambda a, b: (a - b) / (2 * step), ahead, behind)


def dot(left, right):
    return sum((a * b).sum() for a, b in zip(tree_leaves(left), tree_leaves(right), strict=True))


@pytest.mark.parametrize("name", CITIZENS)
def test_vmap_equals_a_loop(name):
    function, point, direction = as_function(name)
    other = moved(point, direction, 0.01)
    xs, ensemble = tree_map(lambda *pair: torch.stack(pair, -1), point, other)
    first = function(*point)

    def stacked(second):
        return tree_map(lambda *pair: torch.stack(pair), first, second)

    assert_same(vmap(function, (-1, None))(xs, point[1]), stacked(function(other[0], point[1])))
    if ensemble:
        found = vmap(function, (None, -1))(point[0], ensemble)
        assert_same(found, stacked(function(point[0], other[1])))


@pytest.mark.parametrize("name", SMOOTH)
def test_jvp_and_dual_tensors_equal_finite_differences(name):
    function, point, direction = as_function(name)
    expected = difference(function, point, direction)
    assert expected[0].abs().max() > 0.01
    assert_same(jvp(function, point, direction)[1], expected, 1e-6)
    with forward_ad.dual_level():
        outputs = function(*tree_map(forward_ad.make_dual, point, direction))
        assert_same([forward_ad.unpack_dual(y).tangent for y in outputs], expected, 1e-6)


@pytest.mark.parametrize("name", SMOOTH)
def test_grad_and_double_backward_equal_finite_differences(name):
    function, point, direction = as_function(name)

    def scalar(*arguments):
        return energy(function(*arguments))

    gradient = grad(scalar, (0, 1))
    assert_same(dot(gradient(*point), direction), difference(scalar, point, direction), 1e-6)
    expected = difference(gradient, point, direction)
    leaves = [leaf.requires_grad_() for leaf in tree_leaves(point)]
    first = torch.autograd.grad(scalar(*point), leaves, create_graph=True, materialize_grads=True)
    second = torch.autograd.grad(dot(first, direction), leaves, materialize_grads=True)
    assert_same(second, expected, 1e-5)


@pytest.mark.parametrize("name", ROUNDING)
def test_straight_through_derivatives_agree_in_both_directions(name):
    function, point, direction = as_function(name)

    def scalar(*arguments):
        return energy(function(*arguments))

    expected = gradients(build(name).double(), point[0])
    assert expected[0].any()
    assert_same(grad(scalar, (0, 1))(*point), expected, 1e-9)
    assert_same(jvp(scalar, point, direction)[1], dot(expected, direction), 1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda bank: tsb.SeparableBank(bank, bank),
        lambda bank: tsb.TreeBank(bank, bank),
        lambda bank: tsb.Pyramid([bank, "haar", bank], ndim=2),
        lambda bank: tsb.nn.PerChannel([bank, bank], ndim=2),
        lambda bank: tsb.load("photo", trainable=True),
    ],
)
def test_a_shared_bank_gets_its_parameters_back_after_a_functional_call(make):
    module = make(tsb.OrthogonalBank(2, 1))
    before = dict(module.named_parameters())
    torch.func.functional_call(module, {k: p + 1 for k, p in before.items()}, torch.rand(2, 8, 8))
    assert all(p is before[name] for name, p in module.named_parameters())
    state = module.state_dict()
    assert safetensors.torch.load(safetensors.torch.save(state)).keys() == state.keys()


def test_tied_layers_under_a_functional_call_as_the_manual_says():
    down = tsb.nn.SubbandDown(tsb.OrthogonalBank(2, 1), ndim=2)
    model, x = torch.nn.Sequential(down, tsb.nn.SubbandUp(down.bank)), torch.rand(1, 8, 8)
    before = dict(model.named_parameters())
    moved = {name: p + 1 for name, p in before.items()}
    assert_same([torch.func.functional_call(model, moved, x, tie_weights=False)], [x], 1e-5)
    assert all(p is before[name] for name, p in model.named_parameters())
