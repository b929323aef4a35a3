"""Designed prototypes, measured from the banks' taps, and the pseudo-QMF."""

import numpy as np
import pytest
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband.design.cosine.pseudo_qmf import best_cutoff


def attenuation(bank):
    """Demodulate the filters, whose cosines' squares add up to 1 at every tap."""
    taps = bank.synthesis_filters().taps.detach().numpy()
    bands, count = taps.shape
    k, n = np.ogrid[:bands, :count]
    cosines = np.cos(np.pi * (k + 0.5) * (n - (count - 1 + bands) / 2) / bands)
    gains = np.fft.rfft((taps * cosines).sum(0), 100 * count)
    assert gains[0].real > 0
    return 20 * np.log10(abs(gains[0]) / abs(gains[50 * count // bands :]).max())


def snr(bank):
    x = torch.randn(2**14, dtype=torch.float64)
    return 20 * np.log10((x.norm() / (bank.inverse(bank(x), x.shape) - x).norm()).item())


@pytest.mark.parametrize(
    ("bands", "overlap", "least"), [(4, 8, 74.0), (8, 1, 18.0), (300, 2, 25.0)]
)
def test_fit_needs_no_hints(bands, overlap, least):
    bank = tsb.CosineBank(bands, overlap)
    report = tsb.design.fit(bank, starts=1)
    assert attenuation(bank) > least and snr(bank) > 280
    assert -10 * np.log10(report.loss) == pytest.approx(attenuation(bank), abs=0.02)
    assert report.initial_loss > report.loss == min(report.start_losses)


def test_a_zero_stops_dc_from_leaking_and_a_second_fit_loses_nothing():
    bank, calls = tsb.CosineBank(4, 4), []
    first = tsb.design.fit(bank, zeros=1, starts=2, progress=lambda *args: calls.append(args))
    assert_close(bank.analysis_filters().taps.sum(1), [2, 0, 0, 0])
    assert [call[:2] for call in calls] == [(1, 2), (2, 2)] and first.zero_error < 1e-12
    assert tsb.design.fit(bank, starts=1).loss <= first.loss


def test_fit_reaches_a_bank_inside_a_transform():
    bank = tsb.CosineBank(4, 4, regular=True)
    tsb.design.fit(tsb.Pyramid(bank, levels=2, ndim=2), starts=1)
    assert attenuation(bank) > 40


def test_another_loss_starts_from_a_design_too():
    bank = tsb.CosineBank(2, 6)
    report = tsb.design.fit(bank, tsb.losses.Stopband(edge=0.75), starts=2)
    assert report.start_losses[1] < 1e-6 and attenuation(bank) > 45


@pytest.mark.parametrize(
    ("bands", "taps", "least"), [(4, 64, 73), (4, 88, 93), (16, 384, 98), (16, 512, 110)]
)
def test_shipped(bands, taps, least):
    bank = tsb.load(f"cosine-{bands}x{taps}")
    assert bank.analysis_filters().taps.shape == (bands, taps)
    assert attenuation(bank) >= least and snr(bank) > 280
    assert tsb.metrics.prototype_attenuation(bank) == pytest.approx(attenuation(bank), abs=0.02)


@pytest.mark.parametrize(("bands", "taps", "cutoff"), [(4, 63, 0.142004), (8, 127, 0.070867)])
def test_the_search_finds_the_cutoff(bands, taps, cutoff):
    bank = tsb.design.pseudo_qmf(bands, taps)
    assert best_cutoff(bands, taps, 9.0) == pytest.approx(cutoff, abs=1e-6)
    assert 63.5 < snr(bank) < 65 and not bank.perfect_reconstruction


def test_a_given_cutoff_is_kept_and_an_even_length_works():
    assert snr(tsb.design.pseudo_qmf(cutoff=0.141)) == pytest.approx(37, abs=1)
    assert snr(tsb.design.pseudo_qmf(taps=64)) > 55
    with pytest.raises(ValueError, match="cutoff must be above 0 and below 1"):
        tsb.design.pseudo_qmf(cutoff=1.42)
