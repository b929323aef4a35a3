"""Reference values are from Simoncelli's thesis, recomputed where it is misprinted."""

import math

import numpy as np
import pytest
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband import design

# Half filters, outermost tap first.
TAPS = {
    5: [-0.0761025, 0.3535534, 0.8593118],
    7: [-0.0074265, -0.0732233, 0.3609799, 0.8535534],
    9: [0.0282204, -0.0603941, -0.0738819, 0.4139475, 0.7984298],
    11: [0.0005612, 0.0244078, -0.0558173, -0.0732233, 0.4088095, 0.8047379],
    13: [-0.0145152, 0.0211069, 0.0406707, -0.0990339, -0.0587709, 0.4314804, 0.7723375],
    "8A": [0.0042330, -0.0545462, 0.0545462, 0.7028738],
    "8B": [0.0138932, -0.0981376, 0.0981376, 0.6932135],
    "12A": [-0.0024175, 0.0165117, 0.0019685, -0.1117252, 0.1141427, 0.6886266],
    "12B": [-0.0056647, 0.0266007, -0.0048733, -0.1185671, 0.1242317, 0.6853794],
}
# E_aliasing, E_orth, and the coding gains with periodic and with reflected borders.
FIGURES = {
    5: (0.6172, 8.191e-3, 7.946, 8.072),
    "7-printed": (0.5949, 7.948e-5, 8.147, 8.267),
    "8A": (0.5949, 6.531e-4, 8.190, 8.239),
    "8B": (0.5192, 3.856e-3, 8.823, 8.970),
    "8J": (0.5192, 2.929e-3, 8.664, 8.803),
    9: (0.4785, 1.347e-3, 8.909, 9.027),
    11: (0.4858, 7.539e-4, 8.892, 9.008),
    "12A": (0.4785, 8.633e-4, 8.970, 9.128),
    "12B": (0.4548, 1.591e-3, 9.048, 9.213),
    13: (0.4043, 1.586e-3, 9.145, 9.263),
}


def lowpass(bank):
    return np.trim_zeros(bank.analysis_filters().taps[0].numpy())


def round_trip_error(bank, size):
    identity = torch.eye(size, dtype=torch.float64)
    return torch.linalg.matrix_norm(bank.inverse(bank(identity)) - identity, 2).item()


def gain_ratio(basis):
    """Return the arithmetic over the geometric mean of the columns' variances under AR(1)."""
    n = np.arange(len(basis))
    variances = np.einsum("ik,ik->k", basis, 0.95 ** abs(n - n[:, None]) @ basis)
    return variances.mean() / np.exp(np.log(variances).mean())


@pytest.mark.parametrize("name", TAPS)
def test_frequency_sampling_gives_the_tables(name):
    bank = design.qmf(name)
    h = lowpass(bank)
    assert_close(h[: len(TAPS[name])], TAPS[name], 1.5e-7)
    assert np.array_equal(h, h[::-1]) and not bank.perfect_reconstruction


@pytest.mark.parametrize("length", range(5, 21))
def test_any_length_is_exact_at_its_own_period(length):
    bank = design.qmf(length)
    assert len(lowpass(bank)) == length and lowpass(bank).sum() == pytest.approx(math.sqrt(2))
    assert round_trip_error(bank, length + length % 2) < 1e-13
    assert 1e-5 < round_trip_error(bank, 64) < 0.03
    x = torch.randn(37, dtype=torch.float64)
    assert_close(bank.inverse(bank(x, mode="mirror"), x.shape, mode="mirror"), x, 0.05)


@pytest.mark.parametrize(
    ("length", "transition"),
    [(5, 1.288967737), (9, 1.288967737), (13, 1.288967737), (7, 1.374558774), (11, 1.374558774)],
)
def test_the_transition_of_odd_lengths(length, transition):
    omega = 2 * ((length - 1) // 4) / (length + 1)
    amplitude = design.qmf(length).analysis_filters().response(omega)[0].real.item()
    assert amplitude == pytest.approx(transition, abs=1e-9)


def test_the_closed_form_of_five_taps():
    a, b = (2 * math.sqrt(2) - math.sqrt(14)) / 12, math.sqrt(2) / 4
    assert_close(lowpass(design.qmf(5)), np.array([a, b, 2 * b - 2 * a, b, a]), 1e-15)


def test_an_even_length_takes_a_transition_or_matches_its_neighbour():
    assert_close(lowpass(design.qmf(8, transition=1.4054427))[:4], TAPS["8B"], 1.5e-7)
    errors = [design.aliasing_error(design.qmf(length)) for length in (11, 12)]
    assert errors[0] == pytest.approx(errors[1], abs=1e-12)


def test_the_printed_seven_taps_are_a_design_for_period_ten():
    printed = design.qmf("7-printed")
    assert abs(lowpass(printed) - lowpass(design.qmf(7))).max() == pytest.approx(7e-5, abs=5e-6)
    assert round_trip_error(printed, 10) < 1e-6 < 1e-4 < round_trip_error(printed, 8)


@pytest.mark.parametrize(
    ("name", "theirs", "low", "high"),
    [
        (5, "qmf5", 0, 6e-7),
        ("8J", "qmf8", 0, 4e-5),
        ("12J", "qmf12", 0, 4e-5),
        (9, "qmf9", 0.95e-3, 1.05e-3),
        (13, "qmf13", 1.55e-3, 1.65e-3),
    ],
)
def test_the_distance_to_pyrtools(name, theirs, low, high):
    other = pytest.importorskip("pyrtools").named_filter(theirs).ravel()
    assert low <= abs(lowpass(design.qmf(name)) - other).max() <= high


@pytest.mark.parametrize("name", FIGURES)
def test_the_error_measures(name):
    bank, (aliasing, orthogonality, *_) = design.qmf(name), FIGURES[name]
    assert design.aliasing_error(bank) == pytest.approx(aliasing, abs=6e-5)
    assert design.orthogonality_error(bank) == pytest.approx(orthogonality, rel=4e-4)
    identity = torch.eye(64, dtype=torch.float64)
    rows = bank(identity)[:, 0]
    branch = rows @ rows.T
    change = (branch[:, 0] - branch[:, 1].roll(-1)).norm().item()
    assert design.aliasing_error(lowpass(bank)) == pytest.approx(change)
    off_centre = bank.inverse(bank(identity[0]))[1:].norm().item()
    assert math.sqrt(2) * design.orthogonality_error(bank) == pytest.approx(off_centre)


@pytest.mark.parametrize("name", FIGURES)
def test_the_coding_gains(name):
    bank = tsb.OrthogonalReflection(design.qmf(name))
    for mode, expected in zip(("periodization", "mirror"), FIGURES[name][2:], strict=True):
        basis = tsb.Pyramid(bank, 4, mode=mode)(torch.eye(256, dtype=torch.float64)).pack()
        assert gain_ratio(basis.numpy()) == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(("block", "expected"), [(16, 8.8216), (32, 9.4921)])
def test_the_coding_gains_of_the_block_transforms_beside_them(block, expected):
    basis = tsb.OrthogonalBank(block, stages=0)(torch.eye(256, dtype=torch.float64)).detach()
    assert gain_ratio(basis.flatten(1).numpy()) == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize(
    ("length", "error", "taps"),
    [
        (15, 1.7e-3, "8660267 3587182 -1485904 -615374 255155 105064 -45027 -15009"),
        (
            21,
            1.2e-4,
            "8660254 3587195 -1485865 -615466 254933 105600 -43733 -18133 7467 3200 -1067",
        ),
    ],
)
def test_the_inverse_filters_of_the_tent(length, error, taps):
    bank = design.tent_bank(length)
    assert_close(lowpass(bank)[length // 2 :], np.array(taps.split(), dtype=float) * 1e-7, 6e-8)
    assert_close(np.trim_zeros(bank.synthesis_filters().taps[0].numpy()) * 6**0.5, [1, 2, 1])
    assert round_trip_error(bank, 256) == pytest.approx(error, rel=0.03)


@pytest.mark.parametrize(
    ("error", "half"),
    [
        (3.3e-3, "86761963 35875590 -14865021 -6158052 2553208 1051268 -450547 -150183"),
        (
            2.4e-4,
            "86598770 35865968 -14856482 -6153892 2549003 1055859 -437275 -181309 74657 31996 "
            "-10665",
        ),
    ],
    ids=["15", "21"],
)
def test_the_printed_inverse_filters_are_near_ours_and_invert_less_well(error, half):
    taps = np.array(half.split(), dtype=float) * 1e-8
    h, ours = np.concatenate([taps[:0:-1], taps]), design.tent_bank(2 * len(taps) - 1)
    highpass = h * (-1.0) ** (np.arange(len(h)) - len(h) // 2)
    analysis = tsb.Filters([[0, *h], [*highpass, 0]], -len(taps))
    printed = tsb.FIRBank(2, analysis, ours.synthesis_filters(), approximate=True)
    assert_close(h, lowpass(ours), error / 2)
    assert round_trip_error(printed, 256) == pytest.approx(error, rel=0.03)


def test_long_inverse_filters_reach_the_closed_form():
    n = abs(np.arange(-40, 41))
    exact = math.sqrt(3) / 2 * (math.sqrt(2) - 1) ** n * (-1.0) ** (n // 2)
    assert_close(lowpass(design.tent_bank(81)), exact, 1e-14)


def test_three_bands():
    bank = design.three_band_qmf()
    taps = bank.analysis_filters().taps
    highpass = [6851773, -4982047, 1124357, 592132, -283450, 78274, 64464, -19617]
    assert_close(taps[2, 7:], np.array(highpass) * 1e-7, 6e-8)
    assert_close(taps[0], taps[1].flip(0))
    assert_close(taps.sum(1), np.sqrt([1.5, 1.5, 0]))
    assert round_trip_error(bank, 15) < 1e-14 and not bank.perfect_reconstruction


@pytest.mark.parametrize(("side", "leak"), [(0.5, 0.1740777), (0.6735, -0.0062448)])
def test_other_starts_of_three_bands_leak_dc(side, leak):
    assert_close(design.three_band_qmf(side).analysis_filters().taps[2].sum(), leak, 1e-7)


def test_the_three_starts_need_different_centres():
    low, high = [2, 3, 2], [-2, 3, -2]
    with pytest.raises(ValueError, match="singular"):
        design.orthogonalize(tsb.Filters([low, low, high], -1), 3, 15)
    on_top = tsb.Filters([[*low, 0], [0, *low], [*high, 0]], -1)
    assert_close(design.orthogonalize(on_top, 3, 15).taps[2].sum(), -0.18, 5e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.qmf(3), "at least 5"),
        (lambda: design.qmf("8C"), "unknown design"),
        (lambda: design.qmf(9, transition=1.3), "odd length"),
        (lambda: design.qmf("8A", transition=1.3), "fixes its transition"),
        (lambda: design.qmf(8, transition=1.5), "transition must be"),
        (lambda: design.tent_bank(16), "odd"),
        (lambda: design.three_band_qmf(period=16), "multiples of"),
        (lambda: design.aliasing_error(design.three_band_qmf()), "two-channel"),
        (lambda: design.orthogonality_error([[1, 1], [1, 1]]), "1-D"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
