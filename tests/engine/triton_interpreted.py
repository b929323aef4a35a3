"""The Triton back end in Triton's interpreter. `test_triton.py` runs this in a process of its own.

Triton decides at import whether it interprets, so: `TRITON_INTERPRET=1 pytest <this file>`.
"""

import dataclasses
import functools
import json
import os
import warnings

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, direct_pyramid, fitting_size, lattice_points, randomize

import torchsubband as tsb
from torchsubband.cli import main
from torchsubband.engine.backends.triton import borders, checked, launch, runtime, tiles
from torchsubband.engine.geometry.borders import MODES

CASES = int(os.environ.get("TORCHSUBBAND_FUZZ", 10))
PADDING = [mode for mode in MODES if mode not in ("periodization", "mirror")]
GUARD, MARGIN = 12288, 64
RESULTS = {"analysis": ("low", "high"), "synthesis": ("x",), "tap_gradient": ("partial",)}


@pytest.fixture(autouse=True)
def _fresh(monkeypatch):
    from triton.runtime.interpreter import interpreter_builder as builder

    assert runtime.is_interpreted()
    # The interpreter works out overflow checks that it then ignores, which triples its time.
    options = dataclasses.replace(builder.options, sanitize_overflow=False)
    monkeypatch.setattr(builder, "options", options)
    monkeypatch.setattr(checked, "BACKEND", checked.Checked())
    monkeypatch.setattr(launch, "INTERPRETED_LANES", launch.LANES)
    warnings.filterwarnings("error", checked.WARNING)


@pytest.fixture
def launches(monkeypatch):
    """List the launches. Each runs on guarded copies, and may touch their elements alone."""
    from triton.runtime.interpreter import interpreter_builder as builder

    names, addresses = [], []
    run, load, new_empty = launch.Program.run, builder.create_masked_load, torch.Tensor.new_empty

    def watched_load(pointers, mask, *rest):
        read = pointers.data[mask.data.astype(bool)]
        nearest = addresses[0][np.searchsorted(addresses[0], read) % len(addresses[0])]
        assert (nearest == read).all(), "a stray read"
        return load(pointers, mask, *rest)

    def guarded_run(program, programs, arguments, device):
        # Where the bands are whole, `low` spans them all, but only its first is to be used.
        arguments = arguments | {"low": arguments["low"][:, :1]}
        tensors = {k: v for k, v in arguments.items() if isinstance(v, torch.Tensor)}
        guards = {name: guarded(tensor) for name, tensor in tensors.items()}
        own = [b.data_ptr() + b.itemsize * places.flatten() for b, places, _ in guards.values()]
        addresses[:] = [torch.cat(own).sort().values.numpy().astype(np.uint64)]
        before = {name: buffer.clone() for name, (buffer, _, _) in guards.items()}
        run(program, programs, arguments | {k: view for k, (_, _, view) in guards.items()}, device)
        for name, (buffer, places, view) in guards.items():
            lone = name == "high" and tensors[name].data_ptr() == tensors["low"].data_ptr()
            if name in RESULTS[program.kernel.name] and not lone:
                tensors[name].data.copy_(view)
                before[name][places] = view
            torch.testing.assert_close(buffer, before[name], rtol=0, atol=0, equal_nan=True)
        names.append(program.kernel.name)

    monkeypatch.setattr(builder, "create_masked_load", watched_load)
    monkeypatch.setattr(launch.Program, "run", guarded_run)
    # The self-check has tests of its own. A result that is not written stays at the guard value.
    monkeypatch.setattr(checked, "_prove", lambda *_: None)
    monkeypatch.setattr(torch.Tensor, "new_empty", lambda *a, **k: new_empty(*a, **k).fill_(GUARD))
    return names


def guarded(tensor):
    """Return a buffer of guard values, the places of a tensor's elements in it, and its copy."""
    shape, strides = tensor.shape, tensor.stride()
    length = 2 * MARGIN + 1 + sum((n - 1) * s for n, s in zip(shape, strides, strict=True))
    buffer = torch.full((length,), GUARD, dtype=tensor.dtype)
    places = torch.arange(length).as_strided(shape, strides, MARGIN)
    buffer[places] = tensor.detach()
    return buffer, places, buffer.as_strided(shape, strides, MARGIN)


def direct(x, taps, origin, matrix, mode):
    """Return `Σ h[n]·x[D m − n]`, flat, with PyWavelets' padding. Autograd gives the rest."""
    steps, shape, y = np.diag(matrix), taps.shape[1:], 0
    if mode == "periodization":
        for axis, n in enumerate(x.shape[1:], 1):
            x = x.index_select(
                axis, torch.arange(fitting_size(matrix, n)[axis - 1]).clamp(max=n - 1)
            )
        sites = lattice_points(matrix, x.shape[1:]).T
        places = [(sites - np.add(origin, n)[:, None]) for n in np.ndindex(shape)]
        places = [p % np.array(x.shape[1:])[:, None] for p in places]
    else:
        counts = (np.array(x.shape[1:]) + shape - 1) // steps
        for axis, n in enumerate(x.shape[1:], 1):
            padding = np.stack([pywt.pad(row, 16, mode) for row in np.eye(n)])
            x = (x.movedim(axis, -1) @ torch.from_numpy(padding)).movedim(-1, axis)
        sites = np.array(list(np.ndindex(*counts))) * steps + steps - 1 + 16
        places = [(sites - n).T for n in np.ndindex(shape)]
    for tap, place in zip(taps.flatten(1).T, places, strict=True):
        y = y + tap[:, None] * x[:, None, *place]
    return y


def with_gradients(function, *inputs):
    """Return a result, and its gradients in a direction that does not depend on the dtype."""
    inputs = [tensor.detach().requires_grad_() for tensor in inputs]
    y = function(*inputs)
    direction = torch.randint(-8, 9, y.shape, generator=torch.Generator().manual_seed(1)) / 8
    return y, *torch.autograd.grad(y, inputs, direction.to(y.dtype))


def compare(function, oracle, *inputs, tolerance=1e-5):
    with tsb.backend("torch"):
        expected = with_gradients(oracle, *[tensor.double() for tensor in inputs])
    with tsb.backend("triton"):
        found = with_gradients(function, *inputs)
    for value, wanted in zip(found, expected, strict=True):
        assert_close(value, wanted, tolerance * wanted.abs().max().item())
    return found


def analysis(origin, lattice, mode):
    def analyze(x, taps):
        return tsb.functional.analyze(x, tsb.Filters(taps, origin), lattice, mode=mode).flatten(2)

    return analyze


def strided(*shape):
    """Return a tensor with gaps, whose axes lie in memory in reverse."""
    wide = torch.randn(*shape[::-1], 2)[..., 1]
    return wide.permute(*range(len(shape) - 1, -1, -1))


@pytest.mark.parametrize(
    ("lattice", "taps", "size", "mode"),
    [(2, (2, 5), (n,), mode) for mode in [*PADDING, "periodization"] for n in (2, 13)]
    + [
        (3, (3, 7), (401,), "periodization"),
        (17, (17, 3), (45,), "periodization"),
        ((2, 1), (2, 3, 2), (9, 8), "symmetric"),
        ((2, 2), (1, 2, 3), (7, 3), "smooth"),
        ((1, 2, 1), (2, 2, 2, 1), (5, 5, 2), "constant"),
        ("quincunx", (2, 3, 3), (7, 5), "periodization"),
        ("hexagonal", (4, 2, 2), (5, 6), "periodization"),
        ([[2, 1], [-1, 2]], (5, 2, 2), (6, 4), "periodization"),
        ("fco", (2, 2, 1, 2), (3, 4, 2), "periodization"),
    ],
)
def test_a_level_and_its_gradients_are_the_direct_sums(lattice, taps, size, mode, launches):
    origin, matrix = (-1, 0, -2)[: len(size)], tsb.Lattice(lattice).matrix.numpy()
    oracle = functools.partial(direct, origin=origin, matrix=matrix, mode=mode)
    compare(analysis(origin, lattice, mode), oracle, strided(2, *size), torch.randn(taps))
    assert launches == ["analysis", "synthesis", "tap_gradient"]


@pytest.mark.parametrize("seed", range(CASES))
def test_filters_of_any_box_agree_with_the_portable_back_end(seed, launches, monkeypatch):
    random = np.random.default_rng(seed)
    lattices = [1, 2, 3, 5, (2, 2), (1, 3), "quincunx", "hexagonal", [[2, 1], [-1, 2]], "fco"]
    lattice = tsb.Lattice(lattices[seed % len(lattices)])
    ndim, mode = lattice.ndim, str(random.choice([*PADDING, "periodization", "periodization"]))
    mode = "zero" if ndim == 3 and mode != "periodization" else mode
    shape, origin = random.integers(1, [9, 4, 3][ndim - 1], ndim), random.integers(-9, 6, ndim)
    size = random.integers(1, 2 if seed % 3 == 0 else [40, 12, 5][ndim - 1], ndim)
    if random.integers(2):
        monkeypatch.setattr(launch, "_program", launch._program.__wrapped__)
        monkeypatch.setattr(launch, "_GRADIENT_PROGRAMS", 1)
        monkeypatch.setattr(tiles, "_MOST_STATEMENTS", 0)
        monkeypatch.setattr(tiles, "_WIDEST", 3)
    function = analysis(origin.tolist(), lattice, mode)
    x, taps = strided(2, *size), torch.randn(random.integers(1, 6), *shape)
    if function(x, taps).numel():
        compare(function, function, x, taps)
        assert len(launches) == 3


def test_levels_on_a_lattice_are_the_direct_sums(launches):
    bank, x = randomize(tsb.OrthogonalBank("quincunx", 1)).requires_grad_(False), torch.randn(8, 12)
    with tsb.backend("triton"):
        c = (pyramid := tsb.Pyramid(bank, 3))(x)
        assert_close(pyramid.inverse(c), x, 1e-5)
    for detail, expected in zip(c.details, direct_pyramid(x, [bank] * 3), strict=True):
        assert_close(detail.flatten(1), expected[1:], 1e-5)
    assert launches == ["analysis"] * 3 + ["synthesis"] * 3


@pytest.mark.parametrize(
    ("bank", "shape", "mode"),
    [
        (lambda: tsb.load("db4", 2), (3, 20, 22), "periodization"),
        (lambda: tsb.load("db2", 3), (1, 5, 4, 3), "zero"),
        (lambda: tsb.load("bior2.2"), (2, 1), "mirror"),
        (lambda: tsb.load("bior2.2"), (2, 14), "mirror"),
        (lambda: tsb.load("bior3.1"), (2, 13), "mirror"),
        (lambda: tsb.load("bior2.2", 2), (1, 11, 2), "mirror"),
        (lambda: tsb.LinearPhaseBank(4, 1), (1, 18), "mirror"),
    ],
)
def test_a_round_trip_is_two_launches(bank, shape, mode, launches):
    bank, x = bank(), torch.randn(shape)
    with torch.no_grad(), tsb.backend("torch"):
        expected = bank(x.double(), mode=mode)
    with torch.no_grad(), tsb.backend("triton"):
        y = bank(x, mode=mode)
        assert_close(bank.inverse(y, shape=x.shape, mode=mode), x, 1e-5)
    assert_close(y, expected, 1e-5)
    assert launches == ["analysis", "synthesis"]


def through(pyramid):
    """Return a function of a signal and of parameters, in which nothing cancels."""
    names = [name for name, parameter in pyramid.named_parameters() if parameter.numel()]

    class Network(torch.nn.Module):
        def forward(self, x):
            return self.pyramid.inverse(self.pyramid(x).map(torch.sin))

    network = Network()
    network.pyramid = pyramid

    def function(x, *values):
        state = {f"pyramid.{name}": value for name, value in zip(names, values, strict=True)}
        return torch.func.functional_call(network, state, (x,))

    return function, [pyramid.get_parameter(name) for name in names]


@pytest.mark.parametrize(
    ("factors", "size", "mode"),
    [
        (lambda: [tsb.OrthogonalBank(2, 1), tsb.OrthogonalBank(3, 1)], (10, 9), "periodization"),
        (lambda: [tsb.OrthogonalBank("quincunx", 0), tsb.OrthogonalBank(2, 0)], (3, 4, 3), "zero"),
        (lambda: [tsb.LinearPhaseBank(2, 1)], (9,), "mirror"),
    ],
)
def test_each_factor_gets_its_gradient(factors, size, mode, launches):
    factors = [randomize(factor, 0.3) for factor in factors()]
    bank = tsb.SeparableBank(*factors) if len(factors) > 1 else factors[0]
    function, parameters = through(tsb.Pyramid(bank, 1, mode=mode))
    compare(function, function, strided(1, *size), *parameters, tolerance=1e-4)
    assert launches.count("tap_gradient") == 2 * len(factors)


@pytest.mark.parametrize(
    ("transform", "shape"),
    [
        (lambda: tsb.Undecimated("db2", 3, ndim=1), (2, 7)),
        (lambda: tsb.PacketTree("haar", 2, ndim=1), (2, 11)),
        (lambda: tsb.Pyramid(tsb.LiftingBank(2, integer=True), 1), (2, 9)),
        (lambda: tsb.Pyramid(tsb.LiftingBank(2), 1, mode="mirror"), (2, 9)),
        (lambda: tsb.Pyramid("db2", 1, ndim=1, mode="orthogonal"), (2, 13)),
        (lambda: tsb.OrientedBank("haar", 1), (4, 6)),
    ],
)
def test_other_transforms_give_what_they_do_without_it(transform, shape, launches):
    transform, x = transform().requires_grad_(False), torch.randint(9, shape).float()
    with tsb.backend("triton"):
        c = transform(x)
        assert_close(transform.inverse(c), x, 1e-4)
    assert_close(c.pack(), transform(x).pack(), 1e-4)


def test_channels_last_stays_so_without_a_copy(launches):
    x = torch.randn(2, 9, 5, 4).contiguous(memory_format=torch.channels_last)
    function, parameters = through(tsb.Pyramid(randomize(tsb.OrthogonalBank((2, 2), 0)), 1))
    y, *_ = compare(function, function, x, *parameters, tolerance=1e-4)
    assert y.is_contiguous(memory_format=torch.channels_last) and len(launches) == 6


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_read_as_it_is_and_summed_in_float32(dtype, launches):
    function, eps = analysis((0,), 2, "reflect"), torch.finfo(dtype).eps
    found = compare(
        function, function, torch.randn(2, 9).to(dtype), torch.randn(2, 4), tolerance=eps
    )
    assert [value.dtype for value in found] == [dtype, dtype, torch.float32]
    assert {case[5] for case in checked.BACKEND._proved} == {dtype}
    # In half precision the 1 would be lost beside the 4096.
    with tsb.backend("triton"):
        x, taps = torch.tensor([[4096, 1, -4096]], dtype=dtype), torch.ones(1, 3)
        assert analysis((0,), 3, "periodization")(x, taps).item() == 1


def test_half_precision_survives_a_batched_backward_pass(launches):
    x = torch.randn(4).half().requires_grad_()
    with tsb.backend("triton"):
        y = tsb.load("haar")(x).flatten()
    [rows] = torch.autograd.grad(y, x, torch.eye(4).half(), is_grads_batched=True)
    assert_close(rows.float() @ rows.float().T, torch.eye(4), 2e-3)


def test_a_nan_spreads_no_further_than_the_filters(launches):
    x, bank = torch.randn(16, 6), tsb.load("db4", 2)
    x[7, 2] = torch.nan
    with tsb.backend("triton"):
        found = bank(x, mode="zero")
    assert launches and torch.equal(found.isnan(), bank(x.double(), mode="zero").isnan())


def test_offsets_past_two_to_the_31():
    # The pages between the samples are never touched, so they take no memory.
    memory = torch.empty(2**31 + 2**20, dtype=torch.float16)
    x = memory.as_strided((3, 4), (2**30 + 8, 1)).copy_(torch.randn(3, 4))
    bands = memory.as_strided((2, 3), (3, 2**30 + 8), 64).copy_(torch.randn(2, 3))
    bank, along = tsb.load("db2"), functools.partial(tsb.load("db2"), dim=0, mode="symmetric")
    with tsb.backend("triton"):
        found = [bank(x), along(x), bank.inverse(bands)]
    expected = [bank(x.double()), along(x.double()), bank.inverse(bands.double())]
    for value, wanted in zip(found, expected, strict=True):
        assert_close(value, wanted, 5e-3)
    assert [case[4] for case in checked.BACKEND._proved] == [True] * 3


def test_a_new_size_makes_no_new_kernel_and_results_repeat(launches):
    function, taps = analysis((0,), 2, "zero"), torch.randn(2, 4)
    with tsb.backend("triton"):
        first = with_gradients(function, x := torch.randn(3, 150), taps)
        made = launch._program.cache_info().misses
        assert all(map(torch.equal, first, with_gradients(function, x, taps)))
        with_gradients(function, strided(1, 1), taps)
    assert launch._program.cache_info().misses == made and len(launches) == 9


def test_a_compiled_graph_launches_the_kernels(launches):
    pyramid = tsb.Pyramid("haar", 1, ndim=2)

    def trip(x):
        return pyramid.inverse(pyramid(x).map(torch.sin))

    compiled = torch.compile(trip, backend="aot_eager", fullgraph=True)
    compare(compiled, trip, torch.randn(2, 4, 6))
    assert launches == ["analysis", "synthesis"] * 2


def test_what_is_not_covered_goes_to_the_portable_back_end(launches):
    calls = [
        (tsb.load("db2"), torch.randn(2, 9).double()),
        (tsb.load("haar", 4), torch.randn(2, 2, 2, 2).half()),
        (tsb.load("haar"), torch.randn(0, 4)),
        (tsb.nn.PerChannel(["db4", "sym4"], ndim=1), torch.randn(1, 2, 8)),
    ]
    for bank, x in calls:
        with tsb.backend("triton"):
            found = bank(x)
        torch.testing.assert_close(found, bank(x))
    assert not launches


@pytest.mark.parametrize("fault", ["a wrong result", "an error"])
def test_a_failure_gives_one_warning_and_the_right_answer(fault, monkeypatch):
    monkeypatch.setattr(launch, "_program", launch._program.__wrapped__)
    monkeypatch.setitem(borders.RULES, "periodization", borders.RULES["constant"])
    if fault == "an error":
        monkeypatch.setattr(launch, "define", lambda *_: 1 / 0)
    pyramid, x = tsb.Pyramid("db2", 2, ndim=1), torch.randn(2, 16).half()
    with pytest.warns(UserWarning, match=checked.WARNING) as caught, tsb.backend("triton"):
        found = [pyramid(x).pack() for _ in range(2)]
    assert [("off by" in str(w.message)) for w in caught] == [fault == "a wrong result"]
    for value in found:
        assert_close(value, pyramid(x.double()).pack(), 5e-3)


def test_the_self_check_passes_and_draws_no_random_numbers(monkeypatch):
    monkeypatch.setenv("TORCHSUBBAND_BACKEND", "triton")
    x, taps = torch.randn(1, 6), torch.randn(2, 4)
    state = torch.get_rng_state()
    with_gradients(analysis((0,), 2, "periodic"), x, taps)
    assert len(checked.BACKEND._proved) == 3 and torch.equal(state, torch.get_rng_state())


def test_the_doctor_finds_a_wrong_kernel(monkeypatch, capsys):
    monkeypatch.setattr(launch, "_program", launch._program.__wrapped__)
    monkeypatch.setitem(borders.RULES, "periodization", borders.RULES["constant"])
    monkeypatch.setattr("torchsubband.cli.checkup._SHAPE", (1, 16, 16))
    monkeypatch.setattr("torchsubband.engine.backends.choice._numba_problem", lambda: "not now")
    assert main(["doctor", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert [row["status"] for row in report["backends"][:3]] == ["ok", "unavailable", "failed"]
