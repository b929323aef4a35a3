"""None in place of a band, in the frames and the continuous transform."""

import pytest
import torch
from oracles import assert_close

import torchsubband as tsb

KINDS = {
    "dual-tree": lambda: tsb.DualTree("qshift-10", 2, dim=(2, 0)),
    "laplacian": lambda: tsb.LaplacianPyramid("bior2.2", 2, dim=(0, 2)),
    "steerable": lambda: tsb.SteerablePyramid(1, 3, complex=True, dim=(0, 2)),
    "continuous": lambda: tsb.ContinuousWavelet([3, 5], dim=0),
}


@pytest.mark.parametrize("kind", KINDS)
def test_none_stands_for_zeros(kind):
    transform, x = KINDS[kind](), torch.randn(7, 2, 5, dtype=torch.float64)
    for absent in range(len(transform(x).details) + 1):
        sparse, dense = transform(x), transform(x)
        [dense.low, *dense.details][absent].zero_()
        if absent:
            sparse.details[absent - 1] = None
        else:
            sparse.low = None
        assert_close(transform.inverse(sparse), transform.inverse(dense))
        assert_close(transform.adjoint(sparse), transform.adjoint(dense))


def test_without_the_size_it_asks_for_it():
    tree = tsb.DualTree("qshift-10", 2)
    c = tree(torch.randn(7, 5))
    with pytest.raises(ValueError, match="shape="):
        tree.inverse(tsb.Subbands(c.low, [None, c.details[1]]))
