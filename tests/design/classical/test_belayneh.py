import math

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband import design

ROTATING = [[1, 1], [-1, 1]]
# Five-stage filters of order 3: the axes, the angles, and the exponents on both quincunx matrices.
THIRD_ORDER = [
    (
        (0, 1, 0, 1, 0),
        "0.140096144612 2.896000211801 -2.869876349413 0.228124964025 "
        "1.227987993425 -2.407731127848",
        (1.204233, 0.761506),
    ),
    (
        (0, 1, 0, 1, 1),
        "1.676292623971 -0.311228421211 -0.188612846991 -0.188768289722 "
        "1.673881652633 -3.446962882079",
        (1.608207, 0.886083),
    ),
]


def lowpass(bank):
    return bank.analysis_filters().taps[0].detach()


def count(bank):
    return int((lowpass(bank).abs() > 1e-12).sum())


def extent(bank):
    """Return the dimension that the lowpass's taps span."""
    points = (lowpass(bank).abs() > 1e-4).nonzero().numpy()
    return np.linalg.matrix_rank(points - points[0])


@pytest.mark.parametrize("lattice", [2, "quincunx", ROTATING, "fco"], ids=str)
def test_the_cascade_is_the_product_of_its_factors(lattice):
    found, angles = tsb.Lattice(lattice), torch.randn(5).tolist()
    axes = [k % found.ndim for k in (1, 0, 0, 2)]
    omega = torch.rand(found.ndim, dtype=torch.float64).numpy()
    delays = np.exp(-1j * np.pi * omega @ found.matrix.numpy())
    product = np.eye(2)
    for t, delay in zip(angles, [*delays[axes], np.exp(-1j * np.pi * omega[0])], strict=True):
        product = product @ [[math.cos(t), -math.sin(t)], [math.sin(t), math.cos(t)]] * [1, delay]
    bank = design.rotation_cascade(lattice, angles, axes=axes)
    filters = bank.analysis_filters()
    # The bank centres its filters, and the product starts at the least sum of delays.
    start = found.matrix[:, axes].clamp(max=0).sum(1)
    assert_close(tsb.Filters(filters.taps, start).response(omega).flatten(), product.sum(axis=1))
    assert not bank.regular and bank.angles.requires_grad


@pytest.mark.parametrize(
    ("lattice", "solutions", "taps", "exponent"),
    [
        (2, [(15, -60), (75, -120)], 4, 1),
        ("quincunx", [(15, 60, -120), (75, -60, -60)], 8, 0.838879),
        ("quincunx", [(15, 0, -60), (75, 0, -120)], 4, 1),
        (ROTATING, [(15, 60, -120), (75, -60, -60)], 8, 0.588316),
        (ROTATING, [(15, 0, -60), (75, 0, -120)], 4, 0.324298),
        ("fco", [(15, 75, -15, -120), (75, -75, 15, -60)], 16, 0.669511),
        ("fco", [(15, 75, -75, -60), (75, -75, 75, -120)], 16, 0.612718),
        ("fco", [(15, -15, 15, -60), (75, 15, -15, -120)], 16, 0.413441),
        ("fco", [(15, -15, 75, -120), (75, 15, -75, -60)], 16, 0.402136),
    ],
    ids=str,
)
def test_the_second_order_solutions(lattice, solutions, taps, exponent, order_of):
    bank, reverse = (design.rotation_cascade(lattice, np.radians(t)) for t in solutions)
    assert bank.regular and count(bank) == taps and order_of(bank.analysis_filters()) == 2
    assert_close(lowpass(reverse).flatten(), lowpass(bank).flatten().flip(0))
    assert tsb.metrics.sobolev_exponent(bank) == pytest.approx(exponent, abs=1e-6)


def test_the_angles_of_db3():
    bank = design.rotation_cascade(2, [-0.105496297177, 0.499841268202, -1.179743134423])
    assert_close(lowpass(bank), np.array(pywt.Wavelet("db3").rec_lo), 1e-11)


def test_db2_rises_to_the_filter_of_kovacevic_and_vetterli_and_on_to_fco():
    plane, r = design.raise_dimension(pywt.Wavelet("db2").rec_lo, "quincunx"), math.sqrt(3)
    expected = [[0, -1 - r, 0], [3 + 3 * r, 3 + r, 3 - r], [3 + r, 3 - r, 3 - 3 * r], [0, r - 1, 0]]
    assert_close(8 * math.sqrt(2) * lowpass(plane), np.array(expected))
    smoothest = design.rotation_cascade("fco", np.radians([15, 75, -15, -120]))
    assert_close(lowpass(design.raise_dimension(plane, "fco")), lowpass(smoothest))
    reverse = design.raise_dimension("db2", "fco")
    assert_close(lowpass(reverse), lowpass(smoothest).flip(0, 1, 2))
    same_taps = tsb.FIRBank(ROTATING, plane.analysis_filters())
    assert tsb.metrics.sobolev_exponent(same_taps) == pytest.approx(0.611459, abs=1e-6)


@pytest.mark.parametrize(("axes", "angles", "exponents"), THIRD_ORDER, ids=["in turn", "smoother"])
def test_the_solver_finds_the_third_order_filters(axes, angles, exponents, order_of):
    for lattice, exponent in zip(("quincunx", ROTATING), exponents, strict=True):
        bank = design.rotation_cascade(lattice, np.array(angles.split(), dtype=float), axes=axes)
        assert order_of(bank.analysis_filters()) == 3 and count(bank) == 24
        assert tsb.metrics.sobolev_exponent(bank) == pytest.approx(exponent, abs=1e-6)
    found = design.raise_dimension("db3", "quincunx", axes=axes, candidates=12)
    assert tsb.metrics.sobolev_exponent(found) == pytest.approx(exponents[0], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "lattices", "order", "stages"),
    [
        ("haar", ["quincunx"], 1, 2),
        ("db2", ["fco"], 2, 3),
        ("db2", [[[1, 1, 1], [-1, -1, 1], [0, -1, 1]]], 2, 4),
        ("db3", [ROTATING], 3, 5),
        ("db3", ["quincunx", "fco"], 3, 9),
        ("db4", ["quincunx"], 4, 10),
    ],
    ids=str,
)
def test_raising_keeps_the_order_and_fills_every_axis(name, lattices, order, stages, order_of):
    bank = name
    for lattice in lattices:
        bank = design.raise_dimension(bank, lattice)
    alias = bank.lattice.alias_frequencies[1].numpy()
    assert order_of(bank.analysis_filters(), u=alias) == order
    assert bank.stages <= stages and extent(bank) == bank.lattice.ndim
    x = torch.randn((4,) * bank.lattice.ndim, dtype=torch.float64)
    assert_close(bank.inverse(bank(x)), x)


def test_the_identity_of_zeros(order_of):
    t = np.array(THIRD_ORDER[0][1].split(), dtype=float)
    # Downward: without the stages of axis 1, the angles on both sides of each add up.
    line = design.rotation_cascade(2, [t[0], t[1] + t[2], t[3] + t[4], t[5]])
    assert order_of(line.analysis_filters()) == 3
    # Upward: each stage is repeated on a second axis, and the filter stays on a line.
    a, b, c = -0.105496297177, 0.499841268202, -1.179743134423
    for lattice, axes in [("quincunx", (0, 1, 0, 1)), ("fco", (0, 2, 0, 2))]:
        bank = design.rotation_cascade(lattice, [a, 0, b, 0, c], axes=axes)
        assert order_of(bank.analysis_filters()) == 3 and extent(bank) == 1


def test_the_dissertations_third_order_filter_has_order_zero_and_ours_has_three(order_of):
    # Equations 5.38 to 5.40, with either sense of rotation.
    slopes = [0.1058894199, -0.7287296876, 2.5007177901, -0.3504890724]
    slopes += [0.0426796608, -1.1936170728, 0.3209872344]
    assert abs(np.degrees(np.arctan(slopes).sum())) == pytest.approx(10.95, abs=5e-3)
    assert abs(np.degrees(np.arctan(slopes[:4]).sum())) == pytest.approx(18.85, abs=5e-3)
    for sense in (1, -1):
        printed = design.rotation_cascade(
            "quincunx", sense * np.arctan(slopes), axes=(0, 0, 0, 1, 1, 1)
        )
        assert order_of(printed.analysis_filters()) == tsb.metrics.zero_order(printed) == 0
    # Equation 5.41, its taps.
    taps = [
        [0, 0.0266, -0.3100, 2.5177, 1.0772],
        [0.0085, -0.8327, 3.2420, 0.9874, 0.4676],
        [-0.2703, 1.3890, -3.7952, -1.1812, -0.0148],
        [-0.6228, 2.1385, -0.2706, 0.046, 0],
    ]
    assert tsb.Filters([taps], (0, 0)).response([1, 1]).abs() > 0.1 * np.linalg.norm(taps)

    ours = design.raise_dimension("db3", "quincunx")
    assert order_of(ours.analysis_filters()) == tsb.metrics.zero_order(ours) == 3
    assert extent(ours) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.rotation_cascade(3, [0.1]), "2 bands"),
        (lambda: design.rotation_cascade(2, []), "non-empty"),
        (lambda: design.rotation_cascade(2, [0.1, 0.2], axes=(0, 0)), "one axis for each"),
        (lambda: design.raise_dimension("db2", 2), "more axes"),
        (lambda: design.raise_dimension("bior2.2", "quincunx"), "not orthogonal"),
        (lambda: design.raise_dimension([0.6, 0.8], "quincunx"), "order 1 or more"),
        (lambda: design.raise_dimension("db10", "fco"), "conditions"),
        (lambda: design.raise_dimension(design.quincunx_qmf(), "fco"), "OrthogonalBank"),
        (lambda: design.raise_dimension("db3", "quincunx", stages=4), "more stages"),
        (lambda: design.raise_dimension("db3", "quincunx", axes=(0, 0, 0, 1, 1)), "take turns"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
