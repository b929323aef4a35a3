"""Channels-last input, and a bank for each channel in one call."""

import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb
from torchsubband.engine import operators


def learned(lattice=2):
    return randomize(tsb.OrthogonalBank(lattice, 2, regular=False)).double()


def results(layer, x):
    x = x.detach().requires_grad_()
    y = layer(x)
    weights = torch.arange(y.numel()).view(y.shape).sin()
    return y, *torch.autograd.grad((y * weights).sum(), [x, *layer.parameters()])


LAYERS = {
    "down": lambda c: tsb.nn.SubbandDown(learned(), ndim=2),
    "down-bands": lambda c: tsb.nn.SubbandDown(learned(), mode="smooth", ndim=2, order="band"),
    "down-quincunx": lambda c: tsb.nn.SubbandDown(learned("quincunx"), mode="symmetric"),
    "down-mirror": lambda c: tsb.nn.SubbandDown(tsb.LiftingBank(2).double(), mode="mirror", ndim=2),
    "up": lambda c: tsb.nn.SubbandUp(learned(), ndim=2),
    "pool": lambda c: tsb.nn.SubbandPool(learned(), ndim=2),
    "shrink": lambda c: tsb.nn.SubbandShrink(learned(), 2, ndim=2).double(),
    "conv": lambda c: tsb.nn.SubbandConv(learned(), c, 5, ndim=2).double(),
    "per-channel": lambda c: tsb.nn.SubbandDown(tsb.nn.PerChannel(learned(), c, ndim=2)),
}


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("channels", [4, 44])
@pytest.mark.parametrize("name", LAYERS)
def test_channels_last_stays_so(name, channels, backend):
    if name == "per-channel" and channels > 4:
        channels = 8
    layer, x = LAYERS[name](channels), torch.randn(2, channels, 11, 14, dtype=torch.float64)
    with tsb.backend(backend):
        found = results(layer, x.contiguous(memory_format=torch.channels_last))
    expected = results(layer, x)
    assert found[0].is_contiguous(memory_format=torch.channels_last) and expected[0].is_contiguous()
    for value, wanted in zip(found, expected, strict=True):
        assert_close(value, wanted, 1e-9)


BANKS = {
    "orthogonal": lambda: tsb.SeparableBank(*[learned()] * 2),
    "frozen": lambda: tsb.freeze(tsb.SeparableBank(learned(3), learned())),
    "quincunx": lambda: learned("quincunx"),
    "lifting": lambda: tsb.SeparableBank(randomize(tsb.LiftingBank(2, 2, 2), 0.1).double(), None),
    "long": lambda: tsb.SeparableBank(*[randomize(tsb.OrthogonalBank(2, 5)).double()] * 2),
}


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("name", BANKS)
def test_a_bank_for_each_channel_takes_one_call(name, backend, monkeypatch):
    banks, x = [BANKS[name]() for _ in range(3)], torch.randn(2, 3, 9, 12, dtype=torch.float64)
    layer, mode = tsb.nn.PerChannel(banks), "mirror" if name == "lifting" else "symmetric"

    def outputs(split, merge):
        y = split(x)
        found = [y, merge(y.sin())]
        loss, learning = sum(out.cos().sum() for out in found), list(layer.parameters())
        return [*found, *(torch.autograd.grad(loss, learning) if learning else ())]

    expected = outputs(
        lambda x: torch.stack([b(x[:, c], mode=mode) for c, b in enumerate(banks)], 1),
        lambda y: torch.stack(
            [b.inverse(y[:, c], (9, 12), mode=mode) for c, b in enumerate(banks)], 1
        ),
    )
    calls, analysis = [], operators.analysis
    monkeypatch.setattr(operators, "analysis", lambda *a: calls.append(a) or analysis(*a))
    with tsb.backend(backend):
        found = outputs(
            lambda x: layer(x, mode=mode), lambda y: layer.inverse(y, (9, 12), mode=mode)
        )
    assert len(calls) == 1
    for value, wanted in zip(found, expected, strict=True):
        assert_close(value, wanted, 1e-9)


def test_channels_follow_a_checkpoint_that_makes_them_differ():
    layer, x = tsb.nn.PerChannel(tsb.OrthogonalBank(2, 2), 2), torch.randn(2, 8)
    banks = [randomize(tsb.OrthogonalBank(2, 2, delays=delays)) for delays in (1, (0, 2))]
    layer(x)
    layer.load_state_dict(tsb.nn.PerChannel(banks).state_dict())
    assert_close(
        layer(x), torch.stack([bank(row) for bank, row in zip(banks, x, strict=True)]), 1e-6
    )
