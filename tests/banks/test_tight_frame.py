"""Tight frames, and what must count their bands in place of their lattice's cosets."""

import math

import numpy as np
import pytest
import torch
from oracles import assert_close, fitting_size, periodic_filter, randomize

import torchsubband as tsb
from torchsubband import losses, metrics

LATTICES = [1, 2, 3, (1, 1), (2, 3), "quincunx", "hexagonal", "bcc", [[2, 1], [-1, 2]]]


def frame(lattice=2, bands=3, **options):
    return randomize(tsb.TightFrame(lattice, bands, **options)).double()


@pytest.mark.parametrize("linear_phase", [False, True])
@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_any_parameters_are_tight(lattice, linear_phase):
    cosets = tsb.Lattice(lattice).bands
    least = cosets + 1 + (linear_phase and not cosets % 2)
    for bands, regular, stages in [(least, True, 3), (least + 4, False, 2), (least + 2, True, 0)]:
        bank = frame(lattice, bands, stages=stages, regular=regular, linear_phase=linear_phase)
        bank._restart(torch.Generator().manual_seed(bands))
        filters = bank.analysis_filters()
        x = torch.randn(fitting_size(bank.lattice.rows), dtype=torch.float64)
        y = bank(x)
        assert len(y) == bank.bands == filters.bands == bands
        assert_close(y.norm(), x.norm())
        assert_close(bank.inverse(y), x)
        taps = filters.taps.flatten(1)
        if regular:
            assert_close(taps.sum(1), [math.sqrt(cosets)] + [0.0] * (bands - 1))
        if linear_phase:
            signs = torch.tensor([1.0, -1.0]).repeat_interleave(bands // 2)
            assert_close(taps.flip(1), signs[:, None] * taps)


@pytest.mark.parametrize("linear_phase", [False, True])
@pytest.mark.parametrize(("lattice", "bands"), [(1, 4), (2, 6), ((1, 1), 8), ("quincunx", 4)])
def test_a_new_frame_has_a_lowpass_and_no_empty_band(lattice, bands, linear_phase):
    bank = tsb.TightFrame(lattice, bands, linear_phase=linear_phase)
    assert bank.analysis_filters().taps.flatten(1).norm(dim=1).min() > 0.2
    assert metrics.stopband_energy(bank) < 0.4


@pytest.mark.parametrize("kind", ["Pyramid", "PacketTree", "FourierPyramid", "Undecimated"])
@pytest.mark.parametrize("lattice", [2, 1, "quincunx"])
def test_transforms_of_a_frame_are_tight(kind, lattice):
    options = {"normalize": True} if kind == "Undecimated" else {}
    transform = getattr(tsb, kind)(frame(lattice), 2, ndim=2, **options)
    x = torch.randn(8, 12, dtype=torch.float64)
    assert_close(transform(x).pack().norm(), x.norm())
    assert_close(transform.inverse(transform(x)), x)


def test_combined_banks_count_their_bands():
    fixed = tsb.FIRBank(2, frame().analysis_filters())
    banks = [
        (fixed, 3),
        (tsb.SeparableBank(fixed, None, "haar"), 6),
        (tsb.TreeBank(frame(), "haar"), 6),
        (randomize(tsb.RotatedBank(frame(), ndim=2)), 9),
        (tsb.OrthogonalReflection(frame(bands=4, linear_phase=True)), 4),
        (tsb.load("db2", ndim=2), 4),
    ]
    for bank, bands in banks:
        x = torch.randn((8,) * bank.lattice.ndim, dtype=torch.float64)
        assert bank.bands == len(bank(x)) == bands
        assert_close(bank.inverse(bank(x)), x)


def test_parallel_forms_have_a_channel_for_each_band():
    pyramid = tsb.FourierPyramid(frame(), 2)
    assert [lattice.bands for lattice in pyramid.lattices()] == [4, 4, 4, 2, 2]
    oriented, x = tsb.OrientedBank(frame(), 1), torch.randn(8, 8, dtype=torch.float64)
    assert len(oriented(x)) == 9 + 4
    assert_close(oriented.inverse(oriented(x)), x)


def test_layers_take_a_frame():
    bank, x = frame((1, 1), 5), torch.randn(2, 3, 7, 8, dtype=torch.float64)
    y = tsb.nn.SubbandDown(bank)(x)
    assert y.shape == (2, 15, 7, 8)
    assert_close(tsb.nn.SubbandUp(bank)(y), x)
    assert_close(tsb.nn.SubbandPool(frame(), ndim=2)(torch.ones(1, 4, 4)).mean(), 1, 1e-6)
    assert tsb.nn.SubbandConv(bank, 3, 2, levels=2)(x).shape == (2, 2, 7, 8)
    assert tsb.nn.SubbandShrink(bank, levels=2)(x).shape == x.shape
    assert tsb.nn.SubbandLoss(bank, levels=2)(x, -x) > 0


@pytest.mark.parametrize("bank", [frame(), frame("quincunx"), tsb.load("bior2.2")], ids="abc")
def test_aliasing_is_the_variation_of_each_bands_impulse_responses(bank):
    size = (24,) * bank.lattice.ndim
    responses = []
    for site in bank.lattice.cosets.tolist():
        x = torch.zeros(size, dtype=torch.float64)
        x[tuple(site)] = 1
        alone = torch.eye(bank.bands).view(bank.bands, -1, *[1] * len(size)) * bank(x)
        responses.append(bank.inverse(alone).roll([-n for n in site], list(range(-len(size), 0))))
    mean = sum(responses) / len(responses)
    expected = (torch.stack(responses) - mean).square().sum() / len(responses) / mean.square().sum()
    assert_close(losses.Aliasing()(bank), expected)
    assert metrics.aliasing(bank) == pytest.approx(expected.item())


def test_known_aliasing():
    assert metrics.aliasing("db2") == pytest.approx(23 / 105)
    assert metrics.aliasing(frame(1)) == 0


def test_fit_lowers_the_aliasing():
    bank = tsb.TightFrame(2, bands=3, stages=2)
    assert tsb.design.fit(bank, losses.Aliasing(), starts=6).loss < 0.09785


def test_every_loss_serves_an_undecimated_frame():
    bank = tsb.TightFrame(1, bands=3, stages=2)
    loss = losses.Stopband(centers=[[0], [0.5], [1]]) + losses.Balance() + losses.Aliasing()
    loss = loss + losses.Regularity() + 0.01 * losses.CodingGain()
    report = tsb.design.fit(bank, loss, starts=2)
    assert report.loss < report.initial_loss
    response = abs(np.fft.fft(periodic_filter(np.eye(4)[0], bank.analysis_filters())))
    assert response[:, :3].argmax(axis=1).tolist() == [0, 1, 2]


@pytest.mark.parametrize("levels", [1, 3])
def test_an_idle_or_doubled_band_adds_no_coding_gain(levels):
    filters = tsb.load("db3").analysis_filters()
    mix = torch.tensor([[1, 0], [0, 0.6], [0, 0.8], [0, 0]], dtype=torch.float64)
    wider = tsb.FIRBank(2, tsb.Filters(mix @ filters.taps, filters.origin))
    expected = metrics.coding_gain("db3", levels=levels)
    assert metrics.coding_gain(wider, levels=levels) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tsb.TightFrame(2, 2), "must exceed the 2 cosets"),
        (lambda: tsb.TightFrame(2, 3, linear_phase=True), "even number of bands"),
        (lambda: tsb.TightFrame(2, 3, delays=3), "delays must be"),
        (lambda: tsb.TightFrame(2, 3, stage_signs=1), "needs linear_phase"),
        (lambda: tsb.TightFrame(2, 10**6), "over the limit"),
        (lambda: tsb.to_pywt(frame()), "two bands"),
        (lambda: tsb.nn.SubbandDown(frame()).log_det(torch.zeros(1, 4)), "critical sampling"),
        (lambda: tsb.PacketTree(frame(), 2)(torch.zeros(8)).stack("frequency"), "critical"),
        (lambda: tsb.PacketTree(frame(), 2)(torch.zeros(8)).to_pywt(), "critical"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_codec_refuses_a_frame():
    with pytest.raises(ValueError, match="critically sampled"):
        tsb.apps.codec.encode(torch.zeros(1, 8, 8, dtype=torch.uint8), bank="ron-shen", bpp=1)
