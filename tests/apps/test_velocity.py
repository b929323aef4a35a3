import copy
import functools

import numpy as np
import pytest
import pywt
import torch
import velocity_oracles as oracles
from scipy.optimize import linprog
from torch import nn
from torch.func import functional_call
from torch.testing import assert_close
from velocity_oracles import bandwidth_of, bank_of, prototype, spot

import torchsubband as tsb
from torchsubband.apps import VelocityFilter

WANTED, OTHER = (-2.5, 0.27), (1, -1.5)
MODES = [None, *"ABCDR"]


def exact(velocity=WANTED, mode=None, bank="db2", **options):
    options |= {"mode": mode, "bank": bank} if mode else {}
    return VelocityFilter(torch.tensor(velocity, dtype=torch.float64), bandwidth_of(0.9), **options)


def noise(*shape):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def decibels(y, x):
    return float(10 * (y[64:].square().mean() / x[64:].square().mean()).log10())


@functools.cache
def scene(sigma):
    wanted, other = spot(sigma, (48, 16), WANTED), spot(sigma, (16, 40), OTHER)
    return wanted, other, exact()(wanted + other)


def psnr(y, sigma):
    return -decibels(y - scene(sigma)[2], torch.ones_like(y))


@pytest.mark.parametrize("size", [(8, 6), (7, 9), (6, 5), (5, 6), (1, 1), (2, 1), (1, 4)])
def test_plain_filter_follows_its_definition(size):
    x = noise(6, *size)
    assert_close(exact()(x).numpy(), oracles.plain(x.numpy(), WANTED, 0.9), atol=1e-14, rtol=0)


@pytest.mark.parametrize("mode", "ABCDR")
@pytest.mark.parametrize(("levels", "size"), [(1, (10, 12)), (3, (24, 16))])
def test_modes_follow_their_definition(mode, levels, size):
    x, filters = noise(5, *size), tsb.load("db2").analysis_filters()
    expected = oracles.with_dwt(
        x.numpy(), WANTED, 0.9, lambda n: filters.spectrum([n]).numpy(), mode, levels
    )
    assert_close(exact(mode=mode, levels=levels)(x).numpy(), expected, atol=1e-13, rtol=0)


def test_bandwidth_and_noise_gain():
    assert float(bandwidth_of(0.9)) * np.pi == pytest.approx(0.06785, abs=5e-6)
    response = exact()(torch.eye(400, 1, dtype=torch.float64)[..., None]).flatten().numpy()
    assert abs(response @ np.exp(-0.06785j * np.arange(400))) ** 2 == pytest.approx(0.5, abs=1e-4)
    assert response.sum() == pytest.approx(1, abs=1e-13)
    assert response @ response == pytest.approx(0.1 * 1.81 / 1.9**3, rel=1e-12)
    assert 10 * np.log10(response @ response) == pytest.approx(-15.8, abs=0.05)


def test_a_matched_object_fades_in_unless_the_start_is_warm():
    x, n = scene(1)[0], torch.arange(1, 97, dtype=torch.float64)[:, None, None]
    assert_close(exact()(x), x * (1 - 0.9**n * (1 + 0.1 * n)), atol=1e-14, rtol=0)
    assert_close(exact(warm_start=True)(x), x, atol=1e-14, rtol=0)


@pytest.mark.parametrize(
    ("mode", "sharp", "smooth"),
    [
        (None, (-0.02, -15.04), (-0.02, -12.42)),
        ("A", (-0.12, -8.53, 40.63), (-0.13, -6.74, 33.10)),
        ("B", (-0.28, -15.13, 44.06), (-0.02, -12.42, 73.39)),
        ("C", (-0.06, -10.64, 43.06), (-0.02, -12.38, 57.59)),
        ("D", (-0.33, -15.32, 42.97), (-0.03, -12.42, 57.60)),
        ("R", (-0.14, -15.11, 48.78), (-0.03, -12.42, 57.41)),
    ],
)
def test_two_spots(mode, sharp, smooth):
    follow = exact(mode=mode, bank=bank_of(prototype()[0]))
    for sigma, expected in [(1, sharp), (2, smooth)]:
        wanted, other, _ = scene(sigma)
        kept, rest = follow(wanted), follow(other)
        found = (decibels(kept, wanted), decibels(rest, other), psnr(kept + rest, sigma))
        assert found[: len(expected)] == pytest.approx(expected, abs=0.0051)


def test_what_the_spots_hold():
    zeros = torch.zeros_like(scene(1)[0])
    assert [psnr(zeros, 1), psnr(zeros, 2)] == pytest.approx([31.0, 24.9], abs=0.05)
    energy = tsb.SeparableBank(*[bank_of(prototype()[0])] * 2)(scene(1)[0]).square()
    assert float(energy[:, 1:].sum() / energy.sum()) == pytest.approx(0.06, abs=0.005)


@pytest.mark.parametrize(
    ("name", "expected"), [("haar", 38.03), ("db2", 40.43), ("db10", 45.62), ("reversed", 48.78)]
)
def test_remapping_gains_from_a_selective_bank(name, expected):
    taps = prototype()[0][::-1] if name == "reversed" else np.array(pywt.Wavelet(name).rec_lo)
    y = exact(mode="R", bank=bank_of(taps))(scene(1)[0] + scene(1)[1])
    assert psnr(y, 1) == pytest.approx(expected, abs=0.0051)


@pytest.mark.parametrize("bands", [2, 3])
def test_remapping_with_brick_walls_is_the_plain_filter(bands):
    # On a torus a brick wall is a finite filter. The bins on its edges are left empty.
    size, k = 12, np.abs(np.fft.fftfreq(12, 1 / 12))
    cell, inside = k * bands / 6 // 1, k * bands % 6 != 0
    walls = [np.fft.ifft((cell == c) * inside).real * bands**0.5 for c in range(bands)]
    # The details are out of order, which the filter has to notice.
    filters = tsb.Filters(np.stack(walls[:1] + walls[:0:-1]), origin=0)
    bank = tsb.FIRBank(bands, filters, approximate=True)
    x = torch.fft.ifft2(
        torch.fft.fft2(noise(6, size, size)) * torch.tensor(np.outer(inside, inside))
    ).real
    assert_close(exact(mode="R", bank=bank)(x), exact()(x), atol=1e-14, rtol=0)


def test_mode_a_gains_12_db_where_its_centres_coincide():
    x = spot(2, (8, 8), (2, 0), size=(16, 16))
    y = exact((2, 0), "A", bank_of(prototype()[0]))(x)
    assert decibels(y, x) == pytest.approx(12, abs=0.05)


def test_prototype():
    taps, angles, stopband = prototype()
    assert angles == pytest.approx([0.6111601, 0.6816055, 0.7827337], abs=1e-7)
    assert [stopband, prototype(0.65)[2]] == pytest.approx([-29.61, -43.84], abs=0.005)
    assert taps[[0, 2, 19]] == pytest.approx([0.1680560891, 0.6744526035, -0.0028955082], abs=1e-8)
    assert np.correlate(taps, taps, "full")[19::2] == pytest.approx(np.eye(10)[0], abs=1e-10)
    db10 = np.polyval(pywt.Wavelet("db10").rec_lo, np.exp(0.6j * np.pi))
    assert 10 * np.log10(abs(db10) ** 2 / 2) == pytest.approx(-10.92, abs=0.005)


def test_prototype_is_the_minimax_optimum():
    cosines = 2 * np.cos(np.outer(np.linspace(0.6, 1, 800) * np.pi, oracles.ODD))
    ones = np.ones((800, 1))
    best = linprog(
        np.eye(11)[10],
        np.block([[cosines, -ones], [-cosines, 0 * ones]]),
        np.vstack([-ones, ones]),
        [[*(oracles.ODD / 19) ** (2 * k), 0] for k in range(4)],
        [0.5, 0, 0, 0],
        bounds=(None, None),
    )
    assert 10 * np.log10(best.fun / 2) == pytest.approx(prototype()[2], abs=0.005)


def test_count_of_distinct_filters():
    bins = [(i, j) for i in range(256) for j in range(256)]
    assert len({min((i, j), (-i % 256, -j % 256)) for i, j in bins}) == 32770
    _, state = exact().stream(noise(1, 256, 256))
    assert state.memories[0][0][..., :256, :].numel() == 33024


@pytest.mark.parametrize("mode", MODES)
def test_chunks_equal_the_whole_clip(mode):
    follow = exact(mode=mode, levels=mode and 2, margin=(1, 2), warm_start=True)
    x, before = noise(2, 3, 9, 13, 7), copy.deepcopy(follow.state_dict())
    state, chunks, held = None, [], set()
    for chunk in x.split([1, 3, 0, 5], -3):
        y, state = follow.stream(chunk, state)
        chunks.append(y)
        held.add(sum(t.untyped_storage().nbytes() for pair in state.memories for t in pair))
    assert_close(torch.cat(chunks, -3), follow(x), atol=1e-13, rtol=0)
    assert_close(follow(x)[1, 2], follow(x[1, 2]))
    assert len(held) == 1
    assert_close(follow.state_dict(), before)


@pytest.mark.parametrize("mode", [None, "C", "D", "R"])
def test_large_frames_go_through_in_blocks(mode):
    x, filters = noise(3, 512, 384), tsb.load("db2").analysis_filters()
    if mode:
        expected = oracles.with_dwt(
            x.numpy(), WANTED, 0.9, lambda n: filters.spectrum([n]).numpy(), mode
        )
    else:
        expected = oracles.plain(x.numpy(), WANTED, 0.9)
    assert_close(exact(mode=mode)(x).numpy(), expected, atol=1e-13, rtol=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: "bior4.4",
        lambda: ["haar", "db3"],
        lambda: tsb.OrthogonalBank(3, stages=2),
        lambda: tsb.OrthogonalBank([[2, 0], [0, 2]]),
        lambda: tsb.SeparableBank("db2", None),
        lambda: tsb.LiftingBank(2),
    ],
)
@pytest.mark.parametrize("size", [(11, 14), (1, 1)])
def test_any_bank_at_any_size(make, size):
    torch.manual_seed(0)
    bank, x = make(), noise(1, *size).expand(3, -1, -1)
    for mode in "BCR":
        assert_close(exact((0, 0), mode, bank, levels=2, warm_start=True)(x), x)
    pyramid = tsb.Pyramid(bank, 2, ndim=2)
    c = pyramid(x)
    c.details[:] = [torch.zeros_like(detail) for detail in c.details]
    assert_close(exact((0, 0), "D", bank, levels=2, warm_start=True)(x), pyramid.inverse(c))


@pytest.mark.parametrize(
    ("name", "mode"), [*[("qmf-three-band", m) for m in "BCDR"], *[("leaky", m) for m in "BCD"]]
)
def test_a_bank_whose_bands_share_dc_keeps_the_brightness(name, mode):
    leaky = tsb.OrthogonalBank.from_filter([0.6, 0.8]) if name == "leaky" else name
    grey = torch.ones(3, 45 * 4, 45 * 4, dtype=torch.float64)
    follow = exact(WANTED, mode, leaky, levels=2, warm_start=True)
    assert (follow(grey) - grey).abs().max() < 1e-3


def test_a_margin_keeps_what_leaves_from_coming_back():
    x = torch.zeros(6, 4, 32, dtype=torch.float64)
    x[0, :, 29] = 1
    assert exact((0, 1))(x)[..., :8].abs().max() > 0.01
    assert exact((0, 1), margin=(0, 3))(x)[..., :8].abs().max() < 1e-14


@pytest.mark.parametrize("mode", MODES)
def test_gradients(mode):
    def run(x, velocity, bandwidth):
        options = {"bank": "db2", "mode": mode} if mode else {}
        return VelocityFilter(velocity, bandwidth, warm_start=True, **options)(x)

    inputs = noise(3, 4, 5), noise(2), bandwidth_of(0.7)
    assert torch.autograd.gradcheck(run, [t.requires_grad_() for t in inputs], fast_mode=True)


def test_gradient_descent_finds_a_velocity():
    truth = (0.8, -1.3)
    x = spot(2, (8, 20), truth, 32, (32, 32)).float() + 0.05 * noise(32, 32, 32).float()
    follow = VelocityFilter(nn.Parameter(torch.zeros(2)), 0.05)
    optimizer = torch.optim.Adam([follow.velocity], lr=0.1, betas=(0.7, 0.99))
    for _ in range(60):
        optimizer.zero_grad()
        (-follow(x).square().mean().log()).backward()
        optimizer.step()
    assert (follow.velocity - torch.tensor(truth)).norm() < 0.05


@pytest.mark.parametrize("mode", ["D", "R"])
def test_tracing(mode):
    follow, x = exact(mode=mode), noise(2, 3, 6, 8)
    compiled = torch.compile(follow, fullgraph=True, backend="eager")
    for clip in (x, x[..., :5, :7]):
        assert_close(compiled(clip), follow(clip))
    velocities = noise(2, 2)
    swept = torch.vmap(lambda v: functional_call(follow, {"velocity": v}, x))(velocities)
    assert_close(swept[1], exact(velocities[1].tolist(), mode)(x))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_dtypes(dtype):
    x, follow = noise(4, 6, 7).to(dtype), VelocityFilter(WANTED, mode="R")
    assert_close(follow(x), follow(x.double()).to(dtype))
    assert follow(x[None][:0]).shape == (0, 4, 6, 7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VelocityFilter(1.0), "velocity must be two"),
        (lambda: VelocityFilter("up"), "velocity must be two"),
        (lambda: VelocityFilter((0, float("nan"))), "velocity must be two"),
        (lambda: VelocityFilter((0, 1), 0), "bandwidth is a fraction"),
        (lambda: VelocityFilter((0, 1), mode="E"), "unknown mode"),
        (lambda: VelocityFilter((0, 1), levels=0), "levels"),
        (lambda: VelocityFilter((0, 1), margin=-1), "margin"),
        (lambda: VelocityFilter((0, 1), bank=tsb.OrthogonalBank("quincunx")), "diagonal"),
        (lambda: VelocityFilter((0, 1), bank=tsb.LiftingBank(2, integer=True)), "rounds"),
        (lambda: exact()(noise(4, 4)), "one frame is"),
        (lambda: exact()(noise(2, 4, 4).byte()), "floating-point"),
        (lambda: exact().stream(noise(2, 4, 5), exact().stream(noise(2, 4, 4))[1]), "state"),
        (lambda: exact().stream(noise(3, 2, 4, 4), exact().stream(noise(2, 4, 4))[1]), "state"),
        (
            lambda: exact(mode="B").stream(noise(2, 4, 4), exact().stream(noise(2, 4, 4))[1]),
            "state",
        ),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("mode", "DR")
def test_a_bank_trains_and_plain_numbers_do_not(mode):
    bank = tsb.OrthogonalBank(2, stages=2)
    follow = VelocityFilter(WANTED, bank=bank, mode=mode)
    follow.bandwidth.requires_grad_()
    follow(noise(4, 8, 8)).square().sum().backward()
    assert bank.angles.grad.all() and follow.bandwidth.grad != 0
    assert follow.velocity.grad is None
