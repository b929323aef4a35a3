import math

import numpy as np
import pytest
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband import design
from torchsubband.design.classical.prototype import cancelling_shifts


def tap(filters, *n, band=0):
    return filters.taps[(band, *np.subtract(n, filters.origin))].item()


def modulation(filters, lattice, size):
    """Return, for each alias frequency α, the gain from ω to ω + α on a grid; α = 0 is first."""
    spectrum, axes = filters.spectrum(size), tuple(range(1, len(size) + 1))
    steps = (tsb.Lattice(lattice).alias_frequencies * torch.tensor(size) / 2).long().tolist()
    return torch.stack([(spectrum * spectrum.roll(s, axes).conj()).mean(0) for s in steps])


def random_prototype(ndim):
    taps = torch.randn((5,) * ndim, dtype=torch.float64)
    return (taps + taps.flip(tuple(range(ndim)))) / (2 * taps.norm())


@pytest.mark.parametrize(
    "lattice", [2, "quincunx", "fco", "bcc", (2, 1), (2, 2), (2, 2, 2)], ids=str
)
def test_any_symmetric_prototype_cancels_aliasing(lattice):
    ndim = tsb.Lattice(lattice).ndim
    prototype = random_prototype(ndim)
    filters = design.prototype_qmf(prototype, lattice).analysis_filters()
    assert_close(filters.taps[0][filters.taps[0] != 0], prototype.flatten())
    assert modulation(filters, lattice, (12,) * ndim)[1:].abs().max() < 3e-15


@pytest.mark.parametrize(("ndim", "count"), [(1, 1), (2, 2), (3, 8), (4, 0)])
def test_the_number_of_shift_solutions(ndim, count):
    lattice = tsb.Lattice((2,) * ndim)
    solutions = list(cancelling_shifts(lattice))
    assert len(solutions) == count
    for shifts in solutions:
        bank = design.prototype_qmf(random_prototype(ndim), lattice, shifts=shifts)
        assert modulation(bank.analysis_filters(), lattice, (8,) * ndim)[1:].abs().max() < 3e-15


def test_known_shifts_are_among_the_solutions():
    words = ["000 000", "100 100", "010 110", "110 011", "001 111", "101 001", "011 101", "111 010"]
    shifts = tuple(tuple(map(int, word[4:])) for word in sorted(words))
    assert shifts in cancelling_shifts(tsb.Lattice((2, 2, 2)))
    assert ((0, 0), (0, 1), (1, 1), (1, 0)) in cancelling_shifts(tsb.Lattice((2, 2)))


def test_the_quincunx_bank():
    bank = design.quincunx_qmf()
    filters = bank.analysis_filters()
    assert filters.taps[0].count_nonzero() == 25 and not bank.perfect_reconstruction
    assert tap(filters, -1, 0, band=1) == tap(filters, 0, 0)
    assert_close(filters.taps[0].square().sum(), 1.000069, 1e-6)
    assert_close(filters.response([[0, 0], [1, 1]])[0].real, [1.414362, -6e-6], 1e-6)
    gains = modulation(filters, "quincunx", (48, 48))
    assert_close((gains[0] - 1).abs().max(), 2.7e-3, 5e-5)
    assert gains[1].abs().max() < 1e-15


def test_matrix_averaging_confirms_the_layout_of_the_quincunx_table():
    d, c = -0.038072, -0.012051
    b = 0.25 + c + d
    start = np.pad([[1, b, c], [b, d, 0], [c, 0, 0]], (2, 0), "reflect")
    limit = design.orthogonalize(tsb.Filters(start[None], (-2, -2)), "quincunx", [[4, 4], [4, -4]])
    printed = design.quincunx_qmf().analysis_filters()
    for n in [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (3, 0)]:
        assert tap(limit, *n) == pytest.approx(tap(printed, *n), abs=4e-5)


def test_the_hexagonal_bank():
    filters = design.hexagonal_qmf().analysis_filters()
    i, j = filters.positions.unbind(-1)
    rings = {0: 6935061, 1: 2905438, 3: -319443, 4: -323747, 7: -28679, 9: -27388}
    table = sum((i * i + i * j + j * j == q).double() * value * 1e-7 for q, value in rings.items())
    assert_close(filters.taps[0], table, 2.5e-7)
    assert filters.taps[0].count_nonzero() == 37
    assert_close(filters.taps[0].norm(), 1.0)
    # Rounding 37 printed taps moves their sum by a few millionths.
    assert_close(filters.taps[0].sum(), 2.0000073, 6e-6)
    gains = modulation(filters, (2, 2), (48, 48))
    assert_close((gains[0] - 1).abs().max(), 1.4e-3, 5e-5)
    assert gains[1:].abs().max() < 1e-15


def test_the_hexagonal_highpass_filters_are_rotations_of_one_another():
    filters = design.hexagonal_qmf().analysis_filters()
    taps = filters.periodize((12, 12))
    turned = filters.upsample([[-1, -1], [1, 0]]).periodize((12, 12))
    assert_close(turned[[0, 2, 1, 3]], taps[[0, 1, 3, 2]], 1e-15)


def test_each_hexagonal_band_selects_one_direction_of_a_square_image():
    rows, columns = torch.meshgrid(torch.arange(56.0), torch.arange(64.0), indexing="ij")
    winners = []
    for down, across in [(28, 0), (14, 28), (-14, 28)]:
        phase = 2 * math.pi * (down * rows / 56 + across * columns / 64)
        hexagonal = design.to_hexagonal(phase.cos(), (64, 64))
        energy = design.hexagonal_qmf()(hexagonal).square().sum((1, 2))
        assert energy.max() > 0.8 * energy.sum()
        winners.append(energy.argmax().item())
    assert sorted(winners) == [1, 2, 3]


def test_the_eight_band_bank():
    bank = design.eight_band_qmf()
    filters = bank.analysis_filters()
    wrapped = filters.periodize((8, 8, 8))[0]
    nearest = [wrapped[n] for n in [(0, 0, 0), (1, 0, 0), (0, -1, 1), (1, 1, 0), (-1, -1, 2)]]
    assert_close(torch.stack(nearest), [0.5000343, *[0.2422103] * 2, *[0.0731733] * 2], 1e-7)
    response = filters.response(bank.lattice.alias_frequencies)[0]
    assert_close(response.abs(), math.sqrt(8) * np.eye(8)[0])
    points = torch.tensor(list(np.ndindex(8, 8, 8)))
    lags = (bank.lattice.sites((8, 8, 8)).view(-1, 1, 3) - points) % 8
    a = filters.periodize((8, 8, 8))[:, *lags.unbind(-1)].flatten(0, 1)
    # One row of each band stands for its shifts. Exact sums keep the test's own rounding out.
    gram = [[math.fsum(row * other) for other in a.numpy()] for row in a[::64].numpy()]
    assert_close(np.array(gram), np.eye(512)[::64], 4e-15)

    basis = torch.tensor([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5**0.5]], dtype=torch.float64)
    distance = (((lags + 4) % 8 - 4).double() @ basis).square().sum(-1).round()
    start = (distance == 0).double() + (distance == 1).double() / 2 + (distance == 2).double() / 6
    assert_close(design.orthogonalize(start), a[:64], 1e-14)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2, 3], 2), {}, "reverse"),
        (([1, 1], 2), {}, "odd sizes"),
        (([1, 2, 1], 3), {}, "no shifts"),
        ((np.ones((1,) * 4), (2,) * 4), {}, "no shifts"),
        (([1, 2, 1], "quincunx"), {}, "1-D"),
        (([0, 0, 0], 2), {}, "not all zero"),
        ((np.ones((3, 3)), (2, 2)), {"shifts": [(0, 0), (0, 1), (1, 0), (1, 1)]}, "odd for"),
        ((np.ones((3, 3)), (2, 2)), {"shifts": [(0, 0)]}, "each of u"),
    ],
)
def test_bad_arguments_are_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        design.prototype_qmf(*arguments, **options)
