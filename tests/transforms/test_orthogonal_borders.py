import pytest
import torch
from oracles import assert_close, randomize
from torch.func import functional_call

import torchsubband as tsb


def matrix(bank, size, levels=1):
    pyramid = tsb.Pyramid(bank, levels, mode="orthogonal", ndim=1)
    return pyramid(torch.eye(size, dtype=torch.float64)).pack().T


def zero_angles(stages):
    bank = tsb.OrthogonalBank(2, stages)
    torch.nn.init.zeros_(bank.angles)
    return bank


BANKS = {
    **{name: lambda name=name: tsb.load(name) for name in ("haar", "db2", "db3", "sym8", "db20")},
    "random": lambda: randomize(tsb.OrthogonalBank(2, 4)),
    "irregular": lambda: randomize(tsb.OrthogonalBank(2, 3, regular=False)),
    "zero taps": lambda: zero_angles(3),
}


@pytest.mark.parametrize("name", BANKS)
def test_it_is_orthogonal_at_every_size(name):
    bank = BANKS[name]()
    length = bank.analysis_filters().shape[0]
    for size in sorted({1, 2, 3, *range(length - 1, length + 4), 2 * length + 5}):
        w = matrix(bank, size, levels=2)
        assert_close(w @ w.T, torch.eye(size), 1e-11)
        pyramid = tsb.Pyramid(bank, 2, mode="orthogonal")
        x = torch.randn(2, size, dtype=torch.float64)
        assert_close(pyramid.inverse(pyramid(x)), x, 1e-11)
        assert_close(pyramid.adjoint(pyramid(x)), x, 1e-11)


@pytest.mark.parametrize("size", [40, 41])
@pytest.mark.parametrize("name", ["db2", "db3", "sym8"])
def test_only_the_borders_change_and_nothing_wraps(name, size):
    bank, x = tsb.load(name), torch.randn(size, dtype=torch.float64)
    y, edge = bank(x, mode="orthogonal"), bank.analysis_filters().shape[0] // 4 + 1
    assert_close(y[:, edge:-edge], bank(x)[:, edge:-edge])
    x[-1] = torch.nan
    assert torch.equal(bank(x, mode="orthogonal")[:, :10], y[:, :10])
    assert bank(torch.ones_like(x), mode="orthogonal")[1].abs().max() < 1e-10


@pytest.mark.parametrize("size", [5, 12, 13])
def test_gradients_reach_the_bank(size):
    layer = tsb.nn.SubbandDown(randomize(tsb.OrthogonalBank(2, 2)).double(), mode="orthogonal")
    x = torch.randn(1, size, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x, angles: functional_call(layer, {"bank.angles": angles}, x),
        (x, layer.bank.angles),
        fast_mode=True,
    )


def test_zero_taps_have_finite_gradients():
    bank = zero_angles(3)
    bank(torch.randn(20), mode="orthogonal").pow(3).sum().backward()
    assert bank.angles.grad.isfinite().all() and bank.angles.grad.abs().max() > 0


def test_separable_products_and_packets_keep_the_energy():
    x = torch.randn(2, 13, 3, 18, dtype=torch.float64)
    bank = tsb.SeparableBank("db2", None, "db3")
    for kind in (tsb.Pyramid, tsb.FourierPyramid, tsb.PacketTree):
        transform = kind(bank, 2, mode="orthogonal")
        c = transform(x)
        assert c.pack().shape == (2, 13 * 3 * 18)
        assert_close(c.pack().norm(), x.norm())
        assert_close(transform.inverse(c), x)


@pytest.mark.parametrize(
    "bank",
    [
        lambda: tsb.load("bior2.2"),
        lambda: tsb.FIRBank(2, tsb.Filters([[1, 1], [-1, 1]], -1), approximate=True),
        lambda: tsb.FIRBank(2, tsb.Filters(tsb.load("db2").analysis_filters().taps, 0)),
        lambda: tsb.OrthogonalBank(3),
        lambda: tsb.OrthogonalBank("quincunx"),
    ],
)
def test_other_banks_are_refused(bank):
    with pytest.raises(ValueError, match='mode="orthogonal" needs'):
        tsb.Pyramid(bank(), mode="orthogonal")


class Trip(torch.nn.Module):
    def __init__(self, name, levels):
        super().__init__()
        self.pyramid = tsb.Pyramid(BANKS[name](), levels, mode="orthogonal", ndim=1)

    def forward(self, x):
        c = self.pyramid(x)
        bands = [c.low, *[detail[:, 0] for detail in c.details]]
        return torch.cat([*bands, self.pyramid.inverse(c.map(torch.tanh))], -1)


def assert_serves_both_parities(graph, module):
    for size in (40, 41, 42, 43):
        x = torch.randn(2, size)
        assert_close(graph(x), module(x), 1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "size"), [("haar", 24), ("db2", 25), ("db3", 26), ("random", 27)])
def test_a_trace_serves_both_parities_and_raises_below_the_filters_length(name, size):
    module = Trip(name, 2)
    traced = torch.jit.trace(module, torch.rand(2, size), check_trace=False)
    with torch.jit.optimized_execution(False):
        assert_serves_both_parities(traced, module)
        with pytest.raises((RuntimeError, IndexError)):
            traced(torch.rand(2, 2))


def test_an_exported_graph_serves_both_parities():
    module, free = Trip("db2", 1), {1: torch.export.Dim("size", min=32, max=999)}
    program = torch.export.export(module, (torch.rand(2, 48),), dynamic_shapes=(free,))
    assert_serves_both_parities(program.module(), module)


def test_a_bank_that_cannot_be_checked_gives_nan():
    bank = tsb.load("bior2.2")
    assert torch.vmap(lambda x: bank(x, mode="orthogonal"))(torch.rand(2, 16)).isnan().any()
