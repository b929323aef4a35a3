"""The forms of the portable back end that other devices and exporters take, on a CPU."""

import pytest
import torch
from oracles import assert_close, randomize
from torch.utils._python_dispatch import TorchDispatchMode

import torchsubband as tsb
from torchsubband.engine.backends.portable import convolution, windows
from torchsubband.engine.geometry.borders import MODES


def orthogonal(lattice, stages=2):
    return randomize(tsb.OrthogonalBank(lattice, stages, regular=False)).double()


def results(transform, size):
    torch.manual_seed(1)
    x = torch.randn(2, *size, dtype=torch.float64, requires_grad=True)
    c = transform(x)
    other = c.map(torch.randn_like)
    outputs = [c.pack(), transform.inverse(other), transform.adjoint(other)]
    loss = sum((out * torch.randn(out.shape, dtype=out.dtype)).sum() for out in outputs)
    return [*outputs, *torch.autograd.grad(loss, [x, *transform.parameters()])]


def transforms(mode):
    lifting = randomize(tsb.LiftingBank(2, 2, 2), 0.1).double()
    yield tsb.Pyramid(lifting, 3, mode=mode, ndim=2), (3, 14)
    yield tsb.Pyramid(randomize(tsb.LiftingBank("quincunx", 2, 2), 0.1), 2, mode=mode), (7, 8)
    yield tsb.Pyramid(randomize(tsb.LinearPhaseBank(4, 1), 0.1), 1, mode=mode), (13,)
    if mode != "mirror":
        yield tsb.Pyramid(tsb.SeparableBank(orthogonal(3), orthogonal(2, 40)), 1, mode=mode), (7, 8)
        yield tsb.Pyramid(orthogonal("hexagonal", 1), 2, mode=mode), (9, 6)
        yield tsb.Undecimated(orthogonal(2), 3, mode=mode), (11,)


@pytest.mark.parametrize("form", ["device", "slices"])
@pytest.mark.parametrize("mode", MODES)
def test_every_form_gives_the_same(mode, form, monkeypatch):
    for transform, size in transforms(mode):
        expected = results(transform, size)
        with monkeypatch.context() as patch:
            patch.setenv("TORCHSUBBAND_BACKEND", "torch")
            if form == "device":
                patch.setattr(windows, "on_cpu", lambda x: False)
            else:
                patch.setattr(convolution, "kernel", lambda *_: None)
            for found, wanted in zip(results(transform, size), expected, strict=True):
                assert_close(found, wanted, 1e-6 * (1 + wanted.norm().item()))


class Rounding(TorchDispatchMode):
    """Rounds the operands of float32 products to 10 bits, as TF32 does, wherever it is allowed."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        aten, name = torch.ops.aten, func.overloadpacket
        rounds = name in (aten.mm, aten.bmm, aten.addmm, aten.baddbmm, aten.convolution)
        if rounds or (name is aten._convolution and args[-1]):
            args = [
                (a.contiguous().view(torch.int32) & ~0x1FFF).view(a.dtype)
                if getattr(a, "dtype", None) == torch.float32
                else a
                for a in args
            ]
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", ["db4", "photo"])
def test_tf32_settings_do_not_spoil_reconstruction(name):
    pyramid = tsb.load(name) if name == "photo" else tsb.Pyramid(name, 2, ndim=2)
    x, usual = torch.randn(64, 64), torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("high")
    try:
        with Rounding():
            assert (x @ torch.eye(64) - x).abs().max() > 1e-4
            assert_close(pyramid.inverse(pyramid(x)), x, 1e-5)
    finally:
        torch.set_float32_matmul_precision(usual)


@pytest.mark.parametrize("size", [16, 256])
@pytest.mark.parametrize("bank", ["db2", "quincunx-gain", "photo"])
def test_contiguous_input_gives_contiguous_bands(bank, size):
    pyramid = tsb.load(bank) if bank == "photo" else tsb.Pyramid(bank, 2, ndim=2)
    c = pyramid(torch.randn(2, size, size - 1))
    assert all(band.is_contiguous() for band in (c.low, *c.details, pyramid.inverse(c)))
