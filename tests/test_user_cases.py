"""Faults and requests reported against other wavelet libraries, each with the right value."""

import copy
import subprocess
import sys

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, randomize

import torchsubband as tsb

MODES = [*pywt.Modes.modes, "mirror"]


def signal(*shape):
    return torch.randn(shape, dtype=torch.float64)


def round_trip(transform, x):
    return transform.inverse(transform(x))


class Shrink(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.pyramid = tsb.Pyramid("db2", 1, ndim=1)

    def forward(self, x):
        return self.pyramid.inverse(self.pyramid(x).map(torch.tanh))


@pytest.mark.parametrize("mode", pywt.Modes.modes)
def test_an_odd_size_comes_back_uncropped(mode):
    x = signal(29, 29)
    assert_close(round_trip(tsb.Pyramid("db2", 2, mode=mode, ndim=2), x), x, 1e-11)


def test_mirror_holds_as_many_coefficients_as_pixels():
    x, pyramid = signal(511, 255), tsb.Pyramid("bior4.4", 5, mode="mirror", ndim=2)
    c = pyramid(x)
    assert c.pack().shape == (511 * 255,)
    assert_close(pyramid.inverse(c.unpack(c.pack())), x, 1e-10)


def test_a_volume_is_halved():
    assert tsb.load("db2", ndim=3)(torch.zeros(100, 100, 100)).shape == (8, 50, 50, 50)


def test_a_short_signal_does_not_expand():
    x, pyramid = signal(8), tsb.Pyramid("bior1.5", 3, ndim=1)
    assert pyramid(x).pack().shape == (8,)
    assert_close(round_trip(pyramid, x), x)


@pytest.mark.parametrize("mode", pywt.Modes.modes)
def test_an_image_smaller_than_the_filter_inverts(mode):
    x = signal(2, 2)
    assert_close(round_trip(tsb.Pyramid("db4", 2, mode=mode, ndim=2), x), x, 1e-10)


@pytest.mark.parametrize("mode", pywt.Modes.modes)
@pytest.mark.parametrize(("values", "name"), [([3, 1, 4, 2], "db4"), ([1, 2, 3], "db2")])
def test_a_signal_shorter_than_the_filter_equals_pywavelets(values, name, mode):
    x, bank = torch.tensor(values, dtype=torch.float64), tsb.load(name)
    y = bank(x, mode=mode)
    assert_close(y, np.stack(pywt.dwt(x.numpy(), name, mode)))
    assert_close(bank.inverse(y, x.shape, mode=mode), x)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("length", [7, 8])
def test_first_and_second_derivatives_in_every_mode(length, mode):
    pyramid = tsb.Pyramid("bior2.2", 2, mode=mode, ndim=1)
    x = signal(length).requires_grad_()
    c = pyramid(x)
    cases = [
        (lambda x: pyramid(x).pack().sin(), x),
        (lambda flat: pyramid.inverse(c.unpack(flat)).sin(), c.pack().detach().requires_grad_()),
    ]
    for function, argument in cases:
        assert torch.autograd.gradcheck(function, argument)
        assert torch.autograd.gradgradcheck(function, argument, fast_mode=True)


@pytest.mark.parametrize(("name", "mode"), [("bior2.2", "periodization"), ("db2", "symmetric")])
def test_the_adjoint_is_the_transpose_and_not_the_inverse(name, mode):
    x, pyramid = signal(12, 9), tsb.Pyramid(name, 2, mode=mode, ndim=2)
    other = pyramid(x).map(torch.randn_like)
    assert_close(pyramid(x).pack() @ other.pack(), (x * pyramid.adjoint(other)).sum(), 1e-11)
    assert not torch.allclose(pyramid.adjoint(other), pyramid.inverse(other))


@pytest.mark.parametrize("lattice", [2, 8, "quincunx"])
def test_autocast_changes_neither_values_nor_gradients(lattice):
    pyramid = tsb.Pyramid(randomize(tsb.OrthogonalBank(lattice, 2)), 2)
    x, results = torch.randn(2, 16, 64, requires_grad=True), []
    for enabled in (False, True):
        with torch.autocast("cpu", torch.bfloat16, enabled=enabled):
            y = pyramid.inverse(pyramid(x).map(torch.tanh))
        results.append((y, torch.autograd.grad(y.square().sum(), [x, pyramid.banks[0].angles])))
    torch.testing.assert_close(*results)


@pytest.mark.parametrize(
    ("dtype", "tolerance"), [(torch.float16, 1e-2), (torch.bfloat16, 0.1), (torch.complex64, 1e-5)]
)
def test_the_output_has_the_dtype_of_the_input(dtype, tolerance):
    x, pyramid = torch.randn(9, 12, dtype=dtype), tsb.Pyramid("db2", 1, ndim=2)
    c = pyramid(x)
    assert c.low.dtype == c.details[0].dtype == pyramid.inverse(c).dtype == dtype
    expected = pywt.dwt2(x.to(torch.complex128).numpy(), "db2", "periodization")[0]
    assert_close(c.low, expected, tolerance)
    assert_close(pyramid.inverse(c), x, tolerance)


@pytest.mark.parametrize("trainable", [False, True])
def test_double_precision_survives_a_trip_through_float(trainable):
    x, bank = signal(32, 32), tsb.load("db4", ndim=2, trainable=trainable)
    assert_close(round_trip(tsb.Pyramid(bank, 3).float().double(), x), x, 1e-12)


@pytest.mark.parametrize("trainable", [False, True])
def test_filters_move_with_the_module(trainable):
    x, pyramid = signal(8, 8), tsb.Pyramid(tsb.load("db2", 2, trainable=trainable), 2)
    expected, twin = pyramid(x).pack(), copy.deepcopy(pyramid)
    state = dict(twin.named_parameters()) | dict(twin.named_buffers())
    assert round_trip(pyramid.to("meta"), x.to("meta")).is_meta
    assert pyramid.banks[0].analysis_filters().taps.is_meta
    # A replica is the same module with other tensors.
    assert_close(torch.func.functional_call(pyramid, state, x).pack(), expected, 0)


def test_onnx_equals_eager(tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    model, x = Shrink().eval(), torch.randn(2, 11)
    torch.onnx.export(model, (x,), tmp_path / "model.onnx", input_names=["x"], verbose=False)
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    assert_close(session.run(None, {"x": x.numpy()})[0], model(x), 1e-5)


def test_compile_and_vmap_equal_eager():
    model, x = Shrink(), signal(2, 11)
    assert_close(torch.compile(model, fullgraph=True, backend="eager")(x), model(x))
    assert_close(torch.vmap(model)(x), model(x))


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("mode", ["periodization", "symmetric", "mirror"])
def test_frozen_filters_keep_no_activations(mode, backend):
    pyramid, saved = tsb.Pyramid("bior4.4", 3, mode=mode, ndim=2), []
    x = torch.randn(7, 33, 40, requires_grad=True)

    def keep(tensor):
        saved.append(tensor)
        return tensor

    with tsb.backend(backend), torch.autograd.graph.saved_tensors_hooks(keep, lambda t: t):
        y = round_trip(pyramid, x)
    # Taps and index tables may be kept, but nothing that depends on x.
    assert not [tuple(tensor.shape) for tensor in saved if tensor.requires_grad]
    assert_close(torch.autograd.grad(y.sum(), x)[0], torch.ones_like(x), 1e-4)


@pytest.mark.parametrize("dim", [(2, 3), (1, 2), (3, 0)], ids=str)
@pytest.mark.parametrize("memory", [torch.contiguous_format, torch.channels_last], ids=str)
def test_any_axes_and_strides(memory, dim):
    x = signal(1, 3, 10, 10).contiguous(memory_format=memory)
    pyramid = tsb.Pyramid("db2", dim=dim)
    assert_close(pyramid(x).low, pywt.dwt2(x.numpy(), "db2", "periodization", dim)[0])
    assert_close(round_trip(pyramid, x), x)


def test_packets_keep_horizontal_and_vertical_apart():
    x = signal(16, 12)
    c = tsb.PacketTree("db2", 2, mode="symmetric", ndim=2)(x)
    for node in pywt.WaveletPacket2D(x.numpy(), "db2", "symmetric").get_level(2):
        assert_close(c[node.path], node.data)


def test_the_undecimated_transform_takes_any_length():
    x, transform = signal(88373), tsb.Undecimated("db4", 8, ndim=1)
    assert transform(x).details[-1].shape == (1, 88373)
    assert_close(round_trip(transform, x), x)


@pytest.mark.parametrize("family", ["OrthogonalBank", "LinearPhaseBank", "LiftingBank"])
def test_every_optimiser_step_keeps_perfect_reconstruction(family):
    pyramid, x = tsb.Pyramid(getattr(tsb, family)("quincunx"), 2), signal(16, 16).cumsum(0)
    optimizer, losses = torch.optim.Adam(pyramid.parameters(), lr=0.02), []
    for _ in range(10):
        optimizer.zero_grad()
        losses.append(pyramid(x).pack().abs().mean())
        losses[-1].backward()
        optimizer.step()
        assert_close(round_trip(pyramid, x), x, 1e-11)
    assert losses[-1] < losses[0]


def test_a_whole_model_loads_in_a_new_process(tmp_path):
    banks = [randomize(tsb.OrthogonalBank("quincunx", 3)), tsb.load("bior2.2", 2)]
    model, x = tsb.Pyramid(banks), signal(8, 8)
    torch.save((model, x), tmp_path / "model.pt")
    script = (
        "import sys, torch; model, x = torch.load(sys.argv[1], weights_only=False); "
        "torch.save(model(x).pack(), sys.argv[2])"
    )
    paths = [tmp_path / "model.pt", tmp_path / "result.pt"]
    subprocess.run([sys.executable, "-c", script, *paths], check=True)
    assert_close(torch.load(paths[1]), model(x).pack())
    assert_close(copy.deepcopy(model)(x).pack(), model(x).pack(), 0)


@pytest.mark.parametrize("family", ["OrthogonalBank", "LinearPhaseBank", "LiftingBank"])
def test_a_checkpoint_restores_the_filters_whatever_the_seed(family, tmp_path):
    trained = randomize(getattr(tsb, family)("quincunx"), 0.3)
    torch.save(trained.state_dict(), tmp_path / "checkpoint.pt")
    torch.manual_seed(1)
    resumed = getattr(tsb, family)("quincunx")
    resumed.load_state_dict(torch.load(tmp_path / "checkpoint.pt"))
    assert torch.equal(resumed.analysis_filters().taps, trained.analysis_filters().taps)
    assert torch.equal(resumed.synthesis_filters().taps, trained.synthesis_filters().taps)


def reversible_5_3(x):
    """Return the lowpass and highpass of JPEG 2000's lossless transform."""
    padded = np.pad(x, (2, 3), "reflect")
    even, odd = padded[::2], padded[1::2]
    high = odd[: len(even) - 1] - (even[:-1] + even[1:]) // 2
    low = even[1:-1] + (high[:-1] + high[1:] + 2) // 4
    return low[: (len(x) + 1) // 2], high[1 : 1 + len(x) // 2]


@pytest.mark.parametrize("length", [2, 15, 16])
def test_the_integer_5_3_is_bit_exact(length):
    bank = tsb.LiftingBank(2, steps=2, size=2, integer=True)
    x = torch.randint(256, (9, length), dtype=torch.uint8)
    row = tsb.Pyramid(bank, mode="mirror")(x[0]).pack()
    assert row.tolist() == np.concatenate(reversible_5_3(x[0].numpy().astype(int))).tolist()
    assert round_trip(tsb.Pyramid(bank, 3, mode="mirror", ndim=2), x).tolist() == x.tolist()
