import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, fitting_size, randomize
from torch.nn import functional as F

import torchsubband as tsb
from torchsubband.nn import PerChannel, SubbandDown, SubbandPool, SubbandUp


def rand(*shape):
    return torch.randn(shape, dtype=torch.float64)


def mixed(lattice):
    """Return a biorthogonal bank whose determinant is not 1: an orthogonal one, then a matrix."""
    filters = randomize(tsb.OrthogonalBank(lattice, 2)).analysis_filters()
    matrix = rand(filters.bands, filters.bands) + 2 * torch.eye(filters.bands)
    analysis, dual = (
        tsb.Filters(torch.tensordot(m, filters.taps, 1), filters.origin)
        for m in (matrix, matrix.inverse().T)
    )
    return tsb.FIRBank(lattice, analysis, dual.reversed())


def jacobian_log_det(layer, x):
    jacobian = torch.func.jacfwd(layer)(x)
    return jacobian.reshape(x.numel(), x.numel()).slogdet()[1]


@pytest.mark.parametrize("mode", ["periodization", "symmetric"])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_channels_hold_the_bands_of_pywavelets(ndim, mode):
    x = rand(2, 3, *(7, 8, 5)[:ndim])
    bands = pywt.dwtn(x.numpy(), "db2", mode, axes=range(-ndim, 0))
    y = SubbandDown("db2", mode=mode, ndim=ndim)(x)
    for k, name in enumerate(sorted(bands)):
        assert_close(y[:, k :: 2**ndim], bands[name])
    assert_close(SubbandUp("db2", mode=mode, ndim=ndim)(y, x.shape), x)


def test_the_lazy_bank_is_pixel_unshuffle():
    lazy = tsb.FIRBank(2, tsb.Filters([[0, 1], [1, 0]], -1))
    for x in (rand(3, 4, 6), rand(2, 5, 4, 4, 6)):
        assert_close(SubbandDown(lazy, ndim=2)(x), F.pixel_unshuffle(x, 2))
    assert_close(SubbandUp(lazy, ndim=2)(x), F.pixel_shuffle(x, 2))


@pytest.mark.parametrize("lattice", [3, "quincunx", (2, 2), "fco"])
def test_tied_layers_invert_each_other_after_every_step(lattice):
    down = SubbandDown(tsb.OrthogonalBank(lattice, 2))
    model = torch.nn.Sequential(down, SubbandUp(down.bank))
    assert len(list(model.parameters())) == len(list(down.parameters()))
    optimizer = torch.optim.Adam(model.parameters(), 0.3)
    x = rand(2, 3, *[6] * down.ndim)
    for _ in range(3):
        before = down(x)
        before.abs().mean().backward()
        optimizer.step()
        assert not torch.allclose(down(x), before)
        assert_close(model(x), x)


@pytest.mark.parametrize("lattice", [2, 3, "quincunx", "hexagonal", (2, 2), "fco"])
def test_log_det_is_that_of_the_jacobian(lattice):
    bank = mixed(lattice)
    x = rand(3, 2, *fitting_size(bank.lattice.rows, 4))
    down, up = SubbandDown(bank), SubbandUp(bank)
    assert_close(down.log_det(x), jacobian_log_det(down, x[0]).expand(3), 1e-9)
    assert_close(up.log_det(down(x)), jacobian_log_det(up, down(x[0])).expand(3), 1e-9)
    assert abs(down.log_det(x[0])) > 0.1
    assert_close(down.log_det(x * 1j), 2 * down.log_det(x))


@pytest.mark.parametrize(
    "make",
    [
        lambda: tsb.LinearPhaseBank(4, 1),
        lambda: tsb.LiftingBank("quincunx"),
        lambda: tsb.SeparableBank(tsb.LinearPhaseBank(4, 1), mixed(2)),
        lambda: PerChannel([tsb.LinearPhaseBank(4, 1), tsb.OrthogonalBank(4, 1)]),
    ],
)
def test_log_det_has_the_gradient_of_the_jacobian(make):
    down = SubbandDown(randomize(make().double(), 0.3))
    x = rand(2, *[4] * down.ndim)
    found, expected = down.log_det(x), jacobian_log_det(down, x)
    assert_close(found, expected, 1e-9)
    gradients = [torch.autograd.grad(value, list(down.parameters())) for value in (found, expected)]
    for pair in zip(*gradients, strict=True):
        assert_close(*pair, 1e-8)


def test_log_det_of_half_precision_does_not_overflow():
    log_det = SubbandDown(mixed(2)).log_det(torch.zeros(1, 64, 2**16, dtype=torch.float16))
    assert log_det.dtype == torch.float32 and log_det.isfinite().all()


@pytest.mark.parametrize(
    ("name", "mode", "size", "message"),
    [
        ("db2", "symmetric", 8, "periodization"),
        ("db2", "periodization", 7, "multiple of"),
        ("dmey", "periodization", 8, "approximate"),
    ],
)
def test_log_det_refuses_what_is_no_bijection(name, mode, size, message):
    with pytest.raises(ValueError, match=message):
        SubbandDown(name, mode=mode, ndim=1).log_det(rand(1, 1, size))


@pytest.mark.parametrize("size", [(8, 6), (7, 9)])
def test_binomial_pooling_is_a_blurred_stride(size):
    x, taps = rand(2, 1, *size), torch.tensor([0.25, 0.5, 0.25], dtype=torch.float64)
    expected = F.conv2d(F.pad(x, (1, 1, 1, 1), "reflect"), taps.outer(taps)[None, None], stride=2)
    assert_close(SubbandPool("rbio2.2", mode="mirror", ndim=2)(x), expected)


def test_haar_pooling_is_the_average_and_any_keeps_a_constant():
    x = rand(2, 3, 4, 6, 8)
    assert_close(SubbandPool("haar", ndim=3)(x), F.avg_pool3d(x, 2))
    pool = SubbandPool(randomize(tsb.OrthogonalBank("hexagonal")))
    assert_close(pool(torch.full((3, 8, 8), 5.0)).flatten(), torch.full((48,), 5.0), 1e-5)


def test_each_channel_gets_its_own_bank():
    names, x = ["haar", "db3", "bior2.2"], rand(2, 3, 9)
    banks = PerChannel(names, ndim=1)
    y = banks(x)
    for c, name in enumerate(names):
        assert_close(y[:, c], np.stack(pywt.dwt(x[:, c].numpy(), name, "periodization"), 1))
    assert_close(SubbandUp(banks)(SubbandDown(banks)(x), x.shape), x)
    assert_close(SubbandPool(banks)(x), y[:, :, 0] / 2**0.5)
    other = torch.randn_like(y)
    assert_close((y * other).sum(), (x * banks.adjoint(other, x.shape)).sum())


def test_copies_learn_apart():
    banks = PerChannel(tsb.OrthogonalBank(2, 1), 3, ndim=2)
    banks(rand(3, 4, 4))[1].abs().sum().backward()
    angles = [p for name, p in banks.named_parameters() if name.endswith(".angles")]
    assert [bool(p.grad.any()) for p in angles] == [False, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SubbandDown("haar"), "ndim=2"),
        (lambda: SubbandDown("haar", mode="wrap", ndim=1), "unknown mode"),
        (lambda: SubbandDown("haar", ndim=2)(rand(4, 4)), "channels"),
        (lambda: SubbandUp("haar", ndim=2)(rand(1, 6, 4, 4)), "multiple of the bank's 4"),
        (lambda: SubbandUp("haar", ndim=1)(rand(2, 4), (20,)), "shape"),
        (lambda: SubbandPool(tsb.LiftingBank(2, integer=True)), "round"),
        (lambda: SubbandDown(PerChannel("haar", 2, ndim=1), ndim=2), "PerChannel"),
        (lambda: PerChannel("haar", ndim=1), "channels"),
        (lambda: PerChannel(["haar"], 2, ndim=1), "channels=2"),
        (lambda: PerChannel(["haar", tsb.OrthogonalBank(3)], ndim=1), "lattice"),
        (lambda: PerChannel("haar", 2, ndim=1)(rand(3, 8)), r"\(\.\.\., 2, "),
        (lambda: PerChannel(["haar", "db2"], ndim=1)(rand(2, 8), mode="zero"), "different sizes"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
