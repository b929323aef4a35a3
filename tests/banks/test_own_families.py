"""A user's family is taken at its filters' word, and never at its parent's."""

import pytest
import torch

import torchsubband as tsb

HAAR = torch.tensor([[1, 1], [-1, 1]], dtype=torch.float64) / 2**0.5


class Haar(tsb.Bank):
    def __init__(self, gain=1.0, **declared):
        super().__init__(2)
        self.gain, self.declared = gain, declared

    def analysis_filters(self):
        return tsb.Filters(HAAR, -1, **self.declared)

    def synthesis_filters(self):
        return tsb.Filters(self.gain * HAAR.flip(1), 0)


def test_perfect_reconstruction_is_measured():
    assert Haar().perfect_reconstruction
    assert not Haar(0.5).perfect_reconstruction
    assert not tsb.SeparableBank(Haar(0.5), "haar").perfect_reconstruction
    assert not tsb.to_pywt(Haar(0.5)).biorthogonal
    with pytest.raises(ValueError, match="approximate"):
        tsb.nn.SubbandDown(Haar(0.5)).log_det(torch.zeros(1, 8))


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"support": [0]}, "outside their support"),
        ({"support": [1, 0]}, "rising flat indices"),
        ({"symmetry": (((-1, 1),), ((-1, 1),))}, "band 1 .* lacks the symmetry"),
        ({"symmetry": (((0, 1),), ((0, -1),))}, "band 0 .* lacks the symmetry"),
    ],
)
def test_a_false_declaration_is_named(declared, message):
    with pytest.raises(ValueError, match=message):
        _ = Haar(**declared).perfect_reconstruction


def test_a_true_declaration_passes():
    assert Haar(support=[0, 1], symmetry=(((-1, 1),), ((-1, -1),))).perfect_reconstruction


@pytest.mark.parametrize("parent", [tsb.OrthogonalBank, tsb.LinearPhaseBank, tsb.LiftingBank])
def test_overridden_filters_are_the_ones_applied(parent):
    plain = parent(2)

    class Scaled(parent):
        def analysis_filters(self):
            h = super().analysis_filters()
            return tsb.Filters(2 * h.taps, h.origin)

        def synthesis_filters(self):
            g = plain.synthesis_filters()
            return tsb.Filters(g.taps / 2, g.origin)

    bank, x = Scaled(2), torch.arange(32.0, dtype=torch.float64).sin()
    assert torch.allclose(bank(x), 2 * plain(x))
    assert torch.allclose(bank.inverse(bank(x)), x)
