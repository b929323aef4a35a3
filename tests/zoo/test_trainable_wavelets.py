import pytest
import pywt
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband.engine.geometry.borders import MODES

BIORTHOGONAL = pywt.wavelist("bior") + pywt.wavelist("rbio")


@pytest.mark.parametrize("name", BIORTHOGONAL)
def test_a_trainable_wavelet_equals_the_frozen_one_in_every_mode(name):
    frozen, bank = tsb.load(name), tsb.load(name, trainable=True)
    assert all(p.dtype == torch.float64 and p.requires_grad for p in bank.parameters())
    for mode, length in [(mode, 13) for mode in MODES] + [("mirror", 1), ("mirror", 6)]:
        x = torch.randn(length, dtype=torch.float64)
        y = frozen(x, mode=mode)
        assert_close(bank(x, mode=mode), y, 1e-10)
        assert_close(bank.inverse(y, x.shape, mode=mode), x, 1e-10)


@pytest.mark.parametrize("name", BIORTHOGONAL)
def test_it_can_learn_and_keeps_dc_out_of_the_highpass(name):
    bank = tsb.load(name, trainable=True)
    before = bank.analysis_filters().taps
    before.pow(4).sum().backward()
    torch.optim.Adam(bank.parameters(), lr=0.01).step()
    after = bank.analysis_filters().taps
    assert (after - before).abs().max() > 1e-3
    assert_close(after.sum(1), [2**0.5, 0.0], 1e-7)


@pytest.mark.parametrize("size", [7, 8])
def test_trainable_haar_mirrors(size):
    x, banks = torch.rand(size).double(), [tsb.load("haar", trainable=t) for t in (True, False)]
    assert torch.allclose(*(bank(x, mode="mirror") for bank in banks))
