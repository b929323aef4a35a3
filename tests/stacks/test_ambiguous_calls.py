"""Calls that cannot know whether they are right say what to pass, and only those."""

import warnings

import families
import pytest
import torch

import torchsubband as tsb
from torchsubband.functional import analyze, synthesize


def warned(call):
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = call()
    return result, seen


def signal(bank, size):
    generator = torch.Generator().manual_seed(0)
    return torch.randn((size,) * bank.lattice.ndim, dtype=torch.float64, generator=generator)


@pytest.mark.parametrize("name", families.MIRRORED)
def test_mirror_asks_for_the_shape_wherever_a_crop_is_wrong(name):
    bank = families.build(name)
    x = signal(bank, 7)
    y = bank(x, mode="mirror")
    back, seen = warned(lambda: bank.inverse(y, mode="mirror"))
    if not torch.allclose(back[tuple(map(slice, x.shape))], x):
        assert len(seen) == 1
    assert all("shape=" in str(w.message) and w.filename == __file__ for w in seen)
    assert not warned(lambda: bank.inverse(y, x.shape, mode="mirror"))[1]
    assert not warned(lambda: bank.inverse(bank(x)))[1]


def test_whole_blocks_need_no_shape():
    bank = tsb.LinearPhaseBank(4, 1)
    assert not warned(lambda: bank.inverse(torch.zeros(4, 2), mode="mirror"))[1]


def test_a_layer_in_a_loop_warns_once_and_still_compiles():
    up, y = tsb.nn.SubbandUp("bior2.2", mode="mirror", ndim=1), torch.zeros(1, 2, 4)
    with warnings.catch_warnings(record=True, action="default") as seen:
        for _ in range(3):
            up(y)
    assert [w.filename for w in seen] == [__file__]
    with pytest.warns(UserWarning, match="shape="):
        torch.compile(up, fullgraph=True, backend="eager")(y)


PARTNERS = {
    **{name: lambda name=name: families.build(name) for name in families.FAMILIES},
    **{
        name: lambda name=name: tsb.load(name)
        for name in ("db3", "qmf-three-band", "qmf-quincunx", "tent-15", "mcclellan-quincunx")
    },
    "tent-2d": lambda: tsb.load("tent-15", 2),
}


@pytest.mark.parametrize("name", PARTNERS)
def test_synthesis_asks_for_a_partner_where_it_matters(name):
    bank = PARTNERS[name]()
    h, g, lattice = bank.analysis_filters(), bank.synthesis_filters(), bank.lattice
    matters = (h.origin, h.shape) != (g.reversed().origin, g.shape)
    x = signal(bank, 8)
    y = analyze(x, h, lattice, mode="zero", partner=g)
    _, seen = warned(lambda: synthesize(y, g, lattice, mode="zero"))
    assert len(seen) == matters
    assert all("partner=" in str(w.message) for w in seen)
    assert not warned(lambda: synthesize(y, g, lattice, mode="zero", partner=h))[1]
    assert not warned(lambda: synthesize(analyze(x, h, lattice), g, lattice))[1]
