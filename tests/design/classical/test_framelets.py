"""The two classical tight frames, and the factorisation that recovers them."""

import math

import numpy as np
import pytest
import torch
from oracles import assert_close, randomize

import torchsubband as tsb

RON_SHEN = np.array([[1, 2, 1], [2**0.5, 0, -(2**0.5)], [-1, 2, -1]]) / 4
# Selesnick's published table, a filter to a column.
DOUBLE_DENSITY = [
    [0.14301535070442, -0.01850334430500, -0.04603639605741],
    [0.51743439976158, -0.06694572860103, -0.16656124565526],
    [0.63958409200212, -0.07389654873135, 0.00312998080994],
    [0.24429938448107, 0.00042268944277, 0.67756935957555],
    [-0.07549266151999, 0.58114390323763, -0.46810169867282],
    [-0.05462700305610, -0.42222097104302, 0],
]


def taps(bank):
    return bank.analysis_filters().taps.detach()


def test_ron_shen():
    assert_close(taps(tsb.design.ron_shen(1)), RON_SHEN)
    for frame in (tsb.design.ron_shen(), tsb.load("ron-shen")):
        assert_close(taps(frame), np.pad(math.sqrt(2) * RON_SHEN, ((0, 0), (0, 1))))
        assert frame.regular and tsb.metrics.aliasing(frame) == pytest.approx(9 / 41)


def test_double_density():
    for frame in (tsb.design.double_density(), tsb.load("double-density")):
        assert_close(taps(frame).T, DOUBLE_DENSITY)
        assert frame.delays.tolist() == [2, 2] and tsb.metrics.zero_order(frame) == 4


@pytest.mark.parametrize(("lattice", "bands"), [(1, 2), (1, 5), (2, 3), (3, 7)])
@pytest.mark.parametrize("regular", [False, True])
def test_a_random_frame_is_recovered(lattice, bands, regular):
    given = taps(randomize(tsb.TightFrame(lattice, bands, 3, regular=regular)))
    for filters in (given, torch.nn.functional.pad(given, (lattice, lattice))):
        found = tsb.TightFrame.from_filters(filters, lattice)
        assert found.regular == regular
        assert_close(taps(found), filters, 1e-10)


def test_other_filters_are_refused():
    with pytest.raises(ValueError, match="not a tight frame on lattice 2"):
        tsb.TightFrame.from_filters(RON_SHEN, 2)
    with pytest.raises(ValueError, match="more than 3 real filters"):
        tsb.TightFrame.from_filters(RON_SHEN, 3)
