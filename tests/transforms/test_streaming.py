"""Streams equal the offline `"zero"` mode, however the signal is cut."""

import families
import numpy as np
import onnxruntime
import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb

ONE_DIMENSIONAL = [name for name, new in families.FAMILIES.items() if new().lattice.ndim == 1]
SIZES = [0, 1, 7, 0, 2, 41, 3, 70, 5, 0]


def run(step, chunks, **options):
    state, outputs = None, []
    for i, chunk in enumerate(chunks, 1):
        output, state = step(chunk, state, final=i == len(chunks), **options)
        outputs.append(output)
    assert state is None
    return outputs


def join(chunks):
    return chunks[0].map(lambda *bands: torch.cat(bands, -1), *chunks[1:])


@pytest.mark.parametrize("name", ONE_DIMENSIONAL)
def test_every_family_streams(name):
    bank, x = families.build(name), torch.randn(2, sum(SIZES), dtype=torch.float64)
    y = bank(x, mode="zero")
    assert_close(torch.cat(run(bank.stream, x.split(SIZES, -1)), -1), y)
    y = torch.randn_like(y)
    pieces = run(bank.inverse_stream, y.tensor_split([0, 1, 1, 4, 5], -1))
    assert_close(torch.cat(pieces, -1), bank.inverse(y, mode="zero"), 1e-11)


@pytest.mark.parametrize("taps", [63, 61])
def test_filters_that_end_inside_a_block(taps):
    bank, x = tsb.design.pseudo_qmf(4, taps), torch.randn(sum(SIZES), dtype=torch.float64)
    pieces = run(bank.inverse_stream, run(bank.stream, x.split(SIZES)))
    assert_close(torch.cat(pieces), bank.inverse(bank(x, mode="zero"), mode="zero"))
    assert bank.latency == taps - 4


@pytest.mark.parametrize(
    "banks", [["haar"] * 2, ["db4"] * 3, ["bior2.2", tsb.CosineBank(3, 2), "sym5"]], ids=len
)
def test_a_pyramid_streams_with_its_latency(banks):
    pyramid, x = tsb.Pyramid(banks, mode="zero", ndim=1), torch.randn(3, sum(SIZES)).double()
    chunks = run(pyramid.stream, x.split(SIZES, -1))
    assert_close(join(chunks).pack(), pyramid(x).pack())
    pieces = run(pyramid.inverse_stream, chunks)
    assert_close(torch.cat(pieces, -1), x, 1e-9)
    period = np.prod([bank.lattice.bands for bank in pyramid.level_banks()])
    expected = np.maximum(np.cumsum(SIZES) // period * period - pyramid.latency, 0)
    assert np.cumsum([piece.shape[-1] for piece in pieces])[:-1].tolist() == expected[:-1].tolist()


def test_bands_may_arrive_at_their_own_pace():
    pyramid = tsb.Pyramid("db3", 2, mode="zero", ndim=1)
    c = pyramid(torch.randn(50, dtype=torch.float64)).map(torch.randn_like)
    early = tsb.Subbands(c.low, [c.details[0][:, :3], c.details[1][:, :9]])
    late = tsb.Subbands(c.low[:0], [c.details[0][:, 3:], c.details[1][:, 9:]], shape=(50,))
    assert_close(torch.cat(run(pyramid.inverse_stream, [early, late])), pyramid.inverse(c))


@pytest.mark.parametrize("dtype", [torch.float16, torch.complex64])
def test_other_axes_and_dtypes(dtype):
    bank, x = tsb.load("db3"), torch.randn(sum(SIZES), 2, 3, dtype=dtype)
    y = torch.cat(run(bank.stream, x.split(SIZES), dim=0), 1)
    assert y.dtype == dtype
    assert_close(y, bank(x, mode="zero", dim=0), 4e-3)
    pyramid = tsb.Pyramid(bank, 2, dim=0)
    assert_close(
        torch.cat(run(pyramid.inverse_stream, run(pyramid.stream, x.split(SIZES)))), x, 4e-3
    )


def test_gradients_cross_the_chunks():
    pyramid = tsb.Pyramid(randomize(tsb.OrthogonalBank(2, 2)).double(), 2, mode="zero")
    x = torch.randn(sum(SIZES), dtype=torch.float64, requires_grad=True)
    inputs = [x, pyramid.banks[0].angles]
    streamed, whole = (
        torch.autograd.grad(c.pack().abs().sum(), inputs)
        for c in (join(run(pyramid.stream, x.split(SIZES))), pyramid(x))
    )
    for found, expected in zip(streamed, whole, strict=True):
        assert_close(found, expected, 1e-10)


def test_the_state_stays_small_and_holds_no_chunk():
    pyramid, forward, backward, sizes = tsb.Pyramid("db4", 3, ndim=1), None, None, []
    for _ in range(30):
        c, forward = pyramid.stream(torch.randn(1001), forward)
        _, backward = pyramid.inverse_stream(c, backward)
        sizes.append(sum(t.untyped_storage().nbytes() for t in forward + backward))
    assert max(sizes) < 400 and pyramid.latency == 42


class RoundTrip(torch.nn.Module):
    def __init__(self, subject):
        super().__init__()
        self.subject = subject

    def forward(self, chunk, forward, backward):
        y, forward = self.subject.stream(chunk, forward)
        x, backward = self.subject.inverse_stream(y, backward)
        return x, forward, backward


def test_a_step_runs_in_onnx():
    step = RoundTrip(tsb.Pyramid(randomize(tsb.CosineBank(32, 2)))).eval().requires_grad_(False)
    _, *states = step(torch.zeros(1, 320), None, None)
    program = torch.onnx.export(step, (torch.zeros(1, 64), *states), dynamo=True, verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    names = [entry.name for entry in session.get_inputs()]
    x, state, pieces = torch.randn(1, 640), [t.numpy() for part in states for t in part], []
    for chunk in x.split(64, -1):
        piece, *state = session.run(None, dict(zip(names, [chunk.numpy(), *state], strict=True)))
        pieces.append(piece)
    delayed = torch.nn.functional.pad(x, (step.subject.latency, 0))[:, :640]
    assert_close(np.concatenate(pieces, -1), delayed, 1e-5)


def test_mistakes_are_named():
    bank, flat = tsb.load("db2"), tsb.load("db2", ndim=2)
    y, state = bank.stream(torch.zeros(2, 8))
    with pytest.raises(ValueError, match="only 1-D banks"):
        flat.stream(torch.zeros(8, 8))
    with pytest.raises(ValueError, match="does not continue"):
        bank.stream(torch.zeros(3, 8), state)
    with pytest.raises(ValueError, match="does not continue"):
        bank.inverse_stream(y, state)
    with pytest.raises(ValueError, match="must hold 2 bands, got 1"):
        bank.inverse_stream(y[:, :1])
    with pytest.raises(ValueError, match="the 3 tensors that the last call returned"):
        tsb.Pyramid(bank, 2).stream(torch.zeros(2, 8), state)
    with pytest.raises(ValueError, match="integer=True"):
        tsb.LiftingBank(2, integer=True).stream(torch.zeros(8))
    assert flat.latency is None and tsb.Pyramid(bank, "max").latency is None
