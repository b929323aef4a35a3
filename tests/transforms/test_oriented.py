import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, randomize

import torchsubband as tsb

SIZE = 256


def axis_channels(x, axis):
    """Return PyWavelets' undecimated channels along one axis, from low to high frequency."""
    return pywt.swt(x, "db3", 4, axis=axis, trim_approx=True)


@pytest.mark.parametrize("decimate", [False, True])
def test_equals_masked_channels_of_pywavelets(decimate):
    x = torch.randn(32, 48, dtype=torch.float64)
    c = tsb.OrientedBank("db3", 4, decimate=decimate)(x)
    signs = [np.r_[0, [1] * (n // 2 - 1), 0, [-1] * (n // 2 - 1)] for n in x.shape]
    mask, steps = (1 + np.outer(*signs)) / 2, [16, 16, 8, 4, 2] if decimate else [1] * 5
    assert len(c) == 41
    for i, rows in enumerate(axis_channels(x.numpy(), 0)):
        for k, band in enumerate(axis_channels(rows, 1)):
            for turn, weight in enumerate([mask, 1 - mask] if i and k else [1]):
                expected = np.fft.ifft2(np.fft.fft2(band) * weight)
                assert abs(expected.imag).max() < 1.5e-14
                assert_close(c[i, k, turn], expected.real[:: steps[i], :: steps[k]], 1e-13)


@pytest.mark.parametrize("decimate", [False, True])
def test_the_inverse_is_exact(decimate):
    x = torch.randn(SIZE, SIZE, dtype=torch.float64)
    bank = tsb.OrientedBank("db3", 4, decimate=decimate)
    assert_close(bank.inverse(bank(x)), x, 1e-14)


def test_the_decimated_form_is_neither_critically_sampled_nor_tight():
    x = torch.randn(SIZE, SIZE, dtype=torch.float64)
    bank = tsb.OrientedBank("db3", 4)
    c = bank(x)
    assert c.pack().numel() / x.numel() == 1 + (1 - 2**-4) ** 2
    assert (bank.adjoint(c) - x).norm() / x.norm() == pytest.approx(0.13, abs=0.01)


def selectivity(channel, frequency, *, decimate=False, window=False):
    """Return the energy of the matching half over the other, in dB, for both diagonals."""
    n = torch.arange(SIZE, dtype=torch.float64)
    phases = torch.stack([n[:, None] + n, n[:, None] - n])
    x = torch.cos(2 * torch.pi * frequency * phases / SIZE + 0.3)
    if window:
        hann = torch.hann_window(SIZE, periodic=False, dtype=torch.float64)
        x = x * torch.outer(hann, hann)
    # Decimated figures depend on the sampling phase, and these are for causal filters.
    causal = tsb.FIRBank(2, tsb.Filters(pywt.Wavelet("db3").filter_bank[:2], origin=0))
    c = tsb.OrientedBank(causal, 4, decimate=decimate)(x)
    same, opposite = (c[channel, channel, turn].square().sum((1, 2)) for turn in (0, 1))
    return (10 * (same / opposite).log10() * torch.tensor([1, -1])).tolist()


@pytest.mark.parametrize(
    ("channel", "frequency", "between", "decimated", "windowed"),
    [
        (1, 12, 24.2, [24.0, 24.3], 81),
        (2, 24, 26.9, [26.1, 26.3], 97),
        (3, 48, 28.3, [28.6, 28.7], 117),
        (4, 96, 22.9, [22.9, 22.9], 92),
    ],
)
def test_selectivity(channel, frequency, between, decimated, windowed):
    assert min(selectivity(channel, frequency)) > 280
    off_bin = channel, frequency + 0.5
    assert selectivity(*off_bin) == pytest.approx([between] * 2, abs=0.05)
    assert selectivity(*off_bin, decimate=True) == pytest.approx(decimated, abs=0.06)
    assert selectivity(*off_bin, window=True) == pytest.approx([windowed] * 2, abs=0.5)


def test_the_cut_comes_before_the_decimation():
    # Decimation mirrors bin 70 of channel 3, so a later cut would pick the other half.
    n = torch.arange(SIZE, dtype=torch.float64)
    c = tsb.OrientedBank("db3", 4)(torch.cos(2 * torch.pi * (70 * n[:, None] + 48 * n) / SIZE))
    assert c[3, 3, 1].norm() < 1e-12 * c[3, 3, 0].norm()


@pytest.mark.parametrize(("turn", "signs"), [*enumerate([(1, 1), (1, -1), (-1, 1), (-1, -1)])])
def test_a_volume_has_four_diagonal_orientations(turn, signs):
    n = torch.arange(8, dtype=torch.float64) * 3 * torch.pi / 4
    x = torch.cos(n[:, None, None] + signs[0] * n[:, None] + signs[1] * n)
    c = tsb.OrientedBank("db2", 1, ndim=3)(x)
    assert [bool(c[1, 1, 1, k].norm() > 1e-9) for k in range(4)] == [k == turn for k in range(4)]


@pytest.mark.parametrize("lattice", ["quincunx", "hexagonal", "fco"])
def test_the_orientations_of_a_non_separable_bank_add_up_to_its_pyramid(lattice):
    bank = randomize(tsb.OrthogonalBank(lattice, 3))
    x = torch.randn((9, 7, 5)[: bank.lattice.ndim], dtype=torch.float64)
    stacks = tsb.OrientedBank(bank, 2)(x).stacks
    assert_close(torch.cat([s.sum(0).flatten() for s in stacks]), tsb.Pyramid(bank, 2)(x).pack())


@pytest.mark.parametrize("mode", [m for m in pywt.Modes.modes if m != "periodization"])
def test_expanding_modes_pad_by_the_reach_of_the_filters(mode):
    x = torch.randn(7, 10, dtype=torch.float64)
    bank, circular = (
        tsb.OrientedBank("db2", 2, decimate=False, mode=m) for m in (mode, "periodization")
    )
    assert_close(bank(x).pack(), circular(torch.tensor(pywt.pad(x.numpy(), 9, mode))).pack(), 1e-10)
    assert_close(bank.inverse(bank(x)), x, 1e-11)


def test_heavy_padding_gives_a_warning():
    with pytest.warns(UserWarning, match=r"\(65, 65\) to \(128, 128\)"):
        tsb.OrientedBank("haar", 6)(torch.zeros(65, 65))


def haar(**options):
    return tsb.OrientedBank("haar", **{"levels": 2} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: haar(ndim=1), "at least 2 axes"),
        (lambda: haar(mode="mirror"), 'use "symmetric"'),
        (lambda: haar(levels=30)(torch.zeros(8, 8)), "fewer"),
        (lambda: haar(decimate=False).inverse(haar()(torch.zeros(8, 8))), "must have size"),
        (lambda: tsb.OrientedBank(["haar", tsb.OrthogonalBank("quincunx")]), "same way"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
