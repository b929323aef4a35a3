import math

import pytest
import pywt
import torch
from oracles import assert_close

import torchsubband as tsb
from torchsubband.design import from_hexagonal, to_hexagonal


def grid(rows, columns):
    return torch.meshgrid(
        torch.arange(rows).double(), torch.arange(columns).double(), indexing="ij"
    )


@pytest.mark.parametrize("size", [None, (16, 24), (10, 9)])
def test_a_wave_is_sampled_at_the_hexagonal_sites(size):
    def wave(row, column):
        return (2 * math.pi * (3 * row / 13 - 4 * column / 16) + 0.3).cos()

    y = to_hexagonal(wave(*grid(13, 16)), size)
    rows, columns = size or (15, 16)
    i, j = grid(rows, columns)
    assert_close(y, wave(i * 13 / rows, (j + i / 2) * 16 / columns))
    assert_close(from_hexagonal(y, (13, 16)), wave(*grid(13, 16)))


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (7, 8), (2, 3, 12, 9), (26, 26), (0, 7, 4)])
def test_the_round_trip_is_exact_for_noise(shape):
    x = torch.randn(shape, dtype=torch.float64)
    assert_close(from_hexagonal(to_hexagonal(x)), x)
    assert_close(from_hexagonal(to_hexagonal(x, (32, 32)), x.shape), x)


def test_a_photograph_goes_through_the_hexagonal_bank():
    x = torch.from_numpy(pywt.data.camera()[100:228, 200:328].copy()).float()
    pyramid = tsb.Pyramid(tsb.design.hexagonal_qmf(), 3)
    restored = from_hexagonal(pyramid.inverse(pyramid(to_hexagonal(x))))
    assert (restored - x).square().mean().sqrt() < 0.15


def test_derivatives_dtypes_and_tracing():
    x = torch.randn(2, 6, 4, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(to_hexagonal, x, fast_mode=True)
    assert to_hexagonal(x.half()).dtype == torch.float16
    assert_close(torch.vmap(to_hexagonal)(x), to_hexagonal(x))
    assert_close(torch.compile(to_hexagonal, fullgraph=True, backend="eager")(x), to_hexagonal(x))


def test_bad_arguments_are_refused():
    with pytest.raises(TypeError, match="uint8"):
        to_hexagonal(torch.zeros(4, 4, dtype=torch.uint8))
    with pytest.raises(ValueError, match="two non-empty axes"):
        from_hexagonal(torch.zeros(4))
    with pytest.raises(ValueError, match="rows and the columns"):
        to_hexagonal(torch.zeros(4, 4), 8)
