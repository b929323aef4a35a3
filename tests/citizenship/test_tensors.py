"""Dtypes, strides, devices and autocast."""

import pytest
import torch
from citizens import CITIZENS, ROUNDING, assert_same, build, gradients

LINEAR = [name for name in CITIZENS if name not in ("shrink", "loss", "log-det", *ROUNDING)]


def dtypes(name, outputs):
    # A log-determinant would overflow float16, so it is kept in float32.
    return {y.dtype for y in (outputs[:1] if name == "log-det" else outputs)}


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("name", CITIZENS)
def test_half_precision_stays_half_and_close(name, dtype):
    citizen = build(name)
    x = citizen.input(dtype=dtype)
    if name in ROUNDING:
        with pytest.raises(TypeError, match="cannot keep its coefficients exact"):
            citizen(x)
        return
    outputs = citizen(x)
    assert dtypes(name, outputs) == {dtype}
    assert_same(outputs, citizen(x.float()), 4 * torch.finfo(dtype).eps)
    assert dtypes(name, citizen.to(dtype)(x)) == {dtype}
    assert all(g.dtype == dtype and g.isfinite().all() for g in gradients(citizen, x))


@pytest.mark.parametrize("name", CITIZENS)
def test_complex_input(name):
    citizen = build(name)
    z = citizen.input(dtype=torch.complex64)
    outputs = citizen(z)
    assert dtypes(name, outputs) == {torch.float32 if name == "loss" else torch.complex64}
    assert_same(citizen(z.conj()), [y.conj() for y in outputs], 1 if name in ROUNDING else 1e-4)
    assert_same(citizen(z.real + 0j)[0].real, citizen(z.real)[0])
    if name in LINEAR:
        assert_same(outputs[0].imag, citizen(z.imag)[0] - citizen(0 * z.imag)[0])


@pytest.mark.parametrize("name", CITIZENS)
def test_autocast_changes_only_a_convolution(name):
    citizen = build(name)
    x = citizen.input()
    under_autocast = torch.autocast("cpu", torch.bfloat16)(citizen)
    outputs = under_autocast(x)
    assert dtypes(name, outputs) == {torch.bfloat16 if name == "conv" else torch.float32}
    tolerance = 0.05 if name == "conv" else 1e-6
    assert_same(outputs, citizen(x), tolerance)
    assert_same(gradients(citizen, x, under_autocast), gradients(citizen, x), 10 * tolerance)
    if name not in ROUNDING:
        assert dtypes(name, under_autocast(x.bfloat16())) == {torch.bfloat16}


@pytest.mark.parametrize("name", CITIZENS)
def test_strides_do_not_matter_and_the_input_is_not_written_to(name):
    citizen = build(name)
    x = citizen.input()
    channels_last = x.movedim(1, -1).contiguous().movedim(-1, 1)
    transposed, spaced = x.mT.contiguous().mT, x.repeat_interleave(2, -1)[..., 1::2]
    for view in (channels_last, transposed, spaced, x[:1].expand_as(x)):
        dense = view.clone(memory_format=torch.contiguous_format)
        assert_same(citizen(view), citizen(dense.clone()))
        assert torch.equal(view, dense)
    assert_same(gradients(citizen, channels_last), gradients(citizen, x))


@pytest.mark.parametrize("name", CITIZENS)
def test_an_empty_batch(name):
    citizen = build(name)
    x = citizen.input()
    assert [y.shape for y in citizen(x[:0])] == [y[:0].shape for y in citizen(x)]
    assert not any(g.any() for g in gradients(citizen, x[:0]))


@pytest.mark.parametrize("name", CITIZENS)
def test_the_meta_device(name):
    citizen = build(name)
    x = citizen.input()
    expected = [(y.shape, y.dtype, "meta") for y in citizen(x)]
    citizen, x = citizen.to("meta"), x.to("meta")
    assert [(y.shape, y.dtype, y.device.type) for y in citizen(x)] == expected
    assert all(g.is_meta for g in gradients(citizen, x))
