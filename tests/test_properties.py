"""Properties of every transform, over random families, lattices, sizes, modes and dtypes."""

import functools
import math
from typing import NamedTuple

import pytest
import torch
from families import FAMILIES, INTEGER_FAMILIES, MIRRORED, build
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from oracles import LATTICES, randomize

import torchsubband as tsb
from torchsubband.engine.geometry.borders import MODES

KINDS = ["Pyramid", "PacketTree", "Undecimated", "FourierPyramid", "OrientedBank"]
DTYPES = [torch.float64, torch.float32, torch.complex128, torch.float16, torch.bfloat16]
SKEWED = [[[2, 1], [0, 2]], [[0, 2], [1, 0]], [[1, -2], [1, 1]], [[-2]], (2, 3)]
# Those whose mirror is plain filtering of the reflected signal, which FourierPyramid needs.
FILTER_MIRRORED = ["genlot", "genlot-4x4", "linear-phase", "glbt", "lifting", "separable", "fir"]

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)


@functools.cache
def make_bank(source, shared):
    """Build a listed family, or an orthogonal bank on a numbered lattice."""
    if isinstance(source, str):
        bank = build(source).double()
    else:
        bank = randomize(tsb.OrthogonalBank([*LATTICES, *SKEWED][source], 2)).double()
    return tsb.SeparableBank(bank, bank) if shared and bank.lattice.ndim == 1 else bank


class Case(NamedTuple):
    kind: str
    source: str | int
    shared: bool
    levels: int
    mode: str
    shape: tuple[int, ...]
    dtype: torch.dtype

    def build(self):
        torch.manual_seed(0)
        bank = make_bank(self.source, self.shared)
        transform = getattr(tsb, self.kind)(bank, self.levels, mode=self.mode)
        return transform, torch.randn(self.shape, dtype=self.dtype)

    def tolerance(self, *values):
        """Return a multiple of the rounding error of the largest value."""
        factor = 300 if self.dtype.itemsize > 2 else 8
        return factor * torch.finfo(self.dtype).eps * max(v.abs().max().item() for v in values)


@st.composite
def cases(draw, kind, dtypes=DTYPES):
    mirrors = kind not in ("Undecimated", "OrientedBank") and draw(st.integers(0, 3)) == 3
    if mirrors:
        sources = FILTER_MIRRORED if kind == "FourierPyramid" else MIRRORED
    else:
        sources = [*FAMILIES, *range(len(LATTICES) + len(SKEWED))]
    source, shared = draw(st.sampled_from(sources)), kind == "OrientedBank" or draw(st.booleans())
    lattice, bands = make_bank(source, shared).lattice, make_bank(source, shared).bands
    levels = draw(st.integers(1, max(1, min(4, int(math.log(32, bands))))))
    mode = "mirror" if mirrors else draw(st.sampled_from([m for m in MODES if m != "mirror"]))
    size = [draw(st.integers(1, (40, 17, 7)[lattice.ndim - 1])) for _ in range(lattice.ndim)]
    shape = (*draw(st.sampled_from([(), (2,), (1, 3)])), *size)
    dtype = draw(st.sampled_from(dtypes))
    # Extrapolated borders can outgrow the range of float16.
    if dtype == torch.float16 and mode in ("smooth", "antireflect"):
        dtype = torch.bfloat16
    return Case(kind, source, shared, levels, mode, shape, dtype)


def wide(x):
    return x.to(torch.complex128)


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(data=st.data())
def test_the_inverse_restores_the_signal(kind, data):
    case = data.draw(cases(kind))
    transform, x = case.build()
    c = transform(x)
    restored = transform.inverse(c.unpack(c.pack()))
    assert (restored.shape, restored.dtype) == (x.shape, x.dtype)
    assert (wide(restored) - wide(x)).abs().max() <= case.tolerance(x, c.pack())


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(data=st.data())
def test_the_adjoint_passes_the_dot_product_test(kind, data):
    case = data.draw(cases(kind))
    transform, x = case.build()
    c = transform(x)
    # The padding between bands gets noise too, which the adjoint must ignore.
    other = c.map(torch.randn_like)
    left, right = wide(c.pack()) * wide(other.pack()), wide(x) * wide(transform.adjoint(other))
    assert (left.sum() - right.sum()).abs() <= case.tolerance(left.norm(), right.norm())


@pytest.mark.parametrize("kind", KINDS[:3])
@seeded
@given(data=st.data())
def test_the_kernels_agree_with_the_plain_path(kind, data):
    case = data.draw(cases(kind, DTYPES[:3]))
    results = {}
    for backend in ("torch", "numba"):
        transform, x = case.build()
        with tsb.backend(backend):
            c = transform(x.requires_grad_())
            other = c.map(lambda band: torch.randn(band.shape, dtype=band.dtype))
            values = [c.pack(), transform.inverse(other), transform.adjoint(other)]
            loss = sum((value * torch.randn(value.shape)).sum().real for value in values)
            inputs = [x, *transform.parameters()]
            gradients = torch.autograd.grad(loss, inputs, materialize_grads=True)
        results[backend] = [*values, torch.cat([wide(g).flatten() for g in gradients])]
    for plain, kernel in zip(*results.values(), strict=True):
        assert plain.shape == kernel.shape
        assert (plain - kernel).abs().max() <= case.tolerance(plain, values[0], x)


@seeded
@given(cases("FourierPyramid", DTYPES[:3]))
def test_the_fourier_pyramid_equals_the_pyramid(case):
    fourier, x = case.build()
    expected = case._replace(kind="Pyramid").build()[0](x).pack()
    assert (fourier(x).pack() - expected).abs().max() <= case.tolerance(x, expected)


@seeded
@given(
    kind=st.sampled_from(KINDS[:2]),
    name=st.sampled_from(list(INTEGER_FAMILIES)),
    levels=st.integers(1, 4),
    mode=st.sampled_from(["periodization", "mirror"]),
    size=st.tuples(st.integers(1, 17), st.integers(1, 17)),
    dtype=st.sampled_from([torch.uint8, torch.int16, torch.int64]),
)
def test_integer_banks_are_lossless_on_both_paths(kind, name, levels, mode, size, dtype):
    torch.manual_seed(0)
    transform = getattr(tsb, kind)(make_bank(name, True), levels, mode=mode)
    x, packed = torch.randint(256, size, dtype=dtype), []
    for backend in ("torch", "numba"):
        with tsb.backend(backend):
            c = transform(x)
            assert transform.inverse(c.unpack(c.pack())).tolist() == x.tolist()
        packed.append(c.pack())
    assert torch.equal(*packed)
