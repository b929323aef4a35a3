"""The steerable pyramid: tight at any size and for any parameters, and equal to pyrtools'."""

import math

import numpy as np
import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb

both_kinds = pytest.mark.parametrize("complex", [False, True])


@both_kinds
@pytest.mark.parametrize("orientations", [1, 2, 3, 4, 7])
def test_tight_at_any_size_and_for_any_parameters(orientations, complex):
    fixed = tsb.SteerablePyramid(3, orientations, complex=complex)
    learned = tsb.SteerablePyramid(3, orientations, complex=complex, trainable=True).double()
    x = torch.randn(2, 21, 26, dtype=torch.float64)
    assert_close(learned(x).pack(), fixed(x).pack())
    randomize(learned)
    assert (learned(x).pack() - fixed(x).pack()).abs().max() > 0.01
    for pyramid in (fixed, learned):
        for size in [(16, 16), (21, 26), (1, 7)]:
            x = torch.randn(2, *size, dtype=torch.float64)
            c = pyramid(x)
            assert_close(c.pack().norm(), x.norm())
            assert_close(pyramid.inverse(c.unpack(c.pack())), x)
            other = c.map(torch.randn_like)
            product = (c.pack() * other.pack().conj()).real.sum()
            assert_close(product, (x * pyramid.adjoint(other)).sum(), 1e-10)


@both_kinds
@pytest.mark.parametrize("orientations", [2, 3, 4])
def test_equal_to_pyrtools(orientations, complex):
    pyramids = pytest.importorskip("pyrtools").pyramids
    x = torch.randn(64, 96, dtype=torch.float64)
    theirs = pyramids.SteerablePyramidFreq(x.numpy(), 3, orientations - 1, is_complex=complex)
    c = tsb.SteerablePyramid(3, orientations, complex=complex)(x)
    ours = {"residual_highpass": c.details[0][0], "residual_lowpass": c.low}
    ours |= {(j, k): band for j in range(3) for k, band in enumerate(c.details[j + 1])}
    for key, expected in theirs.pyr_coeffs.items():
        scale = math.sqrt(x.numel() / expected.size * (1 + np.iscomplexobj(expected)))
        assert_close(ours[key] * scale, expected, 1e-5 * abs(expected).max())


def test_a_learned_pyramid_stays_steerable():
    # Three bands span every direction, including those a quarter of a turn from their own.
    pyramid, x = randomize(tsb.SteerablePyramid(1, 3, trainable=True)), torch.randn(15, 15).double()
    bands = pyramid(x).details[1].flatten(1).T
    turned = pyramid(x.rot90()).details[1].rot90(-1, (1, 2)).flatten(1).T
    assert_close(bands @ torch.linalg.lstsq(bands, turned).solution, turned)


def test_other_axes_and_mistakes():
    x, pyramid = torch.randn(9, 3, 12), tsb.SteerablePyramid(2, complex=True, dim=(0, 2))
    expected = tsb.SteerablePyramid(2, complex=True)(x.transpose(0, 1))
    assert_close(pyramid(x).pack(), expected.pack(), 1e-6)
    assert_close(pyramid.inverse(pyramid(x)), x, 1e-5)
    with pytest.raises(TypeError, match="real signal"):
        pyramid(x * 1j)
    with pytest.raises(ValueError, match=r"details\[2\] must have size \(3, 5, 6\)"):
        tsb.SteerablePyramid(2, 3, complex=True).inverse(expected)
