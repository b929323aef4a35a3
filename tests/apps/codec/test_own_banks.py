import pytest
import torch
from codec_fixtures import picture

import torchsubband as tsb
from torchsubband.apps.codec import api, container, decode, describe, encode, identity
from torchsubband.banks.parts import moments


class Unregistered(tsb.OrthogonalBank):
    pass


def trained(family=tsb.OrthogonalBank, seed=0):
    bank = tsb.RotatedBank(family(8, stages=1), ndim=2)
    bank.skew.data.normal_(0, 0.02, generator=torch.Generator().manual_seed(seed))
    return bank


def test_a_costly_bank_is_named_and_can_be_rounded():
    image, bank = picture(1, (64, 64)), trained()
    with pytest.warns(UserWarning, match=r"the bank takes [\d,]+ of .* bit a pixel.*compact"):
        whole = describe(encode(image, psnr=36, bank=bank))
    with pytest.raises(ValueError, match=r"embedded bank \([\d,]+ bytes\).*digest"):
        encode(image, 1, bank)
    data = encode(image, psnr=36, bank=bank, store_bank="compact")
    compact = describe(data)
    assert (whole.stored, compact.stored) == ("whole", "compact")
    assert compact.bank_bytes < whole.bank_bytes / 3
    assert compact.size - compact.bank_bytes < 1.03 * (whole.size - whole.bank_bytes)
    assert 36 <= api.measure_psnr(image, decode(data)) < 36.2


def test_plain_taps_are_not_rounded():
    bank = Unregistered(2, stages=2)
    assert identity.identify(bank, (9, 9), "compact") == identity.identify(bank, (9, 9))


def test_a_bank_by_digest(tmp_path):
    image, bank = picture(1, (32, 32)), tsb.Pyramid(trained(), 1)
    data = encode(image, psnr=36, bank=bank, store_bank="digest")
    assert describe(data).bank_bytes < 32
    tsb.save(bank, tmp_path / "mine.safetensors")
    for given in (bank, tmp_path / "mine.safetensors"):
        assert api.measure_psnr(image, decode(data, bank=given)) >= 36
    with pytest.raises(ValueError, match="only a digest"):
        decode(data)
    for other in (trained(seed=1), "haar"):
        with pytest.raises(ValueError, match="another bank"):
            decode(data, bank=other)


def test_a_digest_ignores_the_last_bits():
    image, bank = picture(1, (32, 32)), Unregistered(2, stages=2).double()
    data = encode(image, psnr=36, bank=bank, store_bank="digest")
    bank.angles.data += 1e-14
    assert api.measure_psnr(image, decode(data, bank=bank)) >= 36


@pytest.mark.parametrize("lattice", [2, "quincunx"])
def test_an_integer_bank_needs_no_float_arithmetic(lattice, monkeypatch):
    image, bank = picture(1, (23, 30)), tsb.LiftingBank(lattice, integer=True)
    bank.taps.data += 0.01 * torch.randn_like(bank.taps)
    data = encode(image, lossless=True, bank=bank, store_bank="digest")
    stored = identity.resolve(container.parse(data, preview=False, max_pixels=999).header.bank)
    ladder = next(part for part in stored.modules() if isinstance(part, tsb.LiftingBank))
    assert torch.equal(ladder.analysis_filters().taps, bank.analysis_filters().taps)
    assert torch.equal(ladder.taps * 2**16, (ladder.taps * 2**16).round())
    assert bank.zeros == (2, 2)
    # Far worse than any BLAS: solving for vanishing moments is now wrong in the third digit.
    divide = moments._divide
    monkeypatch.setattr(moments, "_divide", lambda *arguments: divide(*arguments) + 1e-3)
    identity.resolve.cache_clear()
    identity._build.cache_clear()
    assert torch.equal(decode(data), image)
