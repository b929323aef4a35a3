import numpy as np
import pytest
import pywt
import torch

import torchsubband as tsb
from torchsubband.zoo.export import to_pywt


@pytest.mark.parametrize("name", ["haar", "db4", "bior2.4", "rbio3.1"])
def test_wavelets_come_back_as_they_were(name):
    wavelet, original = to_pywt(tsb.load(name, ndim=2)), pywt.Wavelet(name)
    assert wavelet.filter_bank == original.filter_bank
    assert wavelet.orthogonal == original.orthogonal


@pytest.mark.parametrize("family", [tsb.OrthogonalBank, tsb.LiftingBank, tsb.LinearPhaseBank])
def test_pywt_computes_the_same(family):
    bank, x = family(2), torch.randn(32, dtype=torch.float64)
    for parameter in bank.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    bands = pywt.dwt(x.numpy(), to_pywt(bank), mode="periodization")
    np.testing.assert_allclose(bands, bank(x).detach(), atol=1e-12)
    np.testing.assert_allclose(pywt.idwt(*bands, to_pywt(bank), "periodization"), x, atol=1e-12)


def test_other_lattices_are_refused():
    with pytest.raises(ValueError, match="two bands"):
        to_pywt(tsb.OrthogonalBank("quincunx"))
