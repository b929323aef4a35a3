"""Frames, frozen copies and the adapters' modules give the same output after what loaders do."""

import contextlib
import copy

import pytest
import pywt
import torch
from oracles import assert_close, randomize
from torch import nn
from torch.utils._pytree import tree_leaves

import torchsubband as tsb
from torchsubband.compat import pytorch_wavelets
from torchsubband.compat.vocoder import PQMF

X = torch.randn(1, 2, 8, 8, generator=torch.Generator().manual_seed(0))

FIXED = {
    "shipped": lambda: tsb.nn.SubbandDown("smooth-8", ndim=2),
    "per-channel": lambda: tsb.nn.PerChannel(["db4", "sym4"], ndim=2),
    "scattering": lambda: tsb.nn.Scattering(2),
    "continuous": lambda: tsb.ContinuousWavelet([3, 6]),
    "dwt": lambda: pytorch_wavelets.DWT(2, "db3"),
    "swt": lambda: pytorch_wavelets.SWTForward(1, "db2"),
    "scat-layer": lambda: pytorch_wavelets.ScatLayer(),
    "pqmf": lambda: PQMF(),
}
LEARNED = {
    "frame": lambda: tsb.Pyramid(tsb.TightFrame(2, bands=3, stages=2), 1, ndim=2),
    "deepest": lambda: tsb.Pyramid(tsb.LiftingBank(2, 2, 2), "max"),
    "cosine": lambda: tsb.Pyramid(tsb.CosineBank(4, overlap=2), 1),
    "dual-tree": lambda: tsb.DualTree(tsb.OrthogonalBank(2, 2), 2, first=tsb.LiftingBank(2)),
    "steerable": lambda: tsb.SteerablePyramid(1, 3, trainable=True),
    "dwt-bank": lambda: pytorch_wavelets.DWT(1, tsb.OrthogonalBank(2, 2)),
    "unfrozen": lambda: pytorch_wavelets.unfreeze(pytorch_wavelets.DWT(1, "bior2.2")),
}
FROZEN = {
    "frozen": lambda: tsb.freeze(tsb.RotatedBank(tsb.OrthogonalBank(3, 1), ndim=2)),
    "frozen-channels": lambda: tsb.freeze(tsb.nn.PerChannel(tsb.OrthogonalBank(2, 2), 2, ndim=2)),
}
LAYERS = FIXED | LEARNED | FROZEN


def assert_same_output(found, expected):
    def run(module):
        return module.analysis(X.view(1, 1, -1)) if isinstance(module, PQMF) else module(X)

    torch.testing.assert_close(*[tree_leaves(run(m)) for m in (found, expected)], atol=2e-6, rtol=0)


@contextlib.contextmanager
def parameters_on_meta():
    """Do what Accelerate's `init_empty_weights` does, through which Diffusers loads its models."""
    register = nn.Module.register_parameter

    def register_on_meta(module, name, value):
        register(module, name, value)
        if value is not None:
            module._parameters[name] = nn.Parameter(value.to("meta"), value.requires_grad)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nn.Module, "register_parameter", register_on_meta)
        yield


@pytest.mark.parametrize("name", LAYERS)
def test_built_on_meta(name):
    with torch.device("meta"):
        layer = LAYERS[name]()
    expected = LAYERS[name]()
    assert_same_output(layer.to_empty(device="cpu"), expected)
    for tensor in (*layer.parameters(), *layer.buffers()):
        tensor.data.fill_(-7)
    layer.reset_parameters()
    assert_same_output(layer, expected)


@pytest.mark.parametrize("name", FIXED | LEARNED)
def test_built_with_only_its_parameters_on_meta(name):
    with parameters_on_meta():
        layer = LAYERS[name]()
    assert all(parameter.is_meta for parameter in layer.parameters())
    assert_same_output(layer.to_empty(device="cpu"), LAYERS[name]())


@pytest.mark.parametrize("name", FIXED)
def test_a_fixed_layer_needs_no_checkpoint(name):
    with torch.device("meta"):
        layer = FIXED[name]()
    layer.load_state_dict({}, assign=True)
    assert_same_output(layer, FIXED[name]())


@pytest.mark.parametrize("name", LEARNED | FROZEN)
def test_a_learned_layer_misses_its_keys(name):
    with pytest.raises(RuntimeError, match="Missing key"):
        LAYERS[name]().load_state_dict({})


@pytest.mark.parametrize("name", FIXED)
def test_a_fixed_layer_stays_exact_in_half_precision(name):
    expected = FIXED[name]()
    loaded, cast, by_hand = [copy.deepcopy(expected) for _ in range(3)]
    loaded.load_state_dict({key: t.bfloat16() for key, t in expected.state_dict().items()})
    for buffer in by_hand.buffers():
        buffer.data = buffer.bfloat16()
    for layer in (loaded, by_hand, cast.half(), copy.deepcopy(cast).float()):
        assert_same_output(layer, expected)


@pytest.mark.filterwarnings("ignore:the checkpoint holds other filters")
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize(("built", "stored"), [("db4", "sym4"), ("db3", "bior2.2")])
def test_a_rounded_checkpoint_of_another_wavelet_gives_that_wavelet(built, stored, dtype):
    expected = pywt.dwt(X[0].numpy(), stored, "zero")[0]
    for build in (
        lambda name: tsb.Pyramid(name, mode="zero", ndim=1),
        lambda name: pytorch_wavelets.DWT1D(1, name),
    ):
        layer = build(built).to(dtype)
        layer.load_state_dict({key: t.to(dtype) for key, t in build(stored).state_dict().items()})
        low, _ = layer(X[0])
        assert_close(low, expected, 1e-6)


def test_an_adapter_built_under_a_half_default_dtype_is_exact():
    torch.set_default_dtype(torch.bfloat16)
    try:
        layer = FIXED["dwt"]()
    finally:
        torch.set_default_dtype(torch.float32)
    assert_same_output(layer, FIXED["dwt"]())


def test_a_frozen_channel_follows_a_load_and_a_reset_of_its_own():
    plain = tsb.nn.PerChannel(tsb.OrthogonalBank(2, 2), 2, ndim=2)
    frozen, other = tsb.freeze(plain), randomize(copy.deepcopy(plain.banks[1]))
    assert_same_output(frozen, plain)
    frozen.banks[1].load_state_dict(other.state_dict())
    assert_close(frozen(X)[:, 1], other(X[:, 1]), 1e-6)
    frozen.banks[1].reset_parameters()
    assert_same_output(frozen, plain)


@pytest.mark.parametrize("called_before", [False, True])
def test_channels_keep_their_own_banks_when_parameters_become_attributes(called_before):
    """That is what FSDP 1 and `DataParallel` do to them."""
    layer = randomize(tsb.nn.PerChannel(tsb.OrthogonalBank(2, 2), 2, ndim=2))
    expected = torch.stack([bank(X[:, k]) for k, bank in enumerate(layer.banks)], 1)
    if called_before:
        layer(X)
    for part in layer.modules():
        for name, parameter in list(part.named_parameters(recurse=False)):
            delattr(part, name)
            setattr(part, name, parameter.clone())
    assert_close(layer(X), expected, 1e-6)


@pytest.mark.parametrize("build", [lambda b: tsb.nn.SubbandConv(b, 1, 1), tsb.nn.SubbandLoss])
def test_a_layer_resets_its_bank_when_asked_and_not_when_built(build):
    bank = randomize(tsb.OrthogonalBank(2, 2))
    trained, layer = bank.angles.tolist(), build(bank)
    assert bank.angles.tolist() == trained
    layer.reset_parameters()
    assert_same_output(bank, tsb.OrthogonalBank(2, 2))


def test_refreeze_does_not_drop_filters_that_it_cannot_read():
    with pytest.raises(ValueError, match="whole tensors"):
        pytorch_wavelets.refreeze(LEARNED["unfrozen"]().to("meta"))
