"""The dual tree against its defining sums, and the shipped q-shift banks against Kingsbury's."""

import itertools
import math

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, randomize

import torchsubband as tsb
from torchsubband import metrics

# The analyticity and shift variance of his filters at level 4, in dB.
KINGSBURY = {
    10: (-25.49, -19.28),
    14: (-35.41, -24.85),
    16: (-38.00, -26.03),
    18: (-40.35, -32.08),
    32: (-61.22, -43.87),
}
SIZES = [(1,), (2,), (37,), (64,), (37, 50), (1, 6), (16, 8), (9, 6, 11)]


def learned(levels=3, **options):
    bank, first = randomize(tsb.OrthogonalBank(2, 3)), randomize(tsb.LiftingBank(2, 3, 2), 0.05)
    return tsb.DualTree(bank, levels, first=first, **options).double()


def direct_axis(v, h, level, mode):
    """Return the interleaved lowpass and highpass along the last axis."""
    n = v.shape[-1]
    ends = (0, n % 2) if level == 0 else (n % 4 // 2,) * 2
    v = np.pad(v, [(0, 0)] * (v.ndim - 1) + [ends], "edge")
    n = v.shape[-1]

    def at(p):
        return v[..., min(p % (2 * n), (-1 - p) % (2 * n)) if mode == "mirror" else p % n]

    def run(taps, start, step):
        return sum(tap * at(start - step * k) for k, tap in enumerate(taps))

    if level == 0:
        wavelet = pywt.Wavelet("bior4.4")
        a, s = (np.trim_zeros(np.array(f)) / 2**0.5 for f in (wavelet.dec_lo, wavelet.rec_lo))
        pair = a, s * (-1.0) ** np.arange(-3, 4)
        return [np.stack([run(f, p + len(f) // 2, 1) for p in range(n)], -1) for f in pair]
    g = h[::-1] * (-1.0) ** np.arange(len(h))
    trees = [[(h[::-1], 0), (h, 1)], [(g, 1), (g[::-1], 0)]]
    return [
        np.stack([run(f, q + len(h) + late, 2) for q in range(0, n, 4) for f, late in both], -1)
        for both in trees
    ]


def direct_level(v, h, level, mode):
    """Return the lowpass, and the complex bands by their signs and then their filters."""
    parts, ndim = [v], v.ndim
    for _ in range(ndim):
        parts = [y for x in parts for y in direct_axis(np.moveaxis(x, 0, -1), h, level, mode)]
    bands = [
        sum(
            part[*[slice(e, None, 2) for e in corner]] * np.prod((1j * np.array(signs)) ** corner)
            for corner in itertools.product((0, 1), repeat=ndim)
        )
        for signs in itertools.product(*[(1, -1)] * (ndim - 1), (1,))
        for part in parts[1:]
    ]
    order = [1, 2, 0, 3, 5, 4] if ndim == 2 else slice(None)
    return parts[0], np.array(bands)[order] / 2 ** ((ndim - 1) / 2)


@pytest.mark.parametrize("mode", ["mirror", "periodization"])
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_the_defining_sums_the_inverse_and_the_adjoint(size, mode):
    name = "qshift-10" if sum(size) % 2 else "qshift-16"
    tree, x = tsb.DualTree(name, 3, ndim=len(size), mode=mode), torch.randn(size).double()
    c, low = tree(x), x.numpy()
    for level, detail in enumerate(c.details):
        low, bands = direct_level(low, tree.bank.analysis_filters().taps[0].numpy(), level, mode)
        assert_close(detail, bands)
    assert_close(c.low, low)
    assert_close(tree.inverse(c.unpack(c.pack())), x, 1e-10)
    other = c.map(torch.randn_like)
    assert_close((c.pack() * other.pack().conj()).real.sum(), (x * tree.adjoint(other)).sum(), 1e-9)


def test_any_parameters_reconstruct_on_both_paths_and_any_axes():
    x = torch.randn(2, 13, 3, 10, dtype=torch.float64)
    expected = learned()(x.permute(0, 2, 3, 1)).pack()
    for backend in ("torch", "numba"):
        with tsb.backend(backend):
            tree = learned(dim=(3, 1))
            assert_close(tree(x).pack(), expected)
            assert_close(tree.inverse(tree(x)), x, 1e-11)


@pytest.mark.parametrize("band", range(6))
def test_each_band_selects_its_stripes(band):
    down, across = torch.meshgrid(torch.arange(64.0), torch.arange(64.0), indexing="ij")
    angle = math.radians(15 + 30 * band)
    normal = np.array([math.cos(angle), math.sin(angle)])
    a, b = 0.375 * math.pi * normal / abs(normal).max()
    energy = tsb.DualTree(levels=2)((a * down + b * across).cos()).details[1].abs().square()
    # Near an axis the opposite slant is close in frequency, and takes about a fifth.
    assert energy[band].sum() > (0.9 if band % 3 == 1 else 0.75) * energy.sum()


def test_the_figures_of_merit_are_those_of_the_transform():
    tree, size = tsb.DualTree("qshift-10", 4, ndim=1, mode="periodization"), 512
    c = tree(torch.eye(size, dtype=torch.float64))
    power = torch.fft.fft(c.details[3][:, 0, 16], 2**14).abs().square()
    leak = min(half.sum() for half in power.chunk(2)) / power.sum()
    assert metrics.analyticity("qshift-10") == pytest.approx(10 * leak.log10().item(), abs=0.01)
    alone = c.map(lambda band: band * (band is c.details[3]))
    responses = torch.stack([row.roll(-n) for n, row in enumerate(tree.inverse(alone)[:16])])
    ratio = responses.var(0, correction=0).sum() / responses.mean(0).square().sum()
    assert metrics.shift_variance("qshift-10") == pytest.approx(10 * ratio.log10().item())


@pytest.mark.parametrize("taps", KINGSBURY)
def test_the_shipped_banks_beat_kingsburys(taps):
    bank = tsb.load(f"qshift-{taps}")
    assert bank.analysis_filters().shape == (taps,)
    assert metrics.analyticity(bank) < KINGSBURY[taps][0]
    assert metrics.shift_variance(bank) < KINGSBURY[taps][1]


def test_a_table_stands_for_its_bank():
    h, x = tsb.load("qshift-14").analysis_filters().taps[0].numpy(), torch.randn(12, 9).double()
    for table in (h, h[:, None], h.tolist(), h[::-1], (h[:, None], h[::-1, None])):
        assert_close(tsb.DualTree(table)(x).pack(), tsb.DualTree()(x).pack())


def test_half_precision_and_subbands_without_a_size():
    tree, x = tsb.DualTree(levels=2), torch.rand(6, 10)
    c = tree(x.bfloat16())
    assert (c.low.dtype, c.details[0].dtype) == (torch.bfloat16, torch.complex64)
    assert_close(tree.inverse(tsb.Subbands(c.low, c.details)), x, 0.02)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tsb.DualTree("bior2.2"), ValueError, "must be orthogonal"),
        (lambda: tsb.DualTree(tsb.LinearPhaseBank(2, 0)), ValueError, "must be orthogonal"),
        (lambda: tsb.DualTree([1.0, 1.0]), ValueError, "unit norm"),
        (lambda: tsb.DualTree("quincunx-smooth"), ValueError, "1-D bank of two bands"),
        (lambda: tsb.DualTree(first="db2"), ValueError, "symmetric filters of odd length"),
        (lambda: tsb.DualTree(ndim=4), ValueError, "ndim must be at most 3"),
        (lambda: tsb.DualTree()(torch.zeros(4, 4) * 1j), TypeError, "real signal"),
        (
            lambda: tsb.DualTree().inverse(tsb.Pyramid("haar", 3, ndim=2)(torch.zeros(8, 8))),
            ValueError,
            "mode=",
        ),
        (lambda: tsb.design.qshift(7), ValueError, "must be even"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_its_subbands_can_be_drawn():
    for transform, bands in [(tsb.DualTree(levels=1), 7), (tsb.SteerablePyramid(1, 2), 4)]:
        assert len(tsb.plot.subbands(transform, torch.rand(8, 8)).axes[0].images) == bands
