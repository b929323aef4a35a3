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


def signal(*shape, dtype=torch.float64):
    return torch.randn(*shape, dtype=dtype)


@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [(torch.float16, 1e-2), (torch.bfloat16, 0.1), (torch.float32, 1e-5), (torch.complex64, 1e-5)],
)
def test_the_output_has_the_dtype_of_the_input(kind, bank, dtype, tolerance):
    transform, x = kind(bank), signal(2, 7, 6, dtype=dtype)
    c, parts = transform(x), x.to(torch.complex128)
    assert {band.dtype for band in pytree.tree_leaves(c)} == {dtype}
    expected = torch.complex(transform(parts.real).pack(), transform(parts.imag).pack())
    assert_close(c.pack(), expected, tolerance)
    assert transform.inverse(c).dtype == transform.adjoint(c).dtype == dtype
    assert_close(transform.inverse(c), x, tolerance)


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


def test_empty_batches_and_the_meta_device(kind, bank):
    transform = kind(bank)
    assert transform.inverse(transform(signal(0, 3, 7, 6))).shape == (0, 3, 7, 6)
    x = torch.empty(2, 7, 6, device="meta")
    assert transform.to("meta").inverse(transform(x)).shape == x.shape


def test_vmap_and_jvp(kind, bank):
    transform, x = kind(bank), signal(3, 7, 6)
    c = torch.vmap(transform)(x)
    assert_close(c.pack(), transform(x).pack())
    assert_close(torch.vmap(transform.inverse)(c), x)
    assert_close(torch.func.jvp(transform, (signal(3, 7, 6),), (x,))[1].pack(), c.pack())


@pytest.mark.parametrize("name", ["undecimated", "pruned", "fourier", "oriented"])
def test_compiles_to_one_graph(name):
    transform = KINDS[name](randomize(tsb.OrthogonalBank("quincunx", 1)), mode="symmetric")

    def shrink(x):
        c = transform(x).map(torch.tanh)
        return c.pack(), transform.inverse(c)

    torch.compiler.reset()
    x = signal(2, 7, 6)
    compiled = torch.compile(shrink, fullgraph=True, backend="eager")
    for found, expected in zip(compiled(x), shrink(x), strict=True):
        assert_close(found, expected)
