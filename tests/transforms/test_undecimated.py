import numpy as np
import pytest
import pywt
import torch
from oracles import LATTICES, assert_close, periodic_filter, randomize

import torchsubband as tsb


def random_bank(lattice, seed=0):
    return randomize(tsb.OrthogonalBank(lattice, 2), seed=seed)


@pytest.mark.parametrize(
    ("name", "normalize"), [("haar", False), ("db3", False), ("db3", True), ("bior2.4", False)]
)
@pytest.mark.parametrize("size", [(24,), (8, 16), (8, 8, 8)], ids=str)
def test_equals_pywavelets(name, normalize, size):
    x = torch.randn(size, dtype=torch.float64)
    transform = tsb.Undecimated(name, 3, ndim=len(size), normalize=normalize)
    expected = pywt.swtn(x.numpy(), name, 3, trim_approx=True, norm=normalize)
    assert_close(transform(x).pack(), tsb.Subbands.from_pywt(expected).pack(), 1e-11)
    assert transform(x).to_pywt()[1].keys() == expected[1].keys()
    # The inverses must also agree on coefficients that no signal gives.
    noise = transform(x).map(torch.randn_like).to_pywt()
    found = transform.inverse(tsb.Subbands.from_pywt(noise, "periodization"))
    assert_close(found, pywt.iswtn(noise, name, norm=normalize), 1e-11)


@pytest.mark.parametrize(
    "make",
    [
        *[lambda lattice=lattice: [random_bank(lattice)] * 3 for lattice in LATTICES],
        lambda: [random_bank("quincunx"), tsb.SeparableBank("db2", random_bank(3))] * 2,
        lambda: [tsb.SeparableBank(None, random_bank("quincunx"))] * 2,
    ],
)
def test_equals_the_definition_at_any_size(make):
    banks = make()
    transform = tsb.Undecimated(banks)
    x = torch.randn((11, 7, 5)[: transform.ndim], dtype=torch.float64)
    c, low, basis = transform(x), x.numpy(), np.eye(x.ndim, dtype=int)
    for bank, detail in zip(banks, c.details, strict=True):
        y = periodic_filter(low, bank.analysis_filters(), basis)
        assert_close(detail, y[1:], 1e-11)
        low, basis = y[0], basis @ bank.lattice.matrix.numpy()
    assert_close(c.low, low, 1e-11)
    assert_close(transform.inverse(c), x)
    assert_close(transform(x.roll(1, -1)).details[-1], c.details[-1].roll(1, -1))


@pytest.mark.parametrize("mode", [m for m in pywt.Modes.modes if m != "periodization"])
def test_expanding_modes_convolve_the_padded_signal(mode):
    x = torch.randn(9, dtype=torch.float64)
    c, low, wavelet = (
        tsb.Undecimated("db2", 2, mode=mode, ndim=1)(x),
        x.numpy(),
        pywt.Wavelet("db2"),
    )
    for detail, step in zip(c.details, (1, 2), strict=True):
        spread = np.zeros((2, 3 * step + 1))
        spread[:, ::step] = wavelet.dec_lo, wavelet.dec_hi
        low, high = (np.convolve(pywt.pad(low, 3 * step, mode), h, "valid") for h in spread)
        assert_close(detail[0], high)
    assert_close(c.low, low)


@pytest.mark.parametrize("mode", pywt.Modes.modes)
@pytest.mark.parametrize("size", [(1, 1), (6, 5)], ids=str)
def test_inverse_and_adjoint(mode, size):
    banks = [random_bank("quincunx"), tsb.load("bior2.2", 2)]
    transform = tsb.Undecimated(banks, mode=mode, dim=(2, 0), normalize=True)
    x = torch.randn(size[0], 2, size[1], dtype=torch.float64)
    c = transform(x)
    assert_close(transform.inverse(c), x, 1e-10)
    other = c.map(torch.randn_like)
    assert_close((c.pack() * other.pack()).sum(), (x * transform.adjoint(other)).sum(), 1e-9)


def test_normalized_orthogonal_banks_keep_the_energy_at_any_depth():
    x = torch.randn(5, 7, dtype=torch.float64)
    c = tsb.Undecimated(random_bank((3, 3)), 64, normalize=True)(x)
    assert_close(c.pack().norm(), x.norm())


def haar(**options):
    return tsb.Undecimated("haar", **{"levels": 2, "ndim": 1} | options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: haar(mode="mirror"), ValueError, 'use "symmetric"'),
        (lambda: haar(normalize="no"), ValueError, "normalize must be True or False"),
        (lambda: haar(levels=60, mode="zero")(torch.zeros(4)), ValueError, "fewer"),
        (lambda: haar().inverse(torch.zeros(4)), TypeError, "expected Subbands"),
        (lambda: haar(mode="zero").inverse(haar()(torch.zeros(8))), ValueError, "mode="),
        (
            lambda: haar().inverse(tsb.Pyramid("haar", 2, ndim=1)(torch.zeros(8))),
            ValueError,
            r"details\[0\] must have size",
        ),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
