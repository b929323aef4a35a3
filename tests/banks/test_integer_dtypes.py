"""A bank that rounds is exact in the caller's dtype, or says that it cannot be."""

import pytest
import torch

import torchsubband as tsb

BANK = tsb.LiftingBank(2, steps=2, size=2, integer=True)
MODULES = [BANK, tsb.Pyramid(BANK, 2, ndim=2), tsb.PacketTree(BANK, 2)]


def signs():
    return torch.randint(2, (8, 8), generator=torch.Generator().manual_seed(0)) * 2 - 1


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_refused(module, dtype):
    with pytest.raises(TypeError, match=f"exact in {dtype}"):
        module(signs().to(dtype))


def test_the_inverse_refuses_it_too():
    with pytest.raises(TypeError, match="exact in"):
        BANK.inverse(BANK(signs()).half())


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_single_precision_is_exact_or_refused(module, dtype):
    x = (signs() * (2**20 - 1)).to(dtype)
    assert torch.equal(module.inverse(module(x)), x)
    large = signs() * (2**24 - 1)
    with pytest.raises(ValueError, match=r"below 2\*\*24"):
        module(large.to(dtype))
    assert torch.equal(module.inverse(module(large)), large)


def test_it_is_no_wavelet_of_pywavelets():
    with pytest.raises(ValueError, match="cannot round"):
        tsb.to_pywt(BANK)
