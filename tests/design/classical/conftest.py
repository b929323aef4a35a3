import itertools

import numpy as np
import pytest


@pytest.fixture
def order_of():
    """The order of a filter's zero at π·u, from its moments; by default at (π, …, π)."""

    def order(filters, band=0, u=None):
        taps = filters.taps[band].detach().numpy().ravel()
        points = filters.positions.numpy().reshape(len(taps), -1)
        signed = taps * np.exp(1j * np.pi * points @ (np.ones(filters.ndim) if u is None else u))
        centred = points - np.average(points, axis=0, weights=abs(taps))
        for degree in itertools.count():
            for axes in itertools.combinations_with_replacement(range(filters.ndim), degree):
                terms = signed * centred[:, list(axes)].prod(axis=1)
                if abs(terms.sum()) > 1e-9 * max(abs(terms).sum(), abs(taps).sum()):
                    return degree

    return order
