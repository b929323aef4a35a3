import pytest
import torch
from oracles import assert_close

import torchsubband as tsb

TRANSFORMS = {
    "dual-tree": lambda: tsb.DualTree(levels=2, dim=(0, 2)),
    "laplacian": lambda: tsb.LaplacianPyramid("bior2.2", 2, mode="symmetric", ndim=2),
    "steerable": lambda: tsb.SteerablePyramid(1, 2),
    "steerable-learned": lambda: tsb.SteerablePyramid(1, 2, complex=True, trainable=True),
    "continuous": lambda: tsb.ContinuousWavelet([3, 5], dim=1),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_shapes_are_those_of_the_bands_and_components_sum_to_the_signal(name):
    torch.manual_seed(0)
    transform, x = TRANSFORMS[name](), torch.randn(7, 9, 10, dtype=torch.float64)
    c, parts = transform(x), transform.components(x)
    assert transform.shapes(x.shape) == (c.low.shape, [detail.shape for detail in c.details])
    assert_close(sum(parts), x, 1e-9)
    assert_close(parts[0], transform.inverse(c.map(torch.zeros_like, low=False)))
