import copy
import math
import pickle

import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb
from torchsubband import metrics
from torchsubband.losses import CodingGain, Loss, Regularity, Smoothness, Stopband, Sum
from torchsubband.losses.probe import Probe

LOSSES = {
    "stopband": Stopband(),
    "centers": Stopband(centers=[[0, 0], [1, 1]]),
    "minimax": Stopband(minimax=True),
    "regularity": Regularity((3, 2)),
    "gain": CodingGain(model="isotropic", levels=3),
    "smoothness": Smoothness(2),
}


def biorthogonal():
    return randomize(tsb.LinearPhaseBank("quincunx", stages=2), 0.3).double()


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("family", [tsb.OrthogonalBank, tsb.LinearPhaseBank])
def test_gradients_match_finite_differences(name, family):
    bank = randomize(family("quincunx", stages=3), 0.3).double()
    parameters = [p for p in bank.parameters() if p.numel()]
    assert torch.autograd.gradcheck(lambda *_: LOSSES[name](bank), parameters, fast_mode=True)


@pytest.mark.parametrize("name", LOSSES)
def test_a_plain_optimiser_lowers_it(name):
    bank, loss = tsb.OrthogonalBank("quincunx", stages=3), LOSSES[name]
    optimizer, before = torch.optim.SGD(bank.parameters(), lr=1e-3), loss(bank).item()
    for _ in range(3):
        optimizer.zero_grad()
        loss(bank).backward()
        optimizer.step()
    assert loss(bank) < before


@pytest.mark.parametrize("name", LOSSES)
def test_rescaling_gains_nothing(name):
    bank, scale = biorthogonal(), torch.tensor([0.125, 4]).view(2, 1, 1)
    h, g = bank.analysis_filters(), bank.synthesis_filters()
    scaled = tsb.FIRBank(
        "quincunx",
        tsb.Filters(h.taps * scale, h.origin, support=h.support),
        tsb.Filters(g.taps / scale, g.origin, support=g.support),
    )
    assert_close(LOSSES[name](scaled), LOSSES[name](bank), 1e-9)


def test_losses_are_their_metrics_over_both_sides():
    name, sides = "bior4.4", ("analysis", "synthesis")
    energies = [metrics.stopband_energy(name, 0.7, side=side) for side in sides]
    assert Stopband(0.7)(name).item() == pytest.approx(sum(energies) / 2)
    assert Stopband(0.7, side="synthesis")(name).item() == pytest.approx(energies[1])
    assert Stopband(0.7, minimax=True)("db4").item() == pytest.approx(2 * 10**-1.432, rel=2e-3)
    assert Smoothness()(name).item() == pytest.approx(-(1.409968 + 2.122644) / 2)
    assert Smoothness(1)("db4").item() == pytest.approx(-1)
    assert CodingGain(levels=5)(name).item() == pytest.approx(-9.870, abs=5e-4)


def test_regularity_is_a_squared_distance_for_each_side():
    assert Regularity((5, 3))("bior3.5") < 1e-25
    assert min(Regularity((6, 3))("bior3.5"), Regularity((5, 4))("bior3.5")) > 1e-6
    # The four-tap filters with three zeros at π are the multiples of this one.
    spline = torch.tensor([1, 3, 3, 1]).double() / 20**0.5
    cosine = tsb.load("db2").analysis_filters().taps[0] @ spline
    assert_close(Regularity(3)("db2"), 1 - cosine**2)


def test_residuals_square_to_the_loss():
    bank, loss = biorthogonal(), Stopband() + 3 * LOSSES["centers"] + Regularity(2) / 4
    assert_close(loss._residuals(Probe(bank)).square().sum(), loss(bank))
    assert (loss + CodingGain())._residuals(Probe(bank)) is None


def test_losses_add_and_scale_with_functions_and_subclasses():
    class Doubled(Stopband):
        def forward(self, bank):
            return 2 * super().forward(bank)

    bank, a, b = biorthogonal(), Stopband(), Regularity(2)
    loss = 0.5 * (a + b * 4) + (lambda bank: bank.log_gains.sum()) + sum([a, Doubled()])
    assert_close(loss(bank), 3.5 * a(bank) + 2 * b(bank) + bank.log_gains.sum())
    terms = loss.terms(bank)
    assert list(terms) == ["stopband", "regularity", "function", "stopband_3", "doubled"]
    assert_close(sum(terms.values()), loss(bank))
    assert (a + Doubled())._residuals(Probe(bank)) is None


def test_a_transform_counts_each_bank_once():
    first, second, loss = tsb.load("db2"), tsb.load("db4"), Stopband()
    assert_close(loss(tsb.Pyramid([first, second, second])), (loss(first) + loss(second)) / 2)


def test_losses_copy_and_keep_their_own_mask():
    mask = torch.rand(16)
    loss = Stopband(mask=mask) + 0.1 * Regularity(3)
    expected = copy.deepcopy(loss)("db2")
    mask.zero_()
    assert loss("db2") == pickle.loads(pickle.dumps(loss))("db2") == expected


def test_losses_compile_to_one_graph():
    bank = biorthogonal()
    loss = Stopband() + Stopband(minimax=True) + Regularity(2) + CodingGain(levels=2)
    assert_close(torch.compile(lambda: loss(bank), fullgraph=True, backend="eager")(), loss(bank))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Regularity(-1), ValueError, "order must be at least 0"),
        (lambda: Regularity((1, 2, 3)), ValueError, "integer or a pair"),
        (lambda: Stopband(side="left"), ValueError, "unknown side"),
        (lambda: Stopband(minimax="false"), ValueError, "True or False"),
        (lambda: Sum([Stopband()], [1, 2]), ValueError, "as many weights"),
        (lambda: torch.nan * Stopband(), ValueError, "weight"),
        (lambda: Stopband() + Regularity, TypeError, r"such as Stopband\(\)"),
        (lambda: Stopband()(torch.ones(4)), TypeError, "expected a bank"),
        (lambda: Loss()("db2"), NotImplementedError, "implement forward"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_balance_measures_the_scale_of_each_band():
    h = tsb.load("db2").analysis_filters()
    scales = torch.tensor([[2.0], [3.0]])
    sides = [tsb.Filters(taps, h.origin) for taps in (h.taps * scales, h.taps / scales)]
    bank = tsb.FIRBank(2, sides[0], sides[1].reversed())
    assert float(tsb.losses.Balance()(bank)) == pytest.approx(math.log(2) ** 2 + math.log(9) ** 2)
