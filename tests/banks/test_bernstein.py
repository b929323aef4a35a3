import numpy as np
import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb


@pytest.mark.parametrize(
    ("lattice", "degree", "zeros"), [(2, 5, 2), ("quincunx", 3, 4), ("fco", 1, 2)]
)
def test_it_is_the_ladder_of_its_half_band_filter_for_any_alpha(lattice, degree, zeros, tmp_path):
    bank = randomize(tsb.BernsteinBank(lattice, degree, zeros=zeros), 0.3)
    ndim = bank.lattice.ndim
    ladder = tsb.design.ladder_bank(
        tsb.design.bernstein_halfband((degree,) * ndim, alpha=bank.alpha)
    )
    assert ladder.zeros == bank.zeros == (zeros, zeros)
    tsb.save(bank, tmp_path / "bank.safetensors")
    x = torch.randn((6,) * ndim, dtype=torch.float64)
    for mode in ("periodization", "mirror"):
        y = tsb.load(tmp_path / "bank.safetensors")(x, mode=mode)
        assert_close(y, ladder(x, mode=mode))
        assert_close(bank.inverse(y, x.shape, mode=mode), x)


def test_gradient_descent_learns_the_least_squares_alpha():
    bank = tsb.BernsteinBank("quincunx", 3).double()
    omega = (torch.cartesian_prod(torch.arange(60.0), torch.arange(60.0)) + 0.5) / 60
    # Cells that the edge of the stopband cuts count half.
    weights = (0.5 + 60 * (omega.sum(-1) - 1.3)).clamp(0, 1)
    optimizer = torch.optim.LBFGS(bank.parameters(), line_search_fn="strong_wolfe")

    def energy():
        optimizer.zero_grad()
        loss = weights.double() @ bank.analysis_filters().response(omega)[0].abs().square()
        loss.backward()
        return loss

    optimizer.step(energy)
    assert [name for name, _ in bank.named_parameters()] == ["alpha"]
    assert_close(bank.alpha, np.array([0.099022, -0.377208]), 3e-3)


def test_it_starts_from_given_values_in_float64():
    alpha = tsb.design.bernstein_alpha(4, 4)
    assert torch.equal(tsb.BernsteinBank("quincunx", 4, zeros=4, alpha=alpha).alpha, alpha)


@pytest.mark.parametrize(
    ("lattice", "options", "message"),
    [
        ((2, 1), {}, "even coordinate sum"),
        (2, {"zeros": 3}, "even order"),
        (2, {"zeros": 6}, "at most 4"),
        ("quincunx", {"alpha": [0.1]}, "leave 2 values"),
    ],
)
def test_bad_arguments_are_refused(lattice, options, message):
    with pytest.raises(ValueError, match=message):
        tsb.BernsteinBank(lattice, **options)
