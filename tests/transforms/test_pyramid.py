import warnings

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, direct_pyramid, fitting_size, randomize

import torchsubband as tsb

MODES = [*pywt.Modes.modes]


def wavedecn(x, name, mode, levels, axes=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pywt.wavedecn(x.numpy(), name, mode, levels, axes)


def assert_equals_pywt(c, expected):
    found = c.to_pywt()
    assert_close(found[0], expected[0], 1e-10)
    for ours, theirs in zip(found[1:], expected[1:], strict=True):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_close(ours[key], theirs[key], 1e-10)


@pytest.mark.parametrize("name", pywt.wavelist(kind="discrete"))
def test_every_wavelet_equals_pywavelets(name):
    x = torch.randn(37, dtype=torch.float64)
    assert_equals_pywt(tsb.Pyramid(name, 2, ndim=1)(x), wavedecn(x, name, "periodization", 2))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [(5,), (32,), (13, 16), (7, 6, 9)], ids=str)
@pytest.mark.parametrize(("name", "trainable"), [("db3", False), ("db3", True), ("bior2.4", False)])
def test_every_mode_equals_pywavelets_and_inverts(name, trainable, size, mode):
    pyramid = tsb.Pyramid(tsb.load(name, len(size), trainable=trainable), 2, mode=mode)
    x = torch.randn(size, dtype=torch.float64)
    expected = wavedecn(x, name, mode, 2)
    scale = max(1, abs(expected[0]).max() / 100)
    assert_equals_pywt(pyramid(x / scale), wavedecn(x / scale, name, mode, 2))
    assert_close(pyramid.inverse(pyramid(x)), x, 1e-10 * scale)
    assert_close(pyramid.inverse(tsb.Subbands.from_pywt(expected, mode, size)), x, 1e-10 * scale)


@pytest.mark.parametrize(
    "lattices",
    [
        ["quincunx"] * 4,
        ["hexagonal"] * 2,
        ["fco"] * 4,
        ["bcc"] * 2,
        [[[2, 1], [-1, 2]]] * 2,
        ["quincunx", (2, 2), "hexagonal"],
        [(2, 1), (1, 3)],
    ],
    ids=str,
)
def test_levels_iterate_the_dilation_matrix(lattices):
    banks = [
        randomize(tsb.OrthogonalBank(lattice, 3), seed=j) for j, lattice in enumerate(lattices)
    ]
    total = np.linalg.multi_dot([bank.lattice.matrix.numpy() for bank in banks])
    x = torch.randn(fitting_size(total, 9), dtype=torch.float64)
    pyramid = tsb.Pyramid(banks)
    c, expected = pyramid(x), direct_pyramid(x, banks)
    assert_close(c.low.flatten(), expected[-1][0])
    for detail, level in zip(c.details, expected, strict=True):
        assert_close(detail.flatten(1), level[1:])
    assert_close(pyramid.inverse(c), x)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("lattice", [3, "quincunx", "hexagonal", "fco"])
def test_inverse_and_adjoint_at_a_size_that_does_not_fit(lattice, mode):
    pyramid = tsb.Pyramid(randomize(tsb.OrthogonalBank(lattice, 2)), 2, mode=mode)
    x = torch.randn(2, *(7, 5, 3)[: pyramid.ndim], dtype=torch.float64)
    c = pyramid(x)
    assert_close(pyramid.inverse(c), x, 1e-9)
    other = c.map(torch.randn_like)
    assert_close((c.pack() * other.pack()).sum(), (x * pyramid.adjoint(other)).sum(), 1e-8)


@pytest.mark.parametrize("name", ["haar", "bior2.2", "bior4.4", "bior3.3"])
@pytest.mark.parametrize("size", [(1, 1), (2, 3), (11, 8), (5, 17)], ids=str)
def test_mirror_keeps_the_number_of_samples(name, size):
    pyramid = tsb.Pyramid(name, 3, mode="mirror", ndim=2)
    x = torch.randn(size, dtype=torch.float64)
    c = pyramid(x)
    assert c.pack().shape == (x.numel(),)
    assert_close(pyramid.inverse(c.unpack(c.pack())), x, 1e-10)


def test_dim_picks_axes_as_pywavelets_does():
    x = torch.randn(9, 2, 12, 3, dtype=torch.float64)
    pyramid = tsb.Pyramid("db2", 2, dim=(2, 0))
    c = pyramid(x)
    assert c.details[0].shape == (3, 5, 2, 6, 3)
    assert_equals_pywt(c, wavedecn(x, "db2", "periodization", 2, axes=(2, 0)))
    assert_close(pyramid.inverse(c.unpack(c.pack())), x)


def test_leading_axes_may_change_before_the_inverse():
    x = torch.randn(4, 9, 7, dtype=torch.float64)
    pyramid = tsb.Pyramid("db2", 2, ndim=2)
    assert_close(pyramid.inverse(pyramid(x).map(lambda band: band.sum(0))), x.sum(0))


def test_from_pywt_takes_the_lists_of_wavedec2():
    x = np.random.default_rng(0).normal(size=(16, 21))
    coeffs = pywt.wavedec2(x, "db2", level=2)
    pyramid = tsb.Pyramid("db2", 2, mode="symmetric", ndim=2)
    assert_close(pyramid.inverse(tsb.Subbands.from_pywt(coeffs)), pywt.waverec2(coeffs, "db2"))


def haar(**options):
    return tsb.Pyramid("haar", **{"levels": 2, "ndim": 2} | options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tsb.Pyramid("db2", 2), ValueError, "ndim=2 for images"),
        (lambda: tsb.Pyramid("bd4", 2, ndim=1), ValueError, "did you mean.*db4"),
        (lambda: tsb.Pyramid(tsb.OrthogonalBank([[2, 1], [0, 1]]), 2), ValueError, "dilation"),
        (lambda: tsb.Pyramid(["haar"] * 2, 3, ndim=1), ValueError, "a list of as many"),
        (lambda: tsb.Pyramid([], ndim=1), ValueError, "levels must be at least 1"),
        (lambda: haar(mode="symetric"), ValueError, "did you mean 'symmetric'"),
        (lambda: haar()(torch.zeros(8)), ValueError, "at least 2 axes"),
        (lambda: haar()(torch.zeros(8, 8, dtype=torch.uint8)), TypeError, r"\.float\(\)"),
        (lambda: haar(mode="zero").inverse(haar()(torch.zeros(8, 8))), ValueError, "mode="),
        (lambda: haar(levels=1).inverse(haar()(torch.zeros(8, 8))), ValueError, "levels=2"),
        (lambda: haar()(torch.zeros(8, 8)).unpack(torch.zeros(63)), ValueError, "64"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_from_pywt_when_dim_permutes_every_axis():
    x = torch.rand(7, 10, dtype=torch.float64)
    coeffs = pywt.wavedec2(x.numpy(), "db2", level=1, axes=(1, 0))
    c = tsb.Subbands.from_pywt(coeffs, shape=x.shape, dim=(1, 0))
    assert_close(tsb.Pyramid("db2", 1, mode="symmetric", dim=(1, 0)).inverse(c), x)
