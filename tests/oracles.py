"""The definitions, written as direct sums that share no code with the engine."""

import itertools

import numpy as np
import torch

LATTICES = [2, 3, 8, (2, 2), (4, 4), "quincunx", "hexagonal", "fco", "bcc", [[2, 1], [-1, 2]]]


def randomize(module, scale=1.0, seed=0):
    """Move every parameter to a random value, and return the module."""
    generator = torch.Generator().manual_seed(seed)
    for parameter in module.parameters():
        parameter.data += scale * torch.randn(parameter.shape, generator=generator)
    return module


def lattice_points(matrix, size):
    """Return the points of the lattice within a box, in raster order."""
    inverse = np.linalg.inv(np.array(matrix, dtype=float))
    points = np.array(list(itertools.product(*map(range, size))))
    steps = points @ inverse.T
    return points[abs(steps - steps.round()).max(axis=1) < 1e-9]


def fitting_size(matrix, least=6):
    """Return a size of at least `least` per axis on which the lattice is periodic."""
    inverse = np.linalg.inv(np.array(matrix, dtype=float))
    return tuple(
        next(n for n in itertools.count(least) if np.allclose(n * column, (n * column).round()))
        for column in inverse.T
    )


def periodic_filter(x, filters, basis=None):
    """Return `Σ h_k[n]·x[p − basis·n]` at every point p of a periodic array, for each band."""
    taps = filters.taps.detach().numpy()
    basis = np.eye(x.ndim, dtype=int) if basis is None else basis
    y = np.zeros((len(taps), *x.shape))
    for index in np.ndindex(taps.shape[1:]):
        moved = np.roll(x, basis @ np.add(filters.origin, index), range(x.ndim))
        y += np.multiply.outer(taps[(slice(None), *index)], moved)
    return y


def direct_pyramid(x, banks):
    """Return each level's bands as `(M, sites)`, the sites of D₁…Dⱼ in raster order."""
    x, basis, levels = x.numpy(), np.eye(x.ndim, dtype=int), []
    for bank in banks:
        y = periodic_filter(x, bank.analysis_filters(), basis)
        basis = basis @ bank.lattice.matrix.numpy()
        levels.append(torch.from_numpy(y[:, *lattice_points(basis, x.shape).T]))
        x = y[0]
    return levels


def assert_close(actual, expected, tolerance=1e-12):
    """Compare shapes, and then values to an absolute tolerance."""
    # NumPy keeps Python's floats in float64, where PyTorch would round them.
    actual, expected = (
        x if isinstance(x, torch.Tensor) else torch.from_numpy(np.array(x))
        for x in (actual, expected)
    )
    torch.testing.assert_close(actual, expected, atol=tolerance, rtol=0, check_dtype=False)
