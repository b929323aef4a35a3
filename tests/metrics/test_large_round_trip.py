import pytest
import torch

from torchsubband import Filters, Lattice, _exactness


@pytest.mark.parametrize(("lattice", "shape"), [("quincunx", (5, 4)), ((2, 1, 2), (7, 2, 3))])
def test_slabs_give_the_error_of_the_whole_spectrum(monkeypatch, lattice, shape):
    lattice = Lattice(lattice)
    taps = torch.randn(2, lattice.bands, *shape, dtype=torch.float64)
    pair = Filters(taps[0], (-3,) * len(shape)), Filters(taps[1], (1,) * len(shape))
    whole = _exactness.round_trip_error(*pair, lattice)
    monkeypatch.setattr(_exactness, "_LARGEST_SPECTRUM", 0)
    assert _exactness.round_trip_error(*pair, lattice) == pytest.approx(whole, rel=1e-12)
