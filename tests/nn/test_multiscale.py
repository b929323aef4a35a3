"""Shrinkage, convolution and the loss, against PyWavelets and SciPy."""

import numpy as np
import pytest
import pywt
import scipy.signal
import torch
from oracles import assert_close, randomize
from torch.nn import functional as F

import torchsubband as tsb
from torchsubband.nn import SubbandConv, SubbandLoss, SubbandShrink


def rand(*shape):
    return torch.randn(shape, dtype=torch.float64)


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("rule", ["soft", "garrote"])
def test_each_band_and_channel_has_its_threshold(rule, dtype):
    layer = SubbandShrink("db2", 2, threshold=0.5, rule=rule, channels=2, mode="symmetric", ndim=2)
    thresholds = randomize(layer.double()).threshold.detach().numpy()
    x = torch.randn(2, 13, 14, dtype=dtype)
    for channel, row in enumerate(thresholds):
        c = pywt.wavedecn(x[channel].numpy(), "db2", level=2)
        for bands, level in zip(c[:0:-1], row.reshape(2, 3), strict=True):
            for name, threshold in zip(sorted(bands), level, strict=True):
                bands[name] = pywt.threshold(bands[name], threshold, rule)
        assert_close(layer(x)[channel], pywt.waverecn(c, "db2")[:13])


def test_thresholds_learn_to_denoise():
    clean = torch.arange(256.0).div(37).floor().remainder(2).expand(16, -1)
    noisy = clean + 0.2 * torch.randn_like(clean)
    layer = SubbandShrink(tsb.Undecimated("haar", 3, ndim=1), threshold=0.01)
    optimizer = torch.optim.Adam(layer.parameters(), 0.2)
    for _ in range(30):
        optimizer.zero_grad()
        F.mse_loss(layer(noisy), clean).backward()
        optimizer.step()
    assert F.mse_loss(layer(noisy), clean) < 0.3 * 0.2**2


@pytest.mark.parametrize("log_threshold", [-200.0, 0.0])
def test_shrinking_zeros_has_finite_gradients(log_threshold):
    layer, x = SubbandShrink("haar", ndim=1), torch.zeros(8, requires_grad=True)
    layer.log_threshold.data.fill_(log_threshold)
    layer(x).sum().backward()
    assert x.grad.isfinite().all() and layer.log_threshold.grad.isfinite().all()


@pytest.mark.parametrize(("ndim", "groups"), [(1, 1), (2, 2), (3, 1)])
def test_each_band_has_its_kernel(ndim, groups):
    layer = SubbandConv("haar", 2, 4, (3, 1, 5)[:ndim], levels=2, groups=groups, ndim=ndim).double()
    x, kernels = rand(2, *[8] * ndim), iter(layer.weight.detach().numpy())

    def convolve(band):
        inputs = band.reshape(groups, -1, *band.shape[1:])
        return np.array(
            [
                sum(map(scipy.signal.correlate, inputs[o * groups // 4], row, ["same"] * 2))
                for o, row in enumerate(next(kernels))
            ]
        )

    axes = range(-ndim, 0)
    low, *levels = pywt.wavedecn(x.numpy(), "haar", level=2, axes=axes)
    levels = [{name: convolve(bands[name]) for name in sorted(bands)} for bands in levels[::-1]]
    expected = torch.from_numpy(pywt.waverecn([convolve(low), *levels[::-1]], "haar", axes=axes))
    assert_close(layer(x), expected + layer.bias.view(-1, *[1] * ndim))


@pytest.mark.parametrize("kind", [tsb.Pyramid, tsb.Undecimated])
def test_one_pointwise_kernel_for_all_bands_mixes_channels(kind):
    layer = SubbandConv(kind(randomize(tsb.OrthogonalBank("quincunx")), 2), 3, 2, 1, bias=False)
    layer.weight.data[1:] = layer.weight.data[0]
    x = rand(2, 3, 7, 9)
    assert_close(layer(x), F.conv2d(x, layer.weight[0].double()))


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_the_loss_weighs_each_level(p):
    x, target, weights = rand(3, 21), rand(3, 21), [0.5, 2, 3]
    c = pywt.wavedec((x - target).numpy(), "bior2.2", level=2)
    each = sum(w * (abs(band) ** p).sum(-1) for w, band in zip(weights, c[::-1], strict=True))
    for reduction, expected in (
        ("none", each / 21),
        ("mean", each.mean() / 21),
        ("sum", each.sum()),
    ):
        options = {"p": p, "weights": weights, "reduction": reduction, "mode": "symmetric"}
        assert_close(SubbandLoss("bior2.2", 2, ndim=1, **options)(x, target), expected)


def test_the_squared_loss_of_an_orthogonal_bank_is_the_mean_squared_error():
    loss = SubbandLoss(randomize(tsb.OrthogonalBank("quincunx")), 3, p=2)
    x, target = rand(2, 3, 8, 8), rand(2, 3, 8, 8)
    assert_close(loss(x, target), F.mse_loss(x, target))
    assert_close(loss(x * 1j, target), (x * 1j - target).abs().square().mean())


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_a_perfect_prediction_has_zero_gradient(p):
    x = rand(8).requires_grad_()
    SubbandLoss("db2", 2, p=p, ndim=1)(x, x.detach()).backward()
    assert not x.grad.any()


def test_a_saved_pyramid_is_taken_by_its_path(tmp_path):
    pyramid, x = tsb.Pyramid("db2", 2, ndim=1), rand(16)
    tsb.save(pyramid, tmp_path / "pyramid.safetensors")
    assert_close(
        SubbandLoss(tmp_path / "pyramid.safetensors")(x, 0 * x), pyramid(x).pack().abs().mean()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SubbandShrink("haar", threshold=0, ndim=1), "threshold"),
        (lambda: SubbandShrink("haar", rule="harsh", ndim=1), "rule"),
        (lambda: SubbandShrink("haar", channels=2, ndim=1)(rand(1, 8)), r"\(\.\.\., 2, "),
        (lambda: SubbandShrink(tsb.Pyramid("haar", 2, ndim=1), 3), "levels=3 contradicts"),
        (lambda: SubbandShrink(tsb.Pyramid("haar", dim=0)), "last axes"),
        (lambda: SubbandShrink(tsb.LiftingBank(2, integer=True)), "round"),
        (lambda: SubbandConv("haar", 2, 2, 4, ndim=1), "odd"),
        (lambda: SubbandConv("haar", 2, 3, groups=2, ndim=1), "groups"),
        (lambda: SubbandConv("haar", 2, 2, ndim=4), "at most 3"),
        (lambda: SubbandConv("haar", 2, 2, ndim=1)(rand(1, 3, 8)), r"\(\.\.\., 2, "),
        (lambda: SubbandLoss("haar", 2, weights=[1, 1], ndim=1), "3 numbers"),
        (lambda: SubbandLoss("haar", weights=[1, float("nan")], ndim=1), "finite"),
        (lambda: SubbandLoss("haar", p=0.5, ndim=1), "p must"),
        (lambda: SubbandLoss("haar", ndim=1)(rand(2, 8), rand(8)), "same shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
