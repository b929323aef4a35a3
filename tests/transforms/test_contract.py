"""What every transform promises, whatever it computes."""

import copy
import io
import pickle

import pytest
import torch
from oracles import assert_close, randomize
from torch.utils import _pytree as pytree

import torchsubband as tsb

KINDS = {
    "undecimated": lambda bank, **options: tsb.Undecimated(bank, 2, normalize=True, **options),
    "packets": lambda bank, **options: tsb.PacketTree(bank, 2, **options),
    "pruned": lambda bank, **options: tsb.PacketTree(bank, leaves=pruned(bank), **options),
    "fourier": lambda bank, **options: tsb.FourierPyramid(bank, 2, **options),
    "oriented": lambda bank, **options: tsb.OrientedBank(bank, 2, **options),
    "dense": lambda bank, **options: tsb.OrientedBank(bank, 1, decimate=False, **options),
}


def pruned(bank):
    bands = range(bank.lattice.bands)
    return [(k,) for k in bands if k != 1] + [(1, k) for k in bands]


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.fixture(params=["separable", "quincunx"])
def bank(request):
    if request.param == "quincunx":
        return randomize(tsb.OrthogonalBank("quincunx", 2).double())
    return randomize(tsb.load("db2", 2, trainable=True))


def signal(*shape):
    return torch.randn(shape, dtype=torch.float64)


def test_dim_picks_the_axes(kind, bank):
    x = signal(7, 2, 6, 3)
    transform = kind(bank, dim=(2, 0), mode="symmetric")
    c = transform(x)
    assert_close(c.pack(), kind(bank, mode="symmetric")(x.permute(1, 3, 2, 0)).pack())
    assert_close(transform.inverse(c.unpack(c.pack())), x)
    assert_close(transform.inverse(c.map(lambda band: band.sum(-1, True))), x.sum(-1, True))


def test_gradients_reach_the_input_and_the_parameters(kind, bank):
    transform, x = kind(bank, mode="reflect"), signal(3, 4).requires_grad_()

    def shrink(x, *parameters):
        return transform.inverse(transform(x).map(torch.tanh))

    assert torch.autograd.gradcheck(shrink, (x, *transform.parameters()), fast_mode=True)


def test_files_and_copies_give_the_same_transform(kind, bank, tmp_path):
    transform, x = kind(bank, mode="zero", dim=(0, 1)), signal(7, 6, 2)
    tsb.save(transform, tmp_path / "transform.safetensors")
    loaded = tsb.load(tmp_path / "transform.safetensors")
    for other in (loaded, copy.deepcopy(transform), pickle.loads(pickle.dumps(transform))):
        assert repr(other) == repr(transform)
        assert_close(other(x).pack(), transform(x).pack(), 0)


def test_coefficients_are_pytrees_that_can_be_stored(kind):
    transform, x, file = kind(tsb.load("db2", 2)), signal(7, 6), io.BytesIO()
    leaves, spec = pytree.tree_flatten(transform(x))
    spec = pytree.treespec_loads(pytree.treespec_dumps(spec))
    torch.save(pytree.tree_unflatten([2 * leaf for leaf in leaves], spec), file)
    assert_close(transform.inverse(torch.load(io.BytesIO(file.getvalue()))), 2 * x)


def test_coefficients_pass_through_vmap(kind):
    transform, x = kind(tsb.load("db2", 2)), signal(3, 7, 6)
    c = torch.vmap(transform)(x)
    assert_close(c.pack(), transform(x).pack())
    assert_close(torch.vmap(transform.inverse)(c), x)
