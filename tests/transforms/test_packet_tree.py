import itertools

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, fitting_size, lattice_points, periodic_filter, randomize

import torchsubband as tsb

PYWT_TREES = {1: pywt.WaveletPacket, 2: pywt.WaveletPacket2D, 3: pywt.WaveletPacketND}


@pytest.mark.parametrize("mode", pywt.Modes.modes)
@pytest.mark.parametrize("size", [(21,), (13, 10), (6, 5, 7)], ids=str)
def test_every_band_equals_pywavelets(size, mode):
    x = torch.randn(size, dtype=torch.float64)
    tree = tsb.PacketTree("db2", 2, mode=mode, ndim=x.ndim)
    c, nodes = tree(x), PYWT_TREES[x.ndim](x.numpy(), "db2", mode, maxlevel=2).get_level(2)
    assert c.to_pywt().keys() == {node.path for node in nodes}
    for node in nodes:
        assert_close(c[node.path], node.data, 1e-10)
        assert_close(c.to_pywt()[node.path], node.data, 1e-10)
    assert_close(tree.inverse(c), x, 1e-10)


@pytest.mark.parametrize("lattice", [3, "quincunx", "hexagonal", "fco"])
def test_a_pruned_tree_equals_the_definition(lattice):
    bank = randomize(tsb.OrthogonalBank(lattice, 2))
    bands, matrix = range(bank.lattice.bands), bank.lattice.matrix.numpy()
    leaves = [(*stem, k) for stem in [(), (1,), (1, 0)] for k in bands]
    tree = tsb.PacketTree(bank, leaves=set(leaves) - {(1,), (1, 0)})
    x = torch.randn(fitting_size(matrix @ matrix @ matrix), dtype=torch.float64)
    c = tree(x)
    for path, found in c.items():
        y, basis = x.numpy(), np.eye(x.ndim, dtype=int)
        for k in path:
            y, basis = periodic_filter(y, bank.analysis_filters(), basis)[k], basis @ matrix
        assert_close(found.flatten(), y[*lattice_points(basis, x.shape).T])
    assert_close(tree.inverse(c), x)


@pytest.mark.parametrize("name", ["bior2.2", "bior3.3"])
@pytest.mark.parametrize("size", [(1,), (3,), (21,), (2, 5), (11, 6)], ids=str)
def test_mirror_splits_each_band_at_its_own_size(name, size):
    tree = tsb.PacketTree(name, 3, mode="mirror", ndim=len(size))
    x = torch.randn(2, *size, dtype=torch.float64)
    c = tree(x)
    assert c.pack().shape == (2, x[0].numel())
    assert_close(tree.inverse(c.unpack(c.pack())), x, 1e-10)
    other = c.map(torch.randn_like)
    assert_close((c.pack() * other.pack()).sum(), (x * tree.adjoint(other)).sum(), 1e-9)
    if size == (21,):
        high = tsb.load(name)(x, mode="mirror")[:, 1, :10]
        below = tsb.PacketTree(name, 2, mode="mirror", ndim=1)(high)
        assert_close(c.pack()[:, 11:], below.pack())


def test_frequency_order_equals_pywavelets():
    x = torch.randn(32, dtype=torch.float64)
    nodes = pywt.WaveletPacket(x.numpy(), "db2", "periodization", 4).get_level(4, "freq")
    found = tsb.PacketTree("db2", 4, ndim=1)(x).stack("frequency")
    assert_close(found, np.stack([node.data for node in nodes]))


def test_frequency_order_follows_a_tone_through_three_bands():
    tones = torch.cos(torch.outer((torch.arange(9) + 0.5) * torch.pi / 9, torch.arange(180)))
    c = tsb.PacketTree(tsb.OrthogonalBank(3, 0), 2)(tones)
    assert c.stack("frequency").square().sum(-1).argmax(1).tolist() == list(range(9))


def prunings(path, depth):
    yield [path]
    if len(path) < depth:
        for low, high in itertools.product(*[list(prunings((*path, k), depth)) for k in (0, 1)]):
            yield low + high


@pytest.mark.parametrize("mode", ["periodization", "mirror"])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("cost", ["entropy", "l1", lambda size: (0.1 + size).log()])
def test_best_basis_beats_every_other_pruning(cost, dtype, mode):
    x = torch.cos(2.2 * torch.arange(27.0)) + 0.2 * torch.randn(2, 27, dtype=dtype)
    tree = tsb.PacketTree("bior4.4", 3, mode=mode, ndim=1)

    def price(leaves):
        size = tsb.PacketTree(tree.banks[0], leaves=leaves, mode=mode)(x).pack().abs()
        if cost == "entropy":
            share = size.square() / x.abs().square().sum()
            return -(share * share.log()).sum()
        return size.sum() if cost == "l1" else cost(size).sum()

    best = tree.best_basis(x, cost=cost)
    assert_close(price(best.leaves), min(map(price, prunings((), 3))))
    assert best.banks[0] is tree.banks[0]
    assert_close(best.inverse(best(x)), x, 1e-10)


def test_an_impulse_is_best_left_whole():
    x = torch.eye(8)[3]
    best = tsb.PacketTree("db2", 2, ndim=1).best_basis(x)
    assert best.leaves == ((),)
    assert_close(best.inverse(best(x)), x, 0)
    best(x)[()].zero_()
    assert x.sum() == 1


def test_assigning_a_band_changes_that_band_alone():
    x = torch.randn(12, 3, dtype=torch.float64, requires_grad=True)
    tree = tsb.PacketTree("db2", 2, dim=0)
    c, expected = tree(x), pywt.WaveletPacket(x.numpy(force=True), "db2", "periodization", 2, 0)
    assert len(expected.get_level(2)) == len(c) == 4
    c["da"], expected["da"] = 0, np.zeros((3, 3))
    assert_close(tree.inverse(c), expected.reconstruct())
    assert [key in c for key in [(1, 0), "da", "d"]] == [True, True, False]


def haar(**options):
    return tsb.PacketTree("haar", **{"levels": 2, "ndim": 1} | options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: haar(leaves=["a", "da"]), ValueError, r"does not cover \(1, 1\)"),
        (lambda: haar(leaves=["a", "d", "da", "dd"]), ValueError, "a path below it"),
        (lambda: haar(leaves=[(0,), (1,), (2,)]), ValueError, r"have \[2, 2\] bands"),
        (lambda: haar(leaves=["a", "h"]), ValueError, "made of a, d"),
        (lambda: haar(leaves="ad"), ValueError, "a list of paths"),
        (lambda: haar(leaves=[0, 1]), ValueError, "such as"),
        (lambda: haar(leaves=[]), ValueError, "at least 1"),
        (lambda: haar(levels=40), ValueError, "prune it"),
        (lambda: haar()(torch.zeros(8))["a"], KeyError, "no channel"),
        (lambda: haar(ndim=2)(torch.zeros(8, 8)).stack("frequency"), ValueError, "1-D"),
        (lambda: haar(leaves=["a", "da", "dd"])(torch.zeros(8)).stack(), ValueError, "pruned"),
        (lambda: haar(leaves=["a", "d"]).inverse(haar()(torch.ones(8))), ValueError, "the 2"),
        (lambda: haar(mode="zero").inverse(haar()(torch.zeros(8))), ValueError, "mode="),
        (lambda: haar().inverse(haar()(torch.ones(8)).map(torch.diff)), ValueError, "have size"),
        (lambda: haar().best_basis(torch.ones(8), cost="shannon"), ValueError, "unknown cost"),
        (lambda: haar().best_basis(torch.ones(8), cost=torch.sum), ValueError, "one value for"),
        (lambda: haar().best_basis(torch.full((8,), torch.nan)), ValueError, "NaN"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
