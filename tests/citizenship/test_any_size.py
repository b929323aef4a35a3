"""One graph serves every size, or raises where it cannot. It never gives other numbers."""

import contextlib
import io
import warnings

import onnxruntime
import pytest
import torch
from citizens import CITIZENS, assert_same, build, learned
from oracles import randomize
from torch.autograd import forward_ad
from torch.export import Dim
from torch.fx.experimental.proxy_tensor import make_fx

import torchsubband as tsb
from torchsubband.engine.geometry.borders import MODES
from torchsubband.engine.geometry.plan import first_level
from torchsubband.engine.operators import compiled
from torchsubband.engine.splits.base import Call

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

SAMPLE, SHAPES = (2, 3, 20, 26), [(1, 3, 17, 32), (3, 3, 40, 19)]
TINY = [(2, 3, 5, 4), (2, 3, 2, 1)]
AXES = ({0: Dim("batch"), 2: Dim("height", min=16, max=999), 3: Dim("width", min=16, max=999)},)
# These plan for the size that they see.
SPECIALISED = ("mixed-modes", "packets", "oriented", "oriented-dense")


class Trip(torch.nn.Module):
    def __init__(self, bank, mode="periodization", levels=2):
        super().__init__()
        self.pyramid = tsb.Pyramid(bank, levels, mode=mode, ndim=2)

    def forward(self, x):
        c = self.pyramid(x)
        return c.low, *c.details, self.pyramid.inverse(c.map(torch.tanh))


class Pair(torch.nn.Module):
    def __init__(self, bank, mode):
        super().__init__()
        self.down = tsb.nn.SubbandDown(bank, mode=mode, ndim=2)
        self.up = tsb.nn.SubbandUp(self.down.bank, mode=mode)

    def forward(self, x):
        y = self.down(x)
        return y, self.up(y.tanh(), x.shape), self.up(y)


def bank_for(lattice, mode):
    return randomize(tsb.LiftingBank(lattice, 2, 2), 0.1) if mode == "mirror" else learned(lattice)


def assert_serves(graph, module, shapes):
    for shape in shapes:
        x = torch.randn(shape)
        assert_same([torch.as_tensor(y) for y in graph(x)], module(x))


@pytest.mark.parametrize("lattice", [2, "quincunx"])
@pytest.mark.parametrize("mode", MODES)
def test_a_trace_serves_any_size_in_every_mode(mode, lattice):
    module = Trip(bank_for(lattice, mode), mode)
    graph = torch.jit.trace(module, torch.randn(SAMPLE), check_trace=False)
    with torch.jit.optimized_execution(False):
        assert_serves(graph, module, SHAPES + TINY)


@pytest.mark.parametrize("name", list(CITIZENS)[list(CITIZENS).index("rotated") :])
def test_a_trace_is_right_or_raises(name):
    citizen = build(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torch.jit.TracerWarning)
        graph = torch.jit.trace(citizen, citizen.input(), check_trace=False)
    for more in (0, 1, 2, 8):
        x, expected = citizen.input(2, more=more), None
        with contextlib.suppress(ValueError):
            expected = citizen(x)
        # Packing and a determinant can depend on the size, too.
        may_raise = more and name in (*SPECIALISED, "pyramid-mirror", "log-det")
        with torch.jit.optimized_execution(False):
            try:
                found = graph(x)
            except RuntimeError:
                assert may_raise
                continue
        assert expected is not None
        assert_same(found, expected)


def test_export_and_onnx_serve_any_size():
    module = Trip(learned("quincunx")).eval()
    program = torch.export.export(module, (torch.randn(SAMPLE),), dynamic_shapes=AXES)
    assert_serves(program.module(), module, SHAPES)
    assert_serves(torch.onnx.export(program, verbose=False), module, SHAPES + TINY)


def test_export_of_filters_that_run_axis_by_axis():
    module = Trip("bior4.4", "mirror")
    program = torch.export.export(module, (torch.randn(SAMPLE),), dynamic_shapes=AXES)
    assert_serves(program.module(), module, SHAPES)


def test_the_legacy_onnx_exporter_takes_a_learned_bank():
    module, file = Pair(learned(2), "symmetric"), io.BytesIO()
    axes = {name: [0, 2, 3] for name in "xabc"}
    options = {"input_names": ["x"], "output_names": list("abc"), "dynamic_axes": axes}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(module, (torch.randn(SAMPLE),), file, dynamo=False, **options)
    session = onnxruntime.InferenceSession(file.getvalue())
    assert_serves(lambda x: session.run(None, {"x": x.numpy()}), module, SHAPES + TINY)


@pytest.mark.parametrize("strict", [False, True])
def test_exported_subbands_never_have_the_samples_size(strict):
    pyramid, x = tsb.Pyramid("haar", 1, ndim=2), torch.randn(SHAPES[0])
    program = torch.export.export(
        pyramid, (torch.randn(SAMPLE),), dynamic_shapes=AXES, strict=strict
    )
    c = program.module()(x)
    with pytest.raises(ValueError, match="exported for any size"):
        pyramid.inverse(c)
    assert_same(pyramid.inverse(tsb.Subbands(c.low, c.details, x.shape[2:])), x)


@pytest.mark.parametrize(("bank", "mode"), [("db2", "periodization"), ("bior2.2", "mirror")])
def test_a_compiled_step_is_not_compiled_again(bank, mode):
    pyramid = tsb.Pyramid(tsb.load(bank, trainable=mode != "mirror"), 2, mode=mode, ndim=2)

    def loss(x):
        c = pyramid(x)
        return c.pack().square().sum() + pyramid.inverse(c.map(torch.sin)).square().sum()

    def gradients(function, shape):
        x = torch.randn(shape, generator=torch.Generator().manual_seed(0), requires_grad=True)
        return torch.autograd.grad(function(x), [x, *pyramid.parameters()], materialize_grads=True)

    torch.compiler.reset()
    graph = torch.compile(loss, fullgraph=True, dynamic=True, backend="aot_eager")
    gradients(graph, SAMPLE)
    with torch.compiler.set_stance("fail_on_recompile"):
        for shape in [(4, 3, 17, 32), (3, 3, 40, 19), (2, 3, 33, 33)]:
            assert_same(gradients(graph, shape), gradients(loss, shape))


def test_transforms_inside_a_compiled_function():
    bank, x, direction = learned(2), torch.randn(3, 8), torch.randn(3, 8)

    def dual(x, direction):
        with forward_ad.dual_level():
            return forward_ad.unpack_dual(bank(forward_ad.make_dual(x, direction))).tangent

    def tangent(x, direction):
        return torch.func.jvp(bank, (x,), (direction,))[1]

    for function in (tangent, dual, lambda x, direction: torch.vmap(bank)(direction)):
        torch.compiler.reset()
        found = torch.compile(function, fullgraph=True, backend="aot_eager")(x, direction)
        assert_same(found, bank(direction))


@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_opcheck(backend):
    split = tsb.load("db2", 2)._split(
        Call("symmetric", torch.float32, torch.device("cpu"), "numba")
    )
    taps, plans = split.operands(first_level((5, 6), split.matrix))
    text, taps = compiled.encode(plans, True, backend), [t.clone().requires_grad_() for t in taps]
    x = torch.randn(2, 5, 6, requires_grad=True)
    bands = [torch.randn(2, k, 4, 4, requires_grad=True) for k in (1, 3)]
    torch.library.opcheck(torch.ops.torchsubband.analysis, (text, x, taps))
    torch.library.opcheck(torch.ops.torchsubband.synthesis, (text, bands, taps, [5, 6]))
    torch.library.opcheck(torch.ops.torchsubband.tap_gradient, (text, x, bands, taps))


def test_make_fx_records_a_large_transform():
    bank, (first, second) = tsb.load("db2", 2), torch.randn(2, 256, 256)
    assert_same(make_fx(bank, pre_dispatch=True)(first)(second), bank(second))


def test_symbolic_trace_keeps_layers_whole():
    model, x = Pair(learned(2), "symmetric"), torch.randn(SHAPES[0])
    for module in (model, model.down):
        assert_same(torch.fx.symbolic_trace(module)(x), module(x))
    assert not any("_layer" in key for key in model.state_dict())

    class Whole(Trip):
        def forward(self, x):
            return self.pyramid.inverse(self.pyramid(x))

    assert_same(torch.fx.symbolic_trace(Whole("db2"))(x), x)
