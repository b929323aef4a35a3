"""What all banks share, and the fixed and separable banks."""

import pytest
import torch
from oracles import assert_close, direct_pyramid, randomize

import torchsubband as tsb


def test_a_separable_bank_equals_the_direct_sum_of_its_product_filters():
    factors = (
        randomize(tsb.OrthogonalBank(3, 1)),
        None,
        randomize(tsb.OrthogonalBank("quincunx", 2)),
    )
    bank, x = tsb.SeparableBank(*factors), torch.randn(6, 3, 4, 6, dtype=torch.float64)
    assert_close(bank(x).flatten(1), direct_pyramid(x, [bank])[0])
    assert_close(bank.inverse(bank(x)), x)


def test_separable_bands_count_the_last_axis_fastest():
    stripes = torch.tensor([1.0, -1.0]).repeat(4, 2)
    assert tsb.load("haar", 2)(stripes).abs().sum((1, 2)).round().tolist() == [0, 8, 0, 0]


def test_a_repeated_factor_shares_its_parameters():
    factor = tsb.OrthogonalBank(2, 3)
    assert list(tsb.SeparableBank(factor, factor).parameters()) == list(factor.parameters())


def test_lists_of_banks_can_be_sliced():
    first, second = tsb.OrthogonalBank(2, 1), tsb.LiftingBank(2)
    banks = tsb.Pyramid([first, second, first]).banks
    assert list(banks[1:]) == [second, first] and list(banks[::2]) == [first, first]
    assert not any(p.requires_grad for p in banks[:1].requires_grad_(False)[0].parameters())
    assert tsb.Pyramid(banks[:2]).level_banks() == [first, second]
    assert list(tsb.SeparableBank(first, second).factors[:-1]) == [first]


def test_frozen_banks_keep_float64_and_trainable_ones_round():
    x = torch.randn(32, dtype=torch.float64)
    for bank in (tsb.load("db4"), tsb.load("db4", trainable=True).requires_grad_(False)):
        expected = bank(x)
        assert torch.equal(bank.half().float()(x), expected)
    assert tsb.load("db4", trainable=True).float().angles.dtype == torch.float32


def test_a_float64_state_dict_is_not_rounded():
    source, bank = tsb.load("db4", trainable=True), tsb.OrthogonalBank(2, 3)
    bank.load_state_dict(source.state_dict())
    assert torch.equal(bank.analysis_filters().taps, source.analysis_filters().taps)


def test_filters_that_do_not_reconstruct_are_marked():
    shifted = tsb.Filters(tsb.load("haar").synthesis_filters().taps, origin=2)
    with pytest.warns(UserWarning, match="do not reconstruct perfectly"):
        assert not tsb.FIRBank(
            2, tsb.load("haar").analysis_filters(), shifted
        ).perfect_reconstruction
    assert tsb.load("sym20", 2).perfect_reconstruction
    assert not tsb.load("dmey", 2).perfect_reconstruction


def test_mirror_follows_taps_loaded_into_a_fixed_bank():
    bank = tsb.load("bior2.2")
    with pytest.warns(UserWarning, match="other filters"):
        bank.load_state_dict(tsb.load("db3").state_dict())
    with pytest.raises(ValueError, match="linear-phase"):
        bank(torch.zeros(8), mode="mirror")


def test_inverse_takes_the_shape_and_the_axes_of_the_signal():
    bank, x = tsb.load("db2", 2), torch.randn(7, 2, 5, dtype=torch.float64)
    y = bank(x, dim=(0, 2), mode="symmetric")
    assert y.shape == (4, 5, 2, 4)
    assert_close(bank.inverse(y, x.shape, dim=(0, 2), mode="symmetric"), x)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda b: b.inverse(torch.zeros(3, 4, 4)), ValueError, "must hold 4 bands"),
        (lambda b: b.inverse(torch.zeros(4, 4, 4), (5, 5)), ValueError, "shape of the analysis"),
        (lambda b: b(torch.zeros(4, 4), dim=(0, 0)), ValueError, "twice"),
        (lambda b: b(torch.zeros(4, 4), dim=(0, 2)), ValueError, "out of range"),
        (lambda b: b(torch.zeros(4, 0)), ValueError, "empty axis"),
        (lambda b: b([[1.0]]), TypeError, "torch.as_tensor"),
        (lambda b: tsb.SeparableBank(None), ValueError, "at least one bank"),
        (lambda b: tsb.SeparableBank([b, b]), TypeError, "expected a Bank"),
        (lambda b: tsb.FIRBank(2, b.analysis_filters()), ValueError, "needs 2 1-D filters"),
        (lambda b: tsb.load("dmey", trainable=True), ValueError, "dmey"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(tsb.load("haar", 2))
