import numpy as np
import pytest
from oracles import randomize

import torchsubband as tsb
from torchsubband.metrics import coding_gain


def equivalent_filters(banks, side):
    """Yield each band's share and its equivalent filter, as a list of positions and taps."""
    ndim = banks[0].lattice.ndim
    points, taps, basis, share = np.zeros((1, ndim), int), np.ones(1), np.eye(ndim, dtype=int), 1
    for j, bank in enumerate(banks):
        filters = getattr(bank, side + "_filters")()
        steps = filters.positions.reshape(-1, ndim).numpy() @ basis.T
        sums = (points[:, None] + steps).reshape(-1, ndim)
        points, where = np.unique(sums, axis=0, return_inverse=True)
        rows = filters.taps.detach().flatten(1).numpy()
        bands = [np.bincount(where, np.outer(taps, row).ravel()) for row in rows]
        share, basis, taps = share / len(bands), basis @ bank.lattice.matrix.numpy(), bands[0]
        yield from ((share, points, band) for band in bands[j + 1 < len(banks) :])


def direct_gain(banks, rho, norm):
    gain = 0
    sides = equivalent_filters(banks, "analysis"), equivalent_filters(banks, "synthesis")
    for (share, points, h), (_, _, g) in zip(*sides, strict=True):
        covariance = rho ** np.linalg.norm(points[:, None] - points, norm, axis=-1)
        gain -= 10 * share * np.log10((h @ covariance @ h) * (g @ g))
    return gain


@pytest.mark.parametrize(("name", "gain"), [("db4", 9.653), ("sym8", 9.793), ("bior4.4", 9.870)])
def test_five_levels_in_one_dimension(name, gain):
    assert coding_gain(name, levels=5) == pytest.approx(gain, abs=5e-4)


def test_the_dct():
    assert coding_gain(tsb.OrthogonalBank(8, stages=0)) == pytest.approx(8.8259, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "isotropic", "separable"), [("db2", 11.491, 14.105), ("bior4.4", 12.086, 14.880)]
)
def test_three_separable_levels(name, isotropic, separable):
    pyramid = tsb.Pyramid(name, levels=3, ndim=2)
    assert coding_gain(pyramid, model="isotropic") == pytest.approx(isotropic, abs=5e-4)
    assert coding_gain(pyramid) == pytest.approx(separable, abs=5e-4)


@pytest.mark.parametrize(("model", "norm"), [("separable", 1), ("isotropic", 2)])
@pytest.mark.parametrize(
    "lattices",
    [["quincunx"] * 4, ["hexagonal", [[1, 1], [-1, 1]], (2, 2)], ["fco"] * 3, [4, 2, 2]],
    ids=["quincunx", "mixed", "fco", "1-D"],
)
def test_pyramids_equal_the_definition(lattices, model, norm):
    banks = [randomize(tsb.LinearPhaseBank(d, stages=2), 0.3, j) for j, d in enumerate(lattices)]
    found = coding_gain(tsb.Pyramid(banks), rho=0.8, model=model)
    assert found == pytest.approx(direct_gain(banks, 0.8, norm), abs=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 1}, "above -1 and below 1"),
        ({"rho": -0.5, "model": "isotropic"}, "not be negative"),
        ({"model": "isotropc"}, "did you mean 'isotropic'"),
        ({"levels": 0}, "at least 1"),
        ({"levels": 64}, "fewer bands, stages or levels"),
    ],
)
def test_bad_models_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        coding_gain("db2", **options)


def test_a_pyramid_has_its_own_levels():
    with pytest.raises(ValueError, match="leave levels out"):
        coding_gain(tsb.Pyramid("db2", 3, ndim=1), levels=2)
