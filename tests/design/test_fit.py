import copy

import numpy as np
import pytest
import pywt
import torch
from families import FAMILIES
from oracles import assert_close

import torchsubband as tsb
from torchsubband import metrics
from torchsubband.design import fit
from torchsubband.losses import CodingGain, Regularity, Smoothness, Stopband

# Taps, zeros, edge, and the least energy and best attenuation that a linear programme proves.
OPTIMA = [
    (8, 1, 0.7, 5.979708e-4, 24.210),
    (12, 2, 0.65, 2.884188e-4, 27.828),
    (16, 2, 0.6, 4.936862e-4, 25.222),
    (20, 4, 0.6, 1.692863e-4, 29.606),
    (32, 3, 0.6, 2.546049e-6, 48.057),
]


def lowpass(bank):
    """Return the positions and the values of the lowpass's non-zero taps."""
    filters = bank.analysis_filters()
    taps = filters.taps[0].detach()
    return filters.positions[taps.abs() > 1e-7].numpy(), taps[taps.abs() > 1e-7].numpy()


def assert_zeros(bank, order):
    """Check the alternating moments of a two-channel lowpass, by their definition."""
    filters = bank.analysis_filters()
    points, taps = filters.positions.flatten(0, -2).numpy(), filters.taps[0].detach().numpy()
    for powers in np.ndindex((order,) * filters.ndim):
        moment = (-1.0) ** points.sum(1) * (points**powers).prod(1) @ taps.ravel()
        assert sum(powers) >= order or abs(moment) < 1e-9


def assert_same_state(bank, other):
    torch.testing.assert_close(bank.state_dict(), other.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize(("taps", "zeros", "edge", "energy", "attenuation"), OPTIMA)
def test_proven_optima(taps, zeros, edge, energy, attenuation):
    bank = tsb.OrthogonalBank(2, stages=taps // 2 - 1)
    report = fit(bank, Stopband(edge), zeros=zeros, starts=3 if taps == 12 else 1)
    assert abs(10 * np.log10(metrics.stopband_energy(bank, edge) / energy)) < 0.01
    assert report.loss == pytest.approx(metrics.stopband_energy(bank, edge))
    assert_zeros(bank, zeros)
    fit(bank, Stopband(edge, minimax=True), zeros=zeros, starts=1)
    peak = bank.analysis_filters().response(np.linspace(edge, 1, 4000))[0].abs().max().item()
    assert 20 * np.log10(2**0.5 / peak) == pytest.approx(attenuation, abs=0.05)
    assert_zeros(bank, zeros)


@pytest.mark.parametrize(
    ("family", "options", "gain"),
    [
        (tsb.OrthogonalBank, {"linear_phase": True}, 9.269),
        (tsb.OrthogonalBank, {}, 9.357),
        (tsb.LinearPhaseBank, {}, 9.622),
    ],
)
def test_coding_gains_of_eight_bands_and_sixteen_taps(family, options, gain):
    bank = family(8, stages=1, regular=False, **options)
    fit(bank, CodingGain(), starts=3)
    assert metrics.coding_gain(bank) > gain - 0.01
    dc = bank.analysis_filters().taps.sum(1)
    assert dc[0] > 20 * dc[1:].abs().max()


def test_regularity_alone_finds_db2():
    bank = tsb.OrthogonalBank(2, stages=1)
    fit(bank, Regularity(2), starts=1)
    taps, db2 = lowpass(bank)[1], np.array(pywt.Wavelet("db2").dec_lo)
    assert min(abs(taps - db2).max(), abs(taps[::-1] - db2).max()) < 1e-12


def test_regularity_alone_finds_the_kovacevic_vetterli_filter():
    bank, r = tsb.OrthogonalBank("quincunx", stages=2), 3**0.5
    fit(bank, Regularity(2), starts=8)
    expected = np.array([-1 - r, 3 + r, 3 + r, 3 - r, 3 - r, r - 1, 3 + 3 * r, 3 - 3 * r])
    assert_close(np.sort(lowpass(bank)[1]), np.sort(expected) / 128**0.5)


@pytest.mark.parametrize(
    ("lattice", "stages", "order", "count"), [("fco", 3, 2, 16), ("quincunx", 5, 3, 24)]
)
def test_regularity_alone_fills_every_dimension(lattice, stages, order, count):
    bank = tsb.OrthogonalBank(lattice, stages=stages)
    fit(bank, Regularity(order), starts=12)
    points, _ = lowpass(bank)
    assert (len(points), np.linalg.matrix_rank(points - points[0])) == (count, bank.lattice.ndim)
    assert metrics.zero_order(bank) == order
    assert_zeros(bank, order)


def test_a_filter_on_a_line_loses_a_tie_even_if_it_is_more_selective():
    bank = tsb.OrthogonalBank("quincunx", stages=5)
    fit(bank, Regularity(3), starts=32, seed=1)
    assert len(lowpass(bank)[1]) == 24


def test_smoothness_takes_its_order_from_the_zeros():
    bank = tsb.OrthogonalBank(2, stages=3)
    fit(bank, Stopband(0.75), zeros=2, starts=2)
    fit(bank, Smoothness(), zeros=2, starts=1)
    assert metrics.sobolev_exponent(bank) == pytest.approx(1.824, abs=1e-3)


def test_each_side_gets_its_own_zeros():
    bank = tsb.LiftingBank(2, steps=4, size=2, zeros=0)
    fit(bank, zeros=(2, 4), starts=2)
    assert (metrics.zero_order(bank), metrics.zero_order(bank, side="synthesis")) == (2, 4)


@pytest.mark.parametrize("name", ["orthogonal-3", "genlot-2x2", "tree-hexagonal", "separable"])
def test_other_families_improve(name):
    bank = FAMILIES[name]()
    report = fit(bank, zeros=1, starts=1)
    assert report.loss == pytest.approx(Stopband()(bank).item())
    assert report.loss < report.initial_loss and metrics.zero_order(bank) >= 1


class _NumpySine(torch.autograd.Function):
    @staticmethod
    def forward(ctx, angle):
        ctx.slope = np.cos(angle.item())
        return angle.sin()

    @staticmethod
    def backward(ctx, gradient):
        return torch.tensor(gradient.numpy() * ctx.slope)


class Rotation(tsb.Bank):
    """A user's family, with an unused parameter and a backward pass that cannot be batched."""

    def __init__(self):
        super().__init__(2)
        self.angle = torch.nn.Parameter(torch.tensor(-2.0))
        self.unused = torch.nn.Parameter(torch.zeros(2))

    def analysis_filters(self):
        cos, sin = self.angle.cos(), _NumpySine.apply(self.angle)
        return tsb.Filters(torch.stack([cos, sin, -sin, cos]).view(2, 2), -1)

    def synthesis_filters(self):
        return self.analysis_filters().reversed()


def test_a_users_family_becomes_haar_with_positive_gain():
    bank = Rotation()
    fit(bank, zeros=1, starts=8)
    assert_close(lowpass(bank)[1], np.full(2, 0.5**0.5))


def test_a_pyramid_is_fitted_to_a_function_and_its_frozen_bank_stays():
    frozen = tsb.OrthogonalBank(2, stages=1).requires_grad_(False)
    pyramid, before = tsb.Pyramid([tsb.OrthogonalBank(2, stages=1), frozen]), frozen.angles.clone()
    ramp = torch.arange(32.0).double()
    with torch.no_grad():
        report = fit(pyramid, lambda p: p(ramp).details[0][..., 2:-2].square().sum(), starts=2)
    assert report.loss < 1e-12 and metrics.zero_order(pyramid.banks[0], tolerance=1e-6) == 2
    assert_close(frozen.angles, before, 0)


def test_a_fit_is_seeded_in_place_and_leaves_the_global_generator_alone():
    first, second = tsb.OrthogonalBank(3, stages=1), tsb.OrthogonalBank(3, stages=1)
    angles, state, calls = first.angles, torch.get_rng_state(), []
    Stopband()(first).backward()
    report = fit(first, starts=3, seed=5, progress=lambda *call: calls.append(call[:2]))
    assert torch.equal(torch.get_rng_state(), state) and calls == [(1, 3), (2, 3), (3, 3)]
    assert first.angles is angles and angles.dtype == torch.float64 and angles.grad is None
    assert fit(second, starts=3, seed=5).start_losses == report.start_losses
    assert_same_state(first, second)


def test_by_default_a_cheap_problem_gets_many_starts():
    assert len(fit(tsb.OrthogonalBank(2, stages=1), Regularity(2)).start_losses) == 64


def test_a_failed_or_interrupted_fit_leaves_the_bank_as_it_was():
    def interrupt(done, planned, loss):
        if done == 3:
            raise KeyboardInterrupt

    bank = tsb.OrthogonalBank((2, 2), stages=1)
    before = copy.deepcopy(bank)
    with pytest.raises(ValueError, match=r"no start reached .* more stages"):
        fit(bank, zeros=2, starts=2)
    assert_same_state(bank, before)
    with pytest.raises(KeyboardInterrupt):
        fit(bank, progress=interrupt)
    assert_same_state(bank, before)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"zeros": 4}, ValueError, r"\(at most 3\); use more stages"),
        ({"zeros": 1.5}, ValueError, "zeros must be an integer"),
        ({"starts": 0}, ValueError, "starts must be at least 1"),
        ({"bank": tsb.load("db2")}, ValueError, "trainable=True"),
        ({"bank": "db2"}, TypeError, "trainable=True"),
        ({"loss": Stopband}, TypeError, "expected a loss"),
        ({"loss": lambda bank: bank.angles}, TypeError, "one element"),
        ({"loss": lambda bank: bank.angles.detach().sum()}, ValueError, "no gradient"),
        ({"loss": lambda bank: bank.angles.sum() * torch.nan}, ValueError, "NaN"),
    ],
)
def test_mistakes_are_named(options, error, message):
    with pytest.raises(error, match=message):
        fit(**{"bank": tsb.OrthogonalBank(2, stages=2)} | options)
