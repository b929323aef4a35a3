"""`ptwt.cwt` against PyWavelets, at scales that are no powers of two."""

import inspect

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close

from torchsubband.compat import ptwt

SCALES = [0.7, 1, 2.5, 7, 33.3, 300]
PARAMETERS = {"cmor": "1.5-1.0", "shan": "1.5-1.0", "fbsp": "2-1.5-1.0"}
same_precision = pytest.mark.skipif(
    "precision" not in inspect.signature(pywt.cwt).parameters,
    reason="this PyWavelets samples its wavelets more coarsely",
)


@pytest.mark.parametrize("name", pywt.wavelist(kind="continuous"))
@same_precision
def test_every_continuous_wavelet(name):
    name, x = name + PARAMETERS.get(name, ""), torch.randn(2, 100, dtype=torch.float64)
    c, frequencies = ptwt.cwt(x, SCALES, name, 0.01)
    expected = pywt.cwt(x.numpy(), SCALES, name, 0.01)
    assert_close(c, expected[0], 1e-10)
    assert_close(frequencies, expected[1], 1e-10)


@pytest.mark.parametrize("size", [1, 128, 5000, 20_001])
@same_precision
def test_blocks_axes_and_options(size):
    x, wavelet = torch.randn(size, 2, dtype=torch.complex128), pywt.ContinuousWavelet("morl")
    wavelet.lower_bound, wavelet.upper_bound = -5, 6
    c, _ = ptwt.cwt(x.real, torch.tensor([1.5, 9]), wavelet, precision=10, axis=0)
    assert_close(c, pywt.cwt(x.real.numpy(), [1.5, 9], wavelet, axis=0, precision=10)[0], 1e-10)
    assert_close(ptwt.cwt(x[:, 0], 3, "cgau2")[0], pywt.cwt(x[:, 0].numpy(), 3, "cgau2")[0], 1e-10)


def test_dtypes_and_gradients():
    x = torch.randn(20, dtype=torch.float64, requires_grad=True)
    single = ptwt.cwt(x.float(), np.arange(1, 9), "gaus1")[0]
    assert single.dtype == torch.float32
    assert_close(single, ptwt.cwt(x, np.arange(1, 9), "gaus1")[0], 1e-5)
    assert_close(ptwt.cwt(torch.arange(8), 2, "mexh")[0][0, [0, 7]], [-2.387425, 6.178834], 1e-6)
    assert torch.autograd.gradcheck(lambda x: ptwt.cwt(x, [2, 5], "cgau1")[0], x, fast_mode=True)


@pytest.mark.parametrize(
    ("scales", "name", "message"),
    [([0, 1], "morl", "positive"), (0.01, "morl", "too small"), (2, "db4", "discrete wavelet")],
)
def test_mistakes_are_named(scales, name, message):
    with pytest.raises(ValueError, match=message):
        ptwt.cwt(torch.zeros(8), scales, name)
