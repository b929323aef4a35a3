"""`CosineBank` against its definition, and its fast form against its filters."""

import numpy as np
import pytest
import torch
from citizens import Citizen, assert_same, run_bank
from oracles import assert_close, randomize
from scipy import signal

import torchsubband as tsb

# An odd count, the matrix of cosines, and the FFT at both parities of the overlap.
FAST = [(17, 3), (16, 4), (66, 1), (68, 2)]


def mdct(x, window):
    """The textbook MDCT of frames that start half a hop before each multiple of the hop."""
    hop = len(window) // 2
    k, n = np.ogrid[:hop, : 2 * hop]
    basis = np.sqrt(2 / hop) * window * np.cos(np.pi / hop * (n + 0.5 + hop / 2) * (k + 0.5))
    frames = [np.roll(x, hop // 2 - start)[: 2 * hop] for start in range(0, len(x), hop)]
    return basis @ np.transpose(frames)


@pytest.mark.parametrize("bands", [4, 128])
def test_overlap_one_is_minus_the_mdct(bands):
    x = torch.randn(5 * bands, dtype=torch.float64)
    windows = {
        "sine": signal.windows.cosine(2 * bands),
        "kbd": signal.windows.kaiser_bessel_derived(2 * bands, 4 * np.pi),
    }
    for name, window in windows.items():
        assert_close(tsb.CosineBank(bands, window=name)(x), -mdct(x.numpy(), window), 1e-11)


def test_the_cascade_gives_the_known_prototype():
    bank = tsb.CosineBank(2, overlap=2).double()
    bank.angles.data += torch.tensor([[0.3 - np.pi / 8, 0.2]])
    half = [0.058711, -0.189796, 0.289629, 0.936293]
    assert_close(bank.prototype(), half + half[::-1], 1e-6)


def test_a_new_bank_is_the_padded_window():
    expected = np.pad(signal.windows.cosine(12), 12)
    assert_close(tsb.CosineBank(6, overlap=3).prototype(), expected)


@pytest.mark.parametrize(("bands", "overlap"), [(2, 1), (5, 3), (8, 4)])
def test_a_regular_bank_keeps_dc_in_band_zero(bands, overlap):
    taps = randomize(tsb.CosineBank(bands, overlap, regular=True)).analysis_filters().taps
    assert_close(taps.sum(1), [bands**0.5] + [0] * (bands - 1))


@pytest.mark.parametrize(("bands", "overlap"), FAST)
@pytest.mark.parametrize("mode", ["periodization", "zero", "smooth"])
def test_the_fast_form_equals_the_filters(bands, overlap, mode):
    bank = randomize(tsb.CosineBank(bands, overlap))
    plain = tsb.FIRBank(bands, bank.analysis_filters(), approximate=True)
    for size, dtype in [(3, torch.float64), (150, torch.float64), (150 + bands, torch.float32)]:
        x = torch.randn(2, size, dtype=dtype)
        y = torch.randn_like(plain(x, mode=mode))
        for run in (
            lambda b, x=x: b(x, mode=mode),
            lambda b, x=x, y=y: b.inverse(y, x.shape, mode=mode),
            lambda b, x=x, y=y: b.adjoint(y, x.shape, mode=mode),
        ):
            expected = run(plain)
            assert_close(run(bank), expected, 100 * torch.finfo(dtype).eps * expected.abs().max())


@pytest.mark.parametrize(("bands", "overlap"), FAST[1:3])
def test_tiles_join_without_a_seam(bands, overlap, monkeypatch):
    bank, x = randomize(tsb.CosineBank(bands, overlap)), torch.randn(2, 3000)
    whole = bank(x).detach()
    monkeypatch.setattr("torchsubband.engine.splits.cosine._TILE", 500)
    assert_close(bank(x), whole, 1e-5)
    assert_close(bank.inverse(whole, x.shape), x, 1e-5)


def test_an_exported_graph_serves_any_length():
    both = Citizen(randomize(tsb.CosineBank(66, 2)), (), run_bank, mode="periodization")
    shapes = ({1: torch.export.Dim.DYNAMIC},)
    program = torch.export.export(both, (torch.randn(2, 700),), dynamic_shapes=shapes).module()
    for size in (300, 1056, 1057):
        x = torch.randn(2, size)
        assert_same(program(x), both(x))


def test_a_frozen_bank_follows_its_angles():
    bank, x = (
        tsb.CosineBank(16, 4).requires_grad_(False),
        torch.randn(64, dtype=torch.float64),
    )
    for _ in range(2):
        assert_close(bank(x), tsb.functional.analyze(x, bank.analysis_filters(), 16))
        bank.angles.data += 0.1
    assert tsb.CosineBank(128, regular=True).requires_grad_(False)(x).shape == (128, 1)


def test_many_bands_need_no_dense_filters():
    bank, x = randomize(tsb.CosineBank(8192, overlap=2)), torch.randn(50_000)
    assert_close(bank.inverse(bank(x), x.shape), x, 1e-5)
    assert bank(torch.zeros(0, 100)).shape == (0, 8192, 1)


def test_the_fft_has_every_derivative():
    bank = randomize(tsb.CosineBank(66, overlap=2)).double()
    x = torch.randn(70, dtype=torch.float64, requires_grad=True)

    def run(x, *parameters):
        return bank.inverse(bank(x).sin(), x.shape)

    assert torch.autograd.gradcheck(run, (x, bank.angles), fast_mode=True)
    assert torch.autograd.gradgradcheck(run, (x, bank.angles), fast_mode=True)
    assert_close(torch.func.jvp(bank, (x,), (x.cos(),))[1], bank(x.cos()))
    assert_close(torch.vmap(run)(x.expand(2, -1))[1], run(x))


@pytest.mark.parametrize(("bands", "overlap"), FAST[:2])
def test_reduced_precision_settings_change_nothing(bands, overlap):
    bank, x = randomize(tsb.CosineBank(bands, overlap)), torch.randn(400)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu"):
            y = bank(x)
            back = bank.inverse(y, x.shape)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert_close(y, bank(x.double()), 1e-5)
    assert_close(back, x, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bands": 1}, "bands must be at least 2"),
        ({"bands": 4, "overlap": 0}, "overlap must be at least 1"),
        ({"bands": 4, "window": "hann"}, "unknown window 'hann'"),
        ({"bands": 4, "window": "kbd", "regular": True}, "leaks DC"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tsb.CosineBank(**arguments)
