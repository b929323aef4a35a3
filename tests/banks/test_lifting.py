import itertools
import math
import warnings

import numpy as np
import pytest
import torch
from families import INTEGER_FAMILIES, build
from oracles import assert_close, direct_pyramid, randomize

import torchsubband as tsb

# The last two do not survive a reflection at every level.
LATTICES = [2, "quincunx", [[1, 1], [-1, 1]], "fco", [[0, 2], [1, 0]], [[1, -2], [1, 0]]]


def zero_order(filters, lattice):
    """Count the degrees up to which the lowpass's alternating moments vanish."""
    points = filters.positions.flatten(0, -2).numpy().astype(float)
    taps = filters.taps[0].detach().flatten().numpy()
    taps = taps * np.cos(np.pi * points @ lattice.alias_frequencies[1].numpy())
    for degree in itertools.count():
        for axes in itertools.combinations_with_replacement(range(lattice.ndim), degree):
            terms = taps * points[:, list(axes)].prod(axis=1)
            if abs(terms.sum()) > 1e-9 * max(abs(terms).sum(), 1):
                return degree


def zero_orders(bank):
    sides = (bank.analysis_filters(), bank.synthesis_filters())
    return tuple(zero_order(side, bank.lattice) for side in sides)


def reversible_53(x):
    """JPEG 2000's reversible transform of a list of Python integers."""
    if len(x) == 1:
        return x, []

    def at(values, i):
        return values[abs(i) if i < len(values) else 2 * len(values) - 2 - i]

    y = list(x)
    for i in range(1, len(x), 2):
        y[i] -= (at(x, i - 1) + at(x, i + 1)) // 2
    for i in range(0, len(x), 2):
        y[i] += (at(y, i - 1) + at(y, i + 1) + 2) // 4
    return y[::2], y[1::2]


@pytest.mark.parametrize(
    ("lattice", "steps", "size", "symmetric", "zeros"),
    [
        (2, 4, 4, True, (2, 2)),
        (2, 4, 4, True, (4, 4)),
        (2, 5, 6, True, (2, 6)),
        (2, 3, (0, 4, 4), True, (4, 2)),
        (2, 4, 3, False, (3, 1)),
        (2, 1, 4, True, (0, 2)),
        (2, 4, 4, True, (2, 0)),
        (2, 2, 10, True, (10, 10)),
        ("quincunx", 4, 4, True, (2, 2)),
        ("quincunx", 3, 4, True, (4, 4)),
        ("quincunx", 2, 6, True, (6, 6)),
        ("quincunx", 3, 3, False, (3, 2)),
        ("fco", 2, 4, True, (4, 2)),
        ((2, 1), 2, 2, False, (2, 2)),
    ],
)
def test_random_taps_keep_the_zeros_and_dc_gain(lattice, steps, size, symmetric, zeros):
    bank = tsb.LiftingBank(lattice, steps, size, symmetric=symmetric, zeros=zeros)
    assert zero_orders(randomize(bank, 0.05)) == zeros
    assert_close(bank.analysis_filters().taps[0].sum(), np.sqrt(2), 1e-11)


def test_zeros_hold_where_the_lowpass_would_lose_dc():
    bank = tsb.LiftingBank(2, steps=4, size=2).double()
    # These first steps cancel DC in the lowpass exactly.
    bank.taps.data[:2] = torch.tensor([0.5, -0.25])
    assert zero_orders(bank) == (2, 2)
    x = torch.randn(16, dtype=torch.float64)
    assert_close(bank.inverse(bank(x)), x, 1e-10)


@pytest.mark.parametrize("lattice", [2, "quincunx", "fco"])
def test_symmetric_steps_give_linear_phase(lattice):
    bank = randomize(tsb.LiftingBank(lattice, steps=3, size=2), 0.1)
    for band in bank.analysis_filters().taps.detach().numpy():
        core = band[tuple(slice(used.min(), used.max() + 1) for used in band.nonzero())]
        assert_close(np.flip(core).copy(), core)


def test_the_best_known_quincunx_design_is_within_reach():
    # The taps are the rounded result of a search; the structure restores their moments.
    bank = tsb.LiftingBank("quincunx", steps=4, size=4).double()
    found = [
        [-0.019, 0.089, 0.082, 0.169, -0.765, 0.170, -0.062, -0.852],
        [-0.006, 0.043, 0.044, 0.017, -0.077, 0.017, 0.010, -0.048],
        [0.007, 0.012, 0.018, -0.070, 0.323, -0.071, 0.054, 0.415],
        [0.012, -0.123, -0.123, -0.098, 0.354, -0.097, -0.001, 0.327],
    ]
    bank.taps.data.copy_(torch.tensor(found).flatten())
    assert zero_orders(bank) == (2, 2)
    gain = tsb.metrics.coding_gain(bank, model="isotropic", levels=6)
    assert gain == pytest.approx(12.319, abs=2e-3)


def test_two_steps_of_one_tap_are_haar():
    x = torch.randn(8, dtype=torch.float64)
    bank = tsb.LiftingBank(2, steps=2, size=1, symmetric=False, signs=(1, -1))
    assert_close(bank(x), tsb.load("haar")(x))


@pytest.mark.parametrize("lattice", LATTICES[1:], ids=str)
def test_steps_equal_the_direct_sum_at_every_level(lattice):
    bank = randomize(tsb.LiftingBank(lattice, steps=4, size=2), 0.05)
    x = torch.randn((8,) * bank.lattice.ndim, dtype=torch.float64)
    c = tsb.Pyramid(bank, levels=3)(x)
    for detail, expected in zip(c.details, direct_pyramid(x, [bank] * 3), strict=True):
        assert_close(detail.flatten(), expected[1])


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_mirror_pyramids_do_not_expand_at_any_size(lattice):
    bank = randomize(tsb.LiftingBank(lattice, steps=2, size=2, symmetric=False, zeros=1), 0.1)
    pyramid = tsb.Pyramid(bank, levels=4, mode="mirror")
    for size in [(1, 1, 1), (2, 1, 5), (1, 6, 2), (7, 5, 3), (6, 9, 4), (9, 4, 1)]:
        x = torch.randn(2, *size[: bank.lattice.ndim], dtype=torch.float64)
        c = pyramid(x)
        assert c.pack().shape == x.flatten(1).shape
        assert_close(pyramid.inverse(c.unpack(c.pack())), x)
        probe = c.map(torch.randn_like)
        assert_close((c.pack() * probe.pack()).sum(), (x * pyramid.adjoint(probe)).sum(), 1e-10)


@pytest.mark.parametrize("size", [(6, 8), (7, 5), (2, 3), (1, 6), (5, 1), (1, 1)])
def test_mirror_leaves_no_detail_of_a_constant(size):
    bank = randomize(tsb.LiftingBank("quincunx", steps=4, size=2), 0.1)
    c = tsb.Pyramid(bank, levels=2, mode="mirror")(torch.ones(size, dtype=torch.float64))
    assert_close(c.low, torch.full_like(c.low, 2.0))
    assert max(detail.abs().max() for detail in c.details) < 1e-12


@pytest.mark.parametrize("size", [(6, 8), (7, 5), (3, 4)])
def test_mirror_is_the_transform_of_the_reflected_image(size):
    # A new bank's steps are even along each axis, so its bands inherit the reflection.
    bank = tsb.LiftingBank("quincunx", steps=2, size=4).double()
    x = torch.randn(size, dtype=torch.float64)
    whole = np.pad(x.numpy(), [(0, n - 2) for n in size], mode="reflect")
    expected = tsb.Pyramid(bank, levels=2)(torch.from_numpy(whole))
    c = tsb.Pyramid(bank, levels=2, mode="mirror")(x)
    assert_close(c.low, expected.low[: c.low.shape[0], : c.low.shape[1]], 1e-7)
    inner = (0, slice(size[0]), slice((size[1] - 1) // 2))
    assert_close(c.details[0][inner], expected.details[0][inner], 1e-7)


def test_mirror_ignores_what_the_padding_holds():
    bank, x = build("lifting-quincunx"), torch.randn(5, 7, dtype=torch.float64)
    y = bank(x, mode="mirror")
    assert (y != 0).sum() == x.numel()
    assert_close(bank.inverse(y.where(y != 0, math.nan), x.shape, mode="mirror"), x)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 9, 16])
def test_integer_53_is_jpeg_2000(length):
    x = torch.randint(-(2**15), 2**15, (length,))
    low, high = tsb.LiftingBank(2, steps=2, size=2, integer=True)(x, mode="mirror").tolist()
    assert (low, high[: length // 2]) == reversible_53(x.tolist())


def test_integer_53_filters_columns_and_then_rows_as_jpeg_2000_does():
    x = torch.randint(256, (7, 10), dtype=torch.uint8)
    bank = tsb.LiftingBank(2, steps=2, size=2, integer=True)
    c = tsb.Pyramid(bank, levels=1, mode="mirror", ndim=2)(x)
    columns = [reversible_53(column)[0] for column in x.T.tolist()]
    assert c.low.tolist() == [reversible_53(list(row))[0] for row in zip(*columns, strict=True)]


@pytest.mark.parametrize("mode", ["periodization", "mirror"])
@pytest.mark.parametrize("name", INTEGER_FAMILIES)
def test_integers_invert_bit_for_bit_and_paths_agree(name, mode):
    pyramid = tsb.Pyramid(build(name), levels=2, mode=mode, ndim=2)
    for dtype, top in [(torch.uint8, 256), (torch.int64, 2**26), (torch.float32, 2**16)]:
        x = torch.randint(top, (2, 13, 10)).to(dtype)
        with tsb.backend("torch"):
            c = pyramid(x)
        assert torch.equal(c.pack(), c.pack().round())
        with tsb.backend("numba"):
            assert torch.equal(pyramid(x).pack(), c.pack())
            assert torch.equal(pyramid.inverse(c).double(), x.double())


@pytest.mark.parametrize("name", INTEGER_FAMILIES)
def test_rounding_stays_near_the_filters_and_passes_their_gradients(name):
    bank = build(name).double()
    x = torch.randint(10**6, (8,) * bank.lattice.ndim).double().requires_grad_()
    y, linear = bank(x), tsb.functional.analyze(x, bank.analysis_filters(), bank.lattice)
    assert 0 < (y - linear).abs().max() < 3
    probe = torch.randn_like(y)
    found, expected = (torch.autograd.grad(out, (x, bank.taps), probe) for out in (y, linear))
    assert_close(found[0], expected[0])
    assert_close(found[0], bank.adjoint(probe))
    assert_close(found[1], expected[1], 1e-4 * expected[1].abs().max().item())


def test_integers_refuse_what_they_cannot_do_exactly():
    bank = tsb.LiftingBank(2, steps=2, size=2, integer=True)
    with pytest.raises(ValueError, match=r"below 2\*\*31"):
        bank(torch.tensor([2**31 - 1, 1 - 2**31], dtype=torch.int32))
    with pytest.raises(ValueError, match="do not expand"):
        bank(torch.arange(8), mode="symmetric")


def test_losing_float32_is_warned_about():
    bank, x = randomize(tsb.LiftingBank(2, zeros=0), 5.0), torch.randn(64)
    with pytest.warns(RuntimeWarning, match="ill-conditioned"):
        assert (bank.inverse(bank(x)) - x).abs().max() > 1e-4
    with warnings.catch_warnings(action="error"):
        assert_close(bank.inverse(bank(x.double())), x, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lattice": 4}, "2 bands, got 4"),
        ({"steps": 0}, "steps must be at least 1"),
        ({"size": 3}, "symmetric=False"),
        ({"size": 0}, "size must be at least 1"),
        ({"size": (2, 2)}, "one for each of steps=4"),
        ({"size": 2, "zeros": 4}, "4 vanishing moments"),
        ({"steps": 1, "zeros": 2}, "last update step"),
        ({"zeros": (1, 2, 3)}, "a pair"),
        ({"integer": 1}, "True or False"),
        ({"lattice": "fco", "steps": 100, "size": 100}, "over the limit"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tsb.LiftingBank(**{"lattice": 2} | arguments)
