"""`PQMF` against the sums that define ParallelWaveGAN's subbands."""

import numpy as np
import pytest
import torch
from oracles import assert_close
from scipy import signal

import torchsubband as tsb
from torchsubband.compat.vocoder import PQMF


def filters(bands, order, cutoff):
    prototype = signal.firwin(order + 1, cutoff, window=("kaiser", 9.0), scale=False)
    k, t = np.ogrid[:bands, -order // 2 : order // 2 + 1]
    return 2 * prototype * np.cos(np.pi * (k + 0.5) * t / bands + (-1.0) ** k * np.pi / 4)


def matrix(taps, size):
    """Return the analysis as `(bands, frames, size)`: each filter centred on each hop."""
    bands, reach = len(taps), taps.shape[1] // 2
    rows = np.zeros((bands, size // bands, size + 2 * reach))
    for m in range(size // bands):
        rows[:, m, bands * m : bands * m + 2 * reach + 1] = taps
    return rows[..., reach:-reach]


@pytest.mark.parametrize(
    ("bands", "order", "cutoff"), [(4, 62, 0.142), (3, 48, 0.1886), (8, 128, 0.0707)]
)
@pytest.mark.parametrize("size", [13, 240])
def test_subbands_and_synthesis(bands, order, cutoff, size):
    pqmf, x = PQMF(bands, order, cutoff), torch.randn(2, 1, size)
    rows = matrix(filters(bands, order, cutoff), size)
    y = pqmf.analysis(x)
    assert_close(y, np.einsum("kmn,bn->bkm", rows, x[:, 0]), 1e-5)
    expected = bands * np.einsum("kmn,bkm->bn", rows, y)[:, None, : size // bands * bands]
    assert_close(pqmf.synthesis(y), expected, 1e-5)


def test_a_checkpoint_brings_its_own_filters():
    taps, picks = torch.tensor(filters(4, 62, 0.15)).float(), torch.zeros(4, 4, 4)
    picks[range(4), range(4), 0] = 1
    pqmf, x = PQMF(), torch.randn(1, 1, 80)
    assert_close(pqmf.updown_filter, picks)
    state = {"analysis_filter": taps[:, None], "synthesis_filter": taps.flip(1)[None]}
    pqmf.load_state_dict(state | {"updown_filter": picks})
    old = PQMF(cutoff_ratio=0.15)
    assert_close(pqmf.synthesis(pqmf.analysis(x)), old.synthesis(old.analysis(x)), 1e-6)


def test_it_is_the_pseudo_qmf_from_frame_seven_on():
    x = torch.randn(1, 1, 100)
    y = tsb.design.pseudo_qmf(cutoff=0.142)(x[:, 0], mode="zero")
    assert_close(2 * PQMF().analysis(x), y[..., 7:32], 1e-5)


def test_a_ruinous_cutoff_warns_and_the_search_mends_it():
    with pytest.warns(UserWarning, match="cutoff_ratio=None"):
        PQMF(subbands=8, taps=126)
    pqmf, x = PQMF(8, 126, None), torch.randn(1, 1, 800)
    assert_close(pqmf.synthesis(pqmf.analysis(x))[..., 64:-64], x[..., 64:-64], 5e-3)
    with pytest.raises(ValueError, match="must be even"):
        PQMF(taps=63)
    with pytest.raises(ValueError, match=r"shape \(B, 1, T\)"):
        pqmf.analysis(torch.zeros(1, 2, 80))
