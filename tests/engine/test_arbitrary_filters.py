"""Every way of running a level, on filters of any box, against the matrix of the analysis."""

import os

import numpy as np
import pytest
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband.engine.backends.cpu import builder, launch, program
from torchsubband.engine.backends.portable import convolution, cpu_layout, windows
from torchsubband.engine.geometry.borders import MODES

CASES = int(os.environ.get("TORCHSUBBAND_FUZZ", 60))
LATTICES = [1, 2, 3, 4, 5, (2, 2), (1, 3), "quincunx", "hexagonal", [[2, 1], [-1, 2]], "fco"]


def draw(seed):
    random = np.random.default_rng(seed)
    lattice = tsb.Lattice(LATTICES[random.integers(len(LATTICES))])
    shape, origin = random.integers(1, 6, lattice.ndim), random.integers(-9, 6, lattice.ndim)
    taps = torch.from_numpy(random.normal(size=(random.integers(1, 6), *shape)))
    size = random.integers(1, [70, 24, 7][lattice.ndim - 1], lattice.ndim)
    mode = random.choice([mode for mode in MODES if mode != "mirror"] + ["periodization"] * 3)
    x = torch.from_numpy(random.normal(size=(2, *size)))
    return x.requires_grad_(), taps.requires_grad_(), origin.tolist(), lattice, str(mode)


@pytest.mark.parametrize("way", ["numba", "torch", "auto", "device", "slices"])
def test_the_backward_pass_is_the_transpose(way, monkeypatch):
    for seed in range(CASES):
        x, taps, origin, lattice, mode = draw(seed)

        def analyze(x, taps, origin=origin, lattice=lattice, mode=mode):
            return tsb.functional.analyze(x, tsb.Filters(taps, origin), lattice, mode=mode)

        # Under `torch.func`, PyTorch differentiates the analysis by itself.
        expected, pullback = torch.func.vjp(analyze, x, taps)
        if not expected.numel():
            continue
        direction = torch.randn_like(expected)
        with (
            monkeypatch.context() as patch,
            tsb.backend(way if way in ("numba", "auto") else "torch"),
        ):
            patch.setattr(windows, "on_cpu", lambda x: way != "device")
            patch.setattr(program, "build", program.build.__wrapped__)
            if way == "slices":
                patch.setattr(convolution, "kernel", lambda *_: None)
            patch.setattr(launch, "_SMALL_ITEM", 2048 if seed % 3 == 0 else 0)
            if seed % 2:
                for name in ("_BAND_SAMPLES", "_LEAST_SAMPLES", "_HALOS"):
                    patch.setattr(program, name, 1)
                patch.setattr(builder, "_CHUNK_SAMPLES", 1)
            y = analyze(x, taps)
            found = (y, *torch.autograd.grad(y, (x, taps), direction))
        for value, wanted in zip(found, (expected, *pullback(direction)), strict=True):
            assert_close(value, wanted, 1e-11 * (1 + wanted.norm().item()))


def check_single_precision(x, taps, origin, lattice, mode):
    def analyze(x, taps):
        return tsb.functional.analyze(x, tsb.Filters(taps, origin), lattice, mode=mode)

    expected, pullback = torch.func.vjp(analyze, x, taps)
    if not expected.numel():
        return
    direction = torch.randn_like(expected)
    with tsb.backend("torch"):
        y = analyze(x.float(), taps.float())
        found = (y, *torch.autograd.grad(y, (x, taps), direction.float()))
    assert y.is_contiguous()
    for value, wanted in zip(found, (expected, *pullback(direction)), strict=True):
        assert_close(value, wanted, 1e-5 * (1 + wanted.norm().item()))


def test_the_layout_of_large_convolutions_changes_no_value(monkeypatch):
    monkeypatch.setattr(cpu_layout, "_LARGE", 1)
    for seed in range(CASES):
        check_single_precision(*draw(seed))


@pytest.mark.parametrize(
    ("size", "box", "lattice"),
    [((200, 130, 3), (1, 2), (1, 3)), ((5, 40, 1), (5, 16), (1, 1))],
    ids=["one narrow column", "one column of 16 taps"],
)
def test_shapes_that_trip_onednn(size, box, lattice):
    x, taps = (torch.randn(s, dtype=torch.float64, requires_grad=True) for s in (size, (4, *box)))
    check_single_precision(x, taps, (0, 0), tsb.Lattice(lattice), "periodization")


class OneLevel(torch.nn.Module):
    def forward(self, x, taps):
        filters, lattice = tsb.Filters(taps, (0, 0)), tsb.Lattice((1, 1))
        bands = tsb.functional.analyze(x, filters, lattice, mode="periodization")
        return bands, tsb.functional.synthesize(bands, filters, lattice, mode="periodization")


@pytest.mark.parametrize("width", [13, 14, 16, 19])
@pytest.mark.parametrize("tracer", ["trace", "export"])
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.trace")
def test_a_graph_trains_on_one_column(tracer, width):
    inputs = x, taps = torch.randn(5, 40, 1), torch.randn(4, 5, width, requires_grad=True)
    if tracer == "trace":
        graph = torch.jit.trace(OneLevel(), inputs)
    else:
        graph = torch.export.export(OneLevel(), inputs).module()
    for value, wanted in zip(graph(x, taps), OneLevel()(x.double(), taps.double()), strict=True):
        direction = torch.randn_like(value)
        [found] = torch.autograd.grad(value, taps, direction, retain_graph=True)
        [expected] = torch.autograd.grad(wanted, taps, direction.double(), retain_graph=True)
        assert_close(value, wanted, 1e-5 * wanted.norm().item())
        assert_close(found, expected, 1e-5 * expected.norm().item())
