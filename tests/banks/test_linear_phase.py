import math

import numpy as np
import pytest
import torch
from oracles import assert_close, fitting_size, randomize

import torchsubband as tsb

EVEN = [4, 8, (2, 2), (4, 4), (4, 3), (2, 2, 2), (2, 2, 4), "hexagonal", "bcc", [[3, 1], [-1, 1]]]


def orthogonal(lattice, stages=3, **options):
    return tsb.OrthogonalBank(lattice, stages, linear_phase=True, **options)


def biorthogonal(lattice, stages=3, **options):
    return tsb.LinearPhaseBank(lattice, stages, **options)


def flipped_signs(taps, axes):
    """Return each band's sign under a reversal of `axes`, or 0 if it has none."""
    other = taps.flip(axes)
    return [
        next((sign for sign in (1, -1) if (a - sign * b).abs().max() < 1e-12), 0)
        for a, b in zip(taps, other, strict=True)
    ]


@pytest.mark.parametrize("family", [orthogonal, biorthogonal])
@pytest.mark.parametrize("lattice", EVEN, ids=str)
def test_random_cascades_are_regular_with_linear_phase(lattice, family):
    bank = family(lattice)
    bank._restart(torch.Generator().manual_seed(0))
    bands, axes = bank.lattice.bands, tuple(range(1, bank.lattice.ndim + 1))
    for filters in (bank.analysis_filters(), bank.synthesis_filters()):
        assert sorted(flipped_signs(filters.taps, axes)) == [-1] * (bands // 2) + [1] * (bands // 2)
        assert_close(filters.taps.sum(axes), np.eye(bands)[0] * math.sqrt(bands))
    x = torch.randn(fitting_size(bank.lattice.rows), dtype=torch.float64)
    assert_close((bank.adjoint if family is orthogonal else bank.inverse)(bank(x)), x)


@pytest.mark.parametrize("family", [orthogonal, biorthogonal])
@pytest.mark.parametrize("lattice", [8, (4, 2), (2, 2, 4)], ids=str)
def test_mirror_is_the_transform_of_the_reflected_signal(lattice, family):
    bank = randomize(family(lattice), 0.3)
    size = [2 * n for n in np.atleast_1d(lattice)]
    x = torch.randn(size, dtype=torch.float64)
    whole = torch.from_numpy(np.pad(x.numpy(), [(0, n) for n in size], mode="symmetric"))
    y = bank(x, mode="mirror")
    assert_close(y, bank(whole)[tuple(map(slice, y.shape))])
    assert_close(bank.inverse(y, size, mode="mirror"), x)


@pytest.mark.parametrize("symmetry", ["axes", "point"])
def test_filters_in_two_dimensions_are_not_separable(symmetry):
    taps = randomize(orthogonal((4, 4), 2, symmetry=symmetry)).analysis_filters().taps
    assert torch.linalg.matrix_rank(taps, atol=1e-6).min() > 1
    assert all(flipped_signs(taps, (1,))) == (symmetry == "axes")


@pytest.mark.parametrize("family", [orthogonal, biorthogonal])
@pytest.mark.parametrize(("lattice", "stages"), [(8, 1), (8, 2), (8, 3), ((4, 4), 2), ("bcc", 6)])
def test_a_new_bank_is_a_lowpass_split(lattice, stages, family):
    bank = family(lattice, stages)
    near_dc = torch.full((1, bank.lattice.ndim), 0.1 / bank.lattice.bands)
    assert bank.analysis_filters().response(near_dc)[0].abs() ** 2 > 0.95 * bank.lattice.bands


@pytest.mark.parametrize(("family", "best"), [(orthogonal, 7.961), (biorthogonal, 8.659)])
def test_four_bands_reach_the_best_known_coding_gain(family, best):
    report = tsb.design.fit(family(4, 1, regular=False), tsb.losses.CodingGain(), starts=1)
    assert -report.loss == pytest.approx(best, abs=1e-3)


def test_two_channels_reach_the_quadratic_spline():
    bank = tsb.LinearPhaseBank(2, stages=1).double()
    bank.log_gains.data.fill_(math.log(0.5))
    expected = np.array([[1, 3, 3, 1], [1, 3, -3, -1]]) / 32**0.5
    assert_close(bank.analysis_filters().taps, expected)


@pytest.mark.parametrize("lattice", [2, 8, "quincunx", (2, 2)], ids=str)
@pytest.mark.parametrize("bound", [3, 1000])
def test_no_parameters_exceed_the_condition_number(lattice, bound):
    bank = randomize(biorthogonal(lattice, 4, regular=False, max_condition=bound), 1e4)
    size = fitting_size(bank.lattice.rows, 8)
    impulses = torch.eye(math.prod(size), dtype=torch.float64).unflatten(1, size)
    assert 1.1 < torch.linalg.cond(bank(impulses).flatten(1)) <= bound * (1 + 1e-9)


def test_a_loose_bound_is_warned_about():
    bank = randomize(biorthogonal(8, max_condition=1e12), 100.0)
    with pytest.warns(RuntimeWarning, match="ill-conditioned"):
        bank(torch.zeros(16))


def test_stage_signs_change_the_filters():
    plain, flipped = orthogonal(4, 2), orthogonal(4, 2, stage_signs=[1, -1])
    assert (plain.analysis_filters().taps - flipped.analysis_filters().taps).abs().max() > 0.1
    assert flipped.stage_signs.tolist() == [[1], [-1]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: orthogonal(2), "Haar"),
        (lambda: orthogonal("quincunx"), "Haar"),
        (lambda: orthogonal(3), "even number of bands"),
        (lambda: orthogonal(4, delays=1), "omit delays"),
        (lambda: orthogonal((2, 2), symmetry="axes"), "not all 2"),
        (lambda: tsb.OrthogonalBank(4, symmetry="axes"), "need linear_phase=True"),
        (lambda: biorthogonal(5), "even number of bands"),
        (lambda: biorthogonal("quincunx", symmetry="axes"), "rectangular"),
        (lambda: biorthogonal(2, symmetry="axis"), "did you mean 'axes'"),
        (lambda: biorthogonal(2, stage_signs=[1]), "each of 3 stages"),
        (lambda: biorthogonal(2, stage_signs=0), "stage_signs must be"),
        (lambda: biorthogonal(2, max_condition=math.nan), "max_condition"),
        (lambda: biorthogonal(4, overhang=(1, 0)), "two channels in 1-D"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("size", [1, 9, 10, 11])
def test_mirror_repeats_the_last_sample_up_to_a_whole_block(size):
    bank, x = randomize(biorthogonal(4), 0.3), torch.randn(size, dtype=torch.float64)
    padded = torch.from_numpy(np.pad(x.numpy(), (0, -size % 4), "edge"))
    assert_close(bank(x, mode="mirror"), bank(padded, mode="mirror"))
