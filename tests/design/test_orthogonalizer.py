import pickle

import numpy as np
import pytest
import pywt
import torch
from oracles import LATTICES, assert_close, fitting_size, lattice_points, periodic_filter
from torch.nn.utils import parametrize

import torchsubband as tsb
from torchsubband.design import Orthogonalizer, fit_cascade, orthogonalize

TENT = tsb.Filters([[1, 2, 1]], origin=-1)


def polar(a):
    u, _, vh = torch.linalg.svd(a, full_matrices=False)
    return u @ vh


def dense(filters, lattice, size):
    """Return the analysis matrix on a periodic grid, by direct sums."""
    sites = lattice_points(tsb.Lattice(lattice).rows, size)
    impulse = np.zeros(size)
    impulse[(0,) * len(size)] = 1
    responses = periodic_filter(impulse, filters)
    lags = (sites[:, None] - np.array(list(np.ndindex(size)))) % size
    return torch.from_numpy(responses[:, *np.moveaxis(lags, -1, 0)]).flatten(0, 1)


def with_singular_values(values):
    u, v = (polar(torch.randn(len(values), len(values), dtype=torch.float64)) for _ in range(2))
    return u * torch.tensor(values, dtype=torch.float64) @ v


@pytest.mark.parametrize("shape", [(1, 1), (6, 6), (3, 2, 5, 5), (3, 7), (4, 7, 3), (0, 3, 3)])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("scaled", [False, True])
def test_the_limit_is_the_polar_factor(shape, dtype, scaled):
    a = torch.randn(shape, dtype=dtype)
    assert_close(orthogonalize(a, scaled=scaled), polar(a))


@pytest.mark.parametrize("shape", [(4, 4), (2, 5)])
def test_a_step_averages_with_the_transposed_pseudo_inverse(shape):
    a = torch.randn(shape, dtype=torch.float64)
    result, report = orthogonalize(a, scaled=False, max_steps=1, return_report=True)
    assert_close(result, (a + torch.linalg.pinv(a).T) / 2)
    assert not report.converged and report.steps == 1 and report.error > 1e-3
    with pytest.warns(UserWarning, match="max_steps=1"):
        orthogonalize(a, max_steps=1)


def test_a_small_singular_value_only_takes_longer():
    a = with_singular_values([1.5, 1.0, 0.3, 4e-5])
    _, plain = orthogonalize(a, scaled=False, return_report=True)
    _, scaled = orthogonalize(a, return_report=True)
    assert plain.converged and plain.steps == 19 and plain.error < 1e-15
    assert scaled.converged and scaled.steps <= 8 and scaled.truncation_error is None


def test_a_typical_bank_takes_five_to_seven_steps():
    start = tsb.Filters(np.array([[0, 1, 2, 1], [-1, 2, -1, 0]]) / 2, origin=-2)
    assert 5 <= orthogonalize(start, 2, 16, scaled=False, return_report=True)[1].steps <= 7


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_start_does_not_matter(scale):
    a = torch.randn(4, 4, dtype=torch.float64)
    assert_close(orthogonalize(scale * a), polar(a))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_the_dtype_is_kept(dtype):
    a = torch.randn(5, 5).to(dtype)
    assert orthogonalize(a).dtype == dtype
    assert_close(orthogonalize(a).double(), polar(a.double()), torch.finfo(dtype).eps)


def test_lists_and_integers_give_float64():
    expected = polar(torch.tensor([[2.0, 1.0], [0.0, 1.0]], dtype=torch.float64))
    for a in ([[2, 1], [0, 1]], np.array([[2, 1], [0, 1]])):
        assert_close(orthogonalize(a), expected)


@pytest.mark.parametrize(
    "start", [torch.eye(3), 2 * torch.eye(3), torch.arange(6.0).view(2, 3).cos()]
)
def test_derivatives_hold_where_singular_values_repeat_too(start):
    a = start.double().requires_grad_()
    assert torch.autograd.gradcheck(orthogonalize, a, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(orthogonalize, a)


def test_filters_are_differentiable():
    def limit(taps):
        return orthogonalize(tsb.Filters(taps, (0, 0)), "quincunx", (2, 4)).taps

    assert torch.autograd.gradcheck(limit, torch.randn(1, 2, 2).double().requires_grad_())


def test_tracing_gives_the_same_and_nan_for_a_singular_start():
    a = torch.stack([with_singular_values([1, 1e-3, 1e-6, 1e-12]), torch.ones(4, 4).double()])
    mapped = torch.vmap(orthogonalize)(a)
    assert_close(mapped[0], orthogonalize(a[0]), 1e-9)
    assert_close(mapped[0] @ mapped[0].T, torch.eye(4))
    assert mapped[1].isnan().all()
    compiled = torch.compile(Orthogonalizer(), fullgraph=True, backend="eager")
    assert_close(compiled(a[0]), mapped[0], 1e-9)
    assert orthogonalize(torch.empty(2, 3, device="meta")).shape == (2, 3)


@pytest.mark.parametrize("layer", [torch.nn.Linear(4, 6), torch.nn.Conv2d(2, 4, 3)])
def test_a_parametrized_weight_stays_orthogonal_while_it_learns(layer):
    parametrize.register_parametrization(
        layer, "weight", pickle.loads(pickle.dumps(Orthogonalizer()))
    )
    target = polar(torch.randn_like(layer.weight).flatten(1))
    optimizer = torch.optim.SGD(layer.parameters(), 0.3)
    for _ in range(60):
        optimizer.zero_grad()
        loss = (layer.weight.flatten(1) - target).square().sum()
        loss.backward()
        optimizer.step()
        assert_close(torch.linalg.svdvals(layer.weight.flatten(1)), torch.ones(4), 1e-5)
    assert loss < 0.05
    layer.weight = -target.view_as(layer.weight)
    assert_close(layer.weight.flatten(1), -target, 1e-5)


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
@pytest.mark.parametrize("extra", [None, 0, 1], ids=["lowpass", "bank", "frame"])
def test_filters_match_the_dense_iteration(lattice, extra):
    found = tsb.Lattice(lattice)
    size = fitting_size(found.rows, 4 if found.ndim > 1 else 12)
    count = 1 if extra is None else found.bands + extra
    taps = torch.randn(count, *[9 if found.ndim == 1 else 4] * found.ndim, dtype=torch.float64)
    start = tsb.Filters(taps, (-1,) * found.ndim)
    result = orthogonalize(start, lattice, size)
    assert result.shape == size
    assert_close(dense(result, lattice, size), polar(dense(start, lattice, size)), 1e-11)


def test_the_tent_on_sixteen_samples():
    result = orthogonalize(TENT, 2, 16)
    assert result.origin == (-8,) and torch.equal(orthogonalize((TENT, 2, 16)).taps, result.taps)
    assert_close(result.taps[0, 8:12], [0.8346271, 0.3813796, -0.0718679, -0.0313018], 1e-7)
    spectrum = TENT.spectrum([16])
    power = (spectrum.abs() ** 2 + spectrum.roll(8).abs() ** 2) / 2
    assert_close(result.spectrum([16]), spectrum / power.sqrt())


def test_a_slanted_period_is_a_rectangular_one_for_the_repeated_start():
    start = tsb.Filters(torch.randn(2, 3, 3, dtype=torch.float64), (-1, -1))
    slanted = orthogonalize(start, "quincunx", [[4, 4], [4, -4]])
    assert slanted.taps[0].count_nonzero() == 32
    # On an 8 × 8 torus, that period repeats each tap once, at a distance of (4, 4).
    signal = torch.randn(8, 8, dtype=torch.float64)
    signal = signal + signal.roll((4, 4), (0, 1))
    limit = polar(dense(start, "quincunx", (8, 8)))
    assert_close(dense(slanted, "quincunx", (8, 8)) @ signal.flatten(), limit @ signal.flatten())


@pytest.mark.parametrize("shape", [None, 7])
def test_the_report_gives_the_error_at_other_sizes(shape):
    result, report = orthogonalize(TENT, 2, 16, shape=shape, return_report=True)
    a = dense(result, 2, (256,))
    error = torch.linalg.matrix_norm(a @ a.T - torch.eye(128), 2).item()
    assert result.shape == (shape or 16,) and report.converged and report.error < 1e-15
    assert error > 1e-5 and report.truncation_error == pytest.approx(error, rel=1e-2)


def test_a_large_period_is_exact():
    start = tsb.Filters(torch.randn(2, 3, 3, dtype=torch.float64), (-1, -1))
    spectrum = orthogonalize(start, "quincunx", 256).spectrum((256, 256))
    assert_close(spectrum.abs().square().sum(0), torch.full((256, 256), 2.0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.zeros(2, 2),), "singular"),
        ((torch.stack([torch.eye(3), torch.arange(9.0).view(3, 3) / 7]),), r"at \[1\] is singular"),
        ((torch.ones(2, 5, dtype=torch.float64),), "singular"),
        ((torch.full((2, 2), torch.nan),), "NaN"),
        ((torch.ones(3),), "shape"),
        ((torch.eye(2), 2, 8), "are for Filters"),
        ((TENT,), "lattice and a period"),
        ((TENT, 2, 15), "multiples of"),
        ((TENT, 2, 2**30), "shorter"),
        ((TENT, "quincunx", 8), "1-D"),
        ((tsb.Filters([[1, 2, 1], [-1, 2, -1]], -1), 2, 16), "stagger"),
        ((tsb.Filters([[1, 0, 1]], -1), 2, 16), "1 of 8 frequencies"),
    ],
)
def test_bad_starts_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        orthogonalize(*arguments)


def test_a_cascade_recovers_shifted_and_negated_wavelet_filters():
    wavelet = pywt.Wavelet("db3")
    taps = [[*wavelet.dec_lo, 0, 0], [0, 0, *(-np.array(wavelet.dec_hi))]]
    bank, distance = fit_cascade(tsb.Filters(taps, 5), 2, 2, return_distance=True)
    assert bank.regular and distance < 1e-6
    expected = np.array([wavelet.dec_lo, wavelet.dec_hi]) * [[1], [-1]]
    assert_close(bank.analysis_filters().taps, expected, 1e-6)


def test_a_cascade_is_exact_where_the_averaged_filters_are_not():
    averaged = orthogonalize(
        tsb.Filters([[[0, 1, 0], [1, 4, 1], [0, 1, 0]]], (-1, -1)), "quincunx", 8
    )
    state = torch.get_rng_state()
    bank, distance = fit_cascade(averaged, "quincunx", 4, starts=3, return_distance=True)
    assert torch.equal(state, torch.get_rng_state())
    x = torch.randn(10, 14, dtype=torch.float64)
    assert_close(bank.inverse(bank(x)), x)
    ours, theirs = bank.analysis_filters().periodize((24, 24))[0], averaged.periodize((24, 24))[0]
    least = min((ours.roll(lag, (0, 1)) - theirs).norm() for lag in np.ndindex(24, 24))
    assert distance == pytest.approx(least.item(), abs=1e-9) and distance < 0.25
