"""The CPU kernels against the portable back end, which other tests hold to direct sums."""

import pytest
import torch
from oracles import LATTICES, assert_close, fitting_size, randomize
from torch.autograd import gradcheck, gradgradcheck
from torch.func import functional_call

import torchsubband as tsb
from torchsubband.engine.backends.cpu import builder, launch, program
from torchsubband.engine.geometry.borders import MODES


def orthogonal(lattice, stages=3):
    return randomize(tsb.OrthogonalBank(lattice, stages, regular=False)).double()


def results(pyramid, x, backend):
    """Return the analysis, inverse and adjoint, and their gradients along random directions."""
    torch.manual_seed(1)
    with tsb.backend(backend):
        c = pyramid(x)
        other = c.map(lambda band: torch.randn(band.shape, dtype=band.dtype))
        outputs = [c.low, *c.details, pyramid.inverse(other), pyramid.adjoint(other)]
    loss = sum((out * torch.randn(out.shape, dtype=out.dtype)).sum() for out in outputs)
    parameters = [p for p in pyramid.parameters() if p.numel() and p.requires_grad]
    return [*outputs, *torch.autograd.grad(loss, [x, *parameters])]


def assert_paths_agree(bank, size, mode="periodization", dtype=torch.float64):
    pyramid = tsb.Pyramid(bank, 2, mode=mode)
    x = torch.randn(2, *size, dtype=dtype, requires_grad=True)
    for fast, slow in zip(results(pyramid, x, "numba"), results(pyramid, x, "torch"), strict=True):
        scale = 1 + slow.detach().abs().max()
        assert_close(fast / scale, slow / scale, 1e-12 if dtype == torch.float64 else 2e-5)


@pytest.fixture(autouse=True)
def _guarded_memory(monkeypatch):
    """Surround all that a kernel touches with NaN, which shows a stray read or write."""
    run, margin = launch._run, 256

    def guard(tensor):
        whole = torch.full((tensor.numel() + 2 * margin,), torch.nan, dtype=tensor.dtype)
        return whole, whole.as_strided(tensor.shape, tensor.stride(), margin).copy_(tensor)

    def guarded_run(operation, plans, x, bands, taps):
        tensors, scratch = [x, *bands], []
        wholes, copies = zip(*[guard(tensor.detach()) for tensor in tensors], strict=True)
        written = {"analysis": range(1, len(tensors)), "synthesis": [0]}.get(operation, [])
        for i in written:
            copies[i].fill_(torch.nan)

        def poisoned(count):
            scratch.append(torch.full((count + 2 * 4096,), 0xFF, dtype=torch.uint8))
            return scratch[0][4096:-4096]

        with monkeypatch.context() as patch:
            patch.setattr(launch, "_scratch", poisoned)
            result = run(operation, plans, copies[0], copies[1:], taps)
        assert all(w[:margin].isnan().all() and w[-margin:].isnan().all() for w in wholes)
        assert (scratch[0][:4096] == 0xFF).all() and (scratch[0][-4096:] == 0xFF).all()
        for i in written:
            tensors[i].copy_(copies[i])
        return result

    monkeypatch.setattr(launch, "_run", guarded_run)


@pytest.fixture
def small_strips(monkeypatch):
    """Make a small input span many strips, and share them between three parts."""
    monkeypatch.setattr(program, "_BAND_SAMPLES", 1)
    monkeypatch.setattr(program, "_LEAST_SAMPLES", 12)
    monkeypatch.setattr(program, "_HALOS", 0)
    monkeypatch.setattr(launch, "_SMALL_ITEM", 0)
    monkeypatch.setattr(builder, "_CHUNK_SAMPLES", 1)
    monkeypatch.setattr(launch, "_shares", lambda *_: (3, 2))
    monkeypatch.setattr(program, "build", program.build.__wrapped__)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_every_lattice(lattice, dtype):
    bank = orthogonal(lattice)
    size = {1: (5001,), 2: (37, 70), 3: (5, 9, 35)}[bank.lattice.ndim]
    assert_paths_agree(bank, size, dtype=dtype)


@pytest.mark.usefixtures("small_strips")
@pytest.mark.parametrize("mode", [mode for mode in MODES if mode != "mirror"])
def test_every_mode_across_strips(mode):
    assert_paths_agree(tsb.SeparableBank(orthogonal(2), orthogonal(3, 1)), (53, 100), mode)
    assert_paths_agree(orthogonal("quincunx", 2), (41, 58), mode)
    assert_paths_agree(orthogonal(2), (131,), mode)
    assert_paths_agree(tsb.SeparableBank(*[orthogonal(2)] * 3), (3, 11, 2), mode)


@pytest.mark.usefixtures("small_strips")
@pytest.mark.parametrize("size", [(1, 1), (2, 3), (61, 80), (64, 77)], ids=str)
@pytest.mark.parametrize("name", ["haar", "bior4.4", "bior3.3"])
def test_mirror_across_strips(name, size):
    bank = tsb.load(name, trainable=True)
    assert_paths_agree(tsb.SeparableBank(bank, bank), size, "mirror")
    assert_paths_agree(bank, size[1:], "mirror")


@pytest.mark.parametrize(
    "factors",
    [(2, None, 3), (None, 2, 2), (2, 2, None), (2, "quincunx"), ("hexagonal", 2)],
    ids=str,
)
def test_mixed_factors(factors):
    bank = tsb.SeparableBank(*[lattice and orthogonal(lattice, 2) for lattice in factors])
    assert_paths_agree(bank, (9, 14, 40))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("step", [4, 8])
def test_vector_copies_from_every_component(step, dtype):
    analysis = orthogonal(step, 1).analysis_filters()
    for origin in range(-step, 0):
        bank = tsb.FIRBank(step, tsb.Filters(analysis.taps.detach(), origin))
        assert_paths_agree(bank, (19 * step + 3,), dtype=dtype)


def test_four_axes():
    assert_paths_agree(tsb.SeparableBank(*[orthogonal(2, 1)] * 4), (5, 6, 4, 19))


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("lattice", [*LATTICES, "separable"], ids=str)
def test_first_and_second_derivatives(lattice, backend):
    separable = lattice == "separable"
    bank = (
        tsb.SeparableBank(orthogonal(2, 1), orthogonal(3, 1))
        if separable
        else orthogonal(lattice, 2)
    )

    class Both(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.bank = bank

        def forward(self, x):
            return self.bank.inverse(self.bank(x).tanh())

    def function(x, *values):
        with tsb.backend(backend):
            return functional_call(module, dict(zip(names, values, strict=True)), x)

    module = Both()
    names, values = zip(*module.named_parameters(), strict=True)
    x = torch.randn(fitting_size(bank.lattice.rows, 3), dtype=torch.float64, requires_grad=True)
    assert gradcheck(function, (x, *values), fast_mode=True)
    assert gradgradcheck(function, (x, *values), fast_mode=True)


def test_batched_gradients_fall_back_to_the_portable_back_end():
    pyramid = tsb.Pyramid(orthogonal(2, 1), 2, ndim=2)
    x = torch.randn(4, 6, dtype=torch.float64, requires_grad=True)
    directions = torch.randn(3, 4, 6, dtype=torch.float64)
    found = []
    for backend in ("numba", "torch"):
        with tsb.backend(backend):
            out = pyramid.inverse(pyramid(x).map(torch.sin))
        inputs = [x, *pyramid.parameters()]
        first = torch.autograd.grad(out, inputs, directions, True, is_grads_batched=True)
        by_angles = torch.autograd.grad(out, inputs[1], directions[0], create_graph=True)
        second = torch.autograd.grad(
            by_angles, inputs, directions[:, :1, :1], is_grads_batched=True
        )
        found.append([*first, *second])
    for fast, slow in zip(*found, strict=True):
        assert_close(fast, slow)


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("bad", [float("nan"), float("inf")])
@pytest.mark.parametrize("lattice", [2, 8, "quincunx", "fco"])
def test_non_finite_values_spread_only_over_the_support(lattice, bad, backend):
    bank = orthogonal(lattice)
    spike = torch.zeros(2, *[32] * bank.lattice.ndim, dtype=torch.float64)
    spike[0].view(-1)[21] = 1
    for run, impulse in ((bank, spike), (bank.inverse, spike.view(bank(spike).shape))):
        with tsb.backend(backend):
            reached = run(impulse) != 0
            out = run(torch.where(impulse == 1, bad, torch.rand_like(impulse)))
        spoilt = ~out.isfinite()
        # A convolution multiplies by the zeros in its box too.
        exact = backend == "numba" or bank.lattice.ndim == 1
        assert torch.equal(spoilt, reached) if exact else spoilt[reached].all()
        assert not spoilt[1].any() and (exact or spoilt.sum() <= 8 * reached.sum())


@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_nan_in_the_padding_of_mirrored_bands_is_ignored(backend):
    pyramid, x = tsb.Pyramid("bior2.2", 1, mode="mirror", ndim=2), torch.randn(9, 41)
    with tsb.backend(backend):
        c = pyramid(x)
        kept = c.unpack(torch.ones_like(c.pack()))
        spoilt = c.map(lambda band, mask: band.where(mask == 1, torch.nan), kept)
        assert spoilt.details[0].isnan().any()
        assert_close(pyramid.inverse(spoilt), x, 1e-5)


def test_large_cpu_tensors_take_the_kernels_and_small_ones_do_not(monkeypatch):
    shapes, analysis = [], launch.analysis
    monkeypatch.setattr(launch, "analysis", lambda *a: shapes.append(a[1].shape) or analysis(*a))
    bank = tsb.load("db2", 2)
    bank(torch.randn(8, 8))
    bank(torch.randn(256, 256))
    with tsb.backend("torch"):
        bank(torch.randn(512, 512))
    assert shapes == [(1, 256, 256)]


def test_strided_and_expanded_tensors():
    bank = orthogonal("quincunx")
    for x in (torch.randn(40, 3, 36).permute(1, 2, 0)[..., ::2], torch.randn(1, 8).expand(6, 8)):
        with tsb.backend("numba"):
            y = bank(x)
        assert_close(y, bank(x.contiguous()), 1e-5)


def test_a_lazily_negated_tensor():
    bank, x = tsb.load("db2", 2), torch.randn(6, 8)
    with tsb.backend("numba"):
        assert_close(bank(torch._neg_view(x)), -bank(x), 1e-6)
