"""`order=` and `expand=` of the layers, and the rules of shrinkage."""

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, randomize

import torchsubband as tsb
from torchsubband.nn import PerChannel, SubbandDown, SubbandPool, SubbandShrink, SubbandUp


def test_band_order_concatenates_the_bands():
    bank, x = tsb.load("db2", ndim=2), torch.randn(2, 3, 6, 8, dtype=torch.float64)
    y = SubbandDown(bank, order="band")(x)
    assert torch.equal(y, torch.cat(bank(x).unbind(2), 1))
    assert_close(SubbandUp(bank, order="band")(y), x)


@pytest.mark.parametrize("name", ["haar", "db2", "db3", "bior2.2"])
def test_no_expansion_is_a_padded_strided_convolution(name):
    wavelet, x = pywt.Wavelet(name), torch.randn(3, 1, 16, dtype=torch.float64)
    taps, options = (
        torch.tensor(np.array(wavelet.filter_bank))[:, None],
        {"mode": "zero", "ndim": 1},
    )
    y = SubbandDown(name, expand=False, **options)(x)
    assert_close(y, torch.conv1d(x, taps[:2].flip(2), stride=2, padding=wavelet.dec_len // 2 - 1))
    expected = torch.conv_transpose1d(y, taps[2:], stride=2, padding=wavelet.dec_len // 2 - 1)
    assert_close(SubbandUp(name, expand=False, **options)(y), expected)


@pytest.mark.parametrize("size", [(36, 36), (35, 37)])
@pytest.mark.parametrize(
    "bank",
    [
        lambda: tsb.SeparableBank("db2", randomize(tsb.OrthogonalBank(3, 1))),
        lambda: tsb.SeparableBank(None, tsb.load("bior4.4", trainable=True)),
        lambda: randomize(tsb.OrthogonalBank("quincunx", 3)),
        lambda: tsb.OrthogonalBank("hexagonal", 1),
        lambda: PerChannel(["haar", "db3"], ndim=2),
    ],
)
def test_no_expansion_differs_from_periodization_only_at_the_borders(bank, size):
    bank, x = bank(), torch.randn(2, *size, dtype=torch.float64)
    quiet, inner = torch.zeros_like(x), (..., slice(12, -12), slice(12, -12))
    quiet[inner] = x[inner]
    down, up = [kind(bank, mode="reflect", expand=False) for kind in (SubbandDown, SubbandUp)]
    assert_close(down(quiet), SubbandDown(bank)(quiet))
    assert_close(up(down(x), size)[inner], x[inner], 1e-10)
    assert SubbandPool(bank, mode="zero", expand=False)(x).shape == SubbandPool(bank)(x).shape


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("rule", ["hard", "firm"])
def test_hard_and_firm_shrinkage(rule, dtype):
    x = torch.randn(64, dtype=dtype)
    layer = SubbandShrink("db2", threshold=0.5, rule=rule, ratio=3.0, ndim=1).double()
    low, high = pywt.dwt(x.numpy(), "db2", "periodization")
    t = layer.threshold.item()
    high = (
        pywt.threshold(high, t, "hard") if rule == "hard" else pywt.threshold_firm(high, t, 3 * t)
    )
    y = layer(x)
    torch.testing.assert_close(y, torch.from_numpy(pywt.idwt(low, high, "db2", "periodization")))
    y.abs().sum().backward()
    assert (layer.log_threshold.grad == 0).item() == (rule == "hard")
