"""Containers in the parts of PyTorch and Lightning that walk a structure of tensors."""

import copy
import dataclasses
import pickle

import pytest
import pywt
import torch
from torch.nn.parallel.scatter_gather import gather
from torch.utils import _pytree as pytree
from torch.utils.checkpoint import checkpoint
from torch.utils.data import DataLoader, default_collate
from torch.utils.data._utils.pin_memory import pin_memory

import torchsubband as tsb

TRANSFORMS = {
    "subbands": lambda bank: tsb.Pyramid(bank, 2, ndim=2),
    "packets": lambda bank: tsb.PacketTree(bank, 2, ndim=2),
    "channels": lambda bank: tsb.OrientedBank(bank, 1, ndim=2),
}


@pytest.fixture(params=TRANSFORMS)
def transform(request):
    torch.manual_seed(0)
    return TRANSFORMS[request.param](tsb.OrthogonalBank(2, 1))


def assert_inverts(transform, c, x):
    torch.testing.assert_close(transform.inverse(c), x, atol=1e-5, rtol=0)


def test_casting_and_moving_keep_the_size(transform):
    x = torch.randn(2, 7, 9)
    c = transform(x)
    for cast in (c.to(torch.float64), c.to("cpu", dtype=torch.float64), c.to(x.double())):
        assert type(cast) is type(c)
        assert_inverts(transform, cast, x.double())
    assert all(band.is_meta for band in pytree.tree_leaves(c.to("meta", non_blocking=True)))
    assert_inverts(transform, c, x)


def test_a_real_dtype_does_not_drop_imaginary_parts():
    c = tsb.Subbands(torch.ones(4), [torch.full((1, 4), 1 + 2j)], (8,))
    for dtype, wanted in ((torch.float64, torch.complex128), (torch.bfloat16, torch.complex64)):
        low, (detail,) = c.to(dtype)
        assert (low.dtype, detail.dtype, detail[0, 0].item()) == (dtype, wanted, 1 + 2j)


def test_detach_shares_memory_and_clone_shares_the_graph(transform):
    c = transform(torch.randn(7, 9))
    for band, detached, cloned in zip(
        *map(pytree.tree_leaves, (c, c.detach(), c.clone())), strict=True
    ):
        assert not detached.requires_grad and detached.data_ptr() == band.data_ptr()
        assert cloned.requires_grad and cloned.data_ptr() != band.data_ptr()
        assert torch.equal(cloned, band)


def test_subbands_unpack():
    c = tsb.Pyramid("haar", 3, ndim=1)(torch.randn(16))
    low, details = c
    assert low is c.low and details is c.details


def test_copies_keep_the_size(transform):
    x = torch.randn(7, 9)
    c = transform(x).detach()
    for same in (dataclasses.replace(c), copy.deepcopy(c), pickle.loads(pickle.dumps(c))):
        assert_inverts(transform, same, x)
    with pytest.raises(TypeError, match="can be replaced"):
        dataclasses.replace(c, shape=(8, 10))


@pytest.mark.parametrize("workers", [0, 1])
def test_a_loader_stacks_samples(transform, workers):
    x = torch.randn(4, 7, 9)
    samples = [{"c": transform(image).detach(), "label": i} for i, image in enumerate(x)]
    (batch,) = DataLoader(samples, batch_size=4, num_workers=workers)
    assert batch["label"].tolist() == [0, 1, 2, 3]
    assert_inverts(transform, batch["c"], x)


def test_signals_of_two_sizes_do_not_make_a_batch(transform):
    odd, even = transform(torch.randn(7, 8)), transform(torch.randn(8, 8))
    assert odd.pack().shape == even.pack().shape
    with pytest.raises(ValueError, match=r"shape=\(7, 8\) and shape=\(8, 8\)"):
        default_collate([odd, even])


def test_pinning_reaches_every_band(transform, monkeypatch):
    # Real pinning needs an accelerator.
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda band, *args: -band)
    x = torch.randn(7, 9)
    assert_inverts(transform, pin_memory([transform(x)])[0], -x)


def test_lightning_moves_and_casts_a_batch(transform):
    from pytorch_lightning.plugins import DoublePrecision
    from pytorch_lightning.utilities import move_data_to_device

    x = torch.randn(2, 7, 9)
    batch = {"c": transform(x)}
    assert all(band.is_meta for band in pytree.tree_leaves(move_data_to_device(batch, "meta")))
    assert_inverts(transform, DoublePrecision().convert_input(batch)["c"], x.double())


def test_checkpointing_follows_containers_in_and_out(transform):
    x = torch.randn(2, 7, 9, requires_grad=True)

    def gradients(call):
        y = call(transform.inverse, call(transform, x).map(torch.tanh))
        return torch.autograd.grad(y.square().sum(), [x, transform.banks[0].factors[0].angles])

    torch.testing.assert_close(
        gradients(lambda f, value: checkpoint(f, value, use_reentrant=False)),
        gradients(lambda f, value: f(value)),
    )


def test_gather_raises_rather_than_lose_the_size(transform):
    c = transform(torch.randn(2, 7, 9))
    with pytest.raises(TypeError):
        gather([c, c], "cpu")


def test_the_methods_compile():
    pyramid = tsb.Pyramid("haar", 1, ndim=1)

    def run(x):
        c = pyramid(x).to(torch.float64).clone().detach()
        # The compiler of torch 2.6 unpacks no class of a user's.
        low, details = (c.low, c.details) if torch.__version__ < "2.7" else c
        return tsb.Subbands(low, details, (7,))

    x = torch.randn(7)
    assert_inverts(pyramid, torch.compile(run, fullgraph=True, backend="eager")(x), x.double())


@pytest.mark.parametrize("levels", [1, 2, 3])
@pytest.mark.parametrize(("swt", "ndim"), [(pywt.swt, 1), (pywt.swt2, 2), (pywt.swtn, 2)])
def test_a_stationary_transform_is_refused_with_a_way_out(swt, ndim, levels):
    torch.manual_seed(0)
    x = torch.randn((16,) * ndim, dtype=torch.float64)
    with pytest.raises(ValueError, match=r"pywt\.swt.*trim_approx=True"):
        tsb.Subbands.from_pywt(swt(x.numpy(), "db2", levels))
    trimmed = swt(x.numpy(), "db2", levels, trim_approx=True)
    c = tsb.Subbands.from_pywt(trimmed, mode="periodization")
    assert_inverts(tsb.Undecimated("db2", levels, ndim=ndim), c, x)


@pytest.mark.parametrize("size", [16, 256])
@pytest.mark.parametrize("kind", [tsb.Pyramid, tsb.PacketTree, tsb.Undecimated, tsb.FourierPyramid])
@pytest.mark.parametrize("dim", [None, (1, 0)])
def test_contiguous_input_gives_contiguous_bands(kind, size, dim):
    c = kind("db2", 2, ndim=2, dim=dim)(torch.zeros((size, size, 2) if dim else (2, size, size)))
    assert all(band.is_contiguous() for band in pytree.tree_leaves(c))
