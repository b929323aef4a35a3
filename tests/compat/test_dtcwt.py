"""The dual tree and scattering modules against pytorch_wavelets, given its tables."""

import warnings

import pytest
import torch
from oracles import assert_close
from peers import assert_same, import_pytorch_wavelets

from torchsubband.compat import pytorch_wavelets as ours

pytestmark = pytest.mark.filterwarnings("ignore:Kingsbury's tables")


@pytest.fixture(scope="module")
def theirs():
    return import_pytorch_wavelets()


def twins(theirs, name, *args, **options):
    """Return our module with their checkpoint, and theirs."""
    mine, other = (getattr(library, name)(*args, **options).double() for library in (ours, theirs))
    mine.load_state_dict(other.state_dict())
    assert list(mine.state_dict()) == list(other.state_dict())
    assert len(list(mine.parameters())) == len(list(other.parameters()))
    return mine, other


def images(*size):
    return torch.randn(2, 3, *size, dtype=torch.float64)


@pytest.mark.parametrize(
    ("names", "size", "options"),
    [
        ((), (37, 50), {}),
        (("near_sym_b", "qshift_b"), (32, 32), {"o_dim": 1, "ri_dim": 2}),
        (("antonini", "qshift_c"), (18, 7), {"mode": "zero"}),
        (("legall", "qshift_32"), (24, 21), {}),
    ],
)
def test_a_checkpoint_gives_their_numbers(theirs, names, size, options):
    x = images(*size)
    mine, other = twins(theirs, "DTCWTForward", *names, J=4, **options)
    yl, yh = other(x)
    assert_same(mine(x), (yl, yh))
    noise = torch.randn_like(yl), [torch.randn_like(band) for band in yh]
    mine, other = twins(theirs, "DTCWTInverse", *names, **options)
    assert_same(mine(noise), other(noise))


def test_arrays_give_their_numbers_and_no_warning(theirs):
    h0o, g0o, h1o, g1o = theirs.dtcwt.coeffs.biort("near_sym_b")
    tables, x = theirs.dtcwt.coeffs.qshift("qshift_d"), images(20, 26).float()
    with warnings.catch_warnings(action="error"):
        forward = ours.DTCWT((h0o, h1o), [tables[k] for k in (0, 1, 4, 5)])
        inverse = ours.IDTCWT((g0o, g1o), [tables[k] for k in (2, 3, 6, 7)])
    assert_same(forward(x), theirs.DTCWT("near_sym_b", "qshift_d")(x), 1e-5)
    assert_close(inverse(forward(x)), x, 1e-5)


def test_skipped_levels_and_kept_scales(theirs):
    options = {"skip_hps": [True, False, True], "include_scale": [False, True, True]}
    x, (mine, other) = images(32, 16), twins(theirs, "DTCWTForward", **options)
    scales, yh = other(x)
    assert_same(mine(x), (scales, yh))
    mine, other = twins(theirs, "DTCWTInverse")
    expected = other((scales[2], [None, yh[1], None]))
    assert_same(mine((scales[2], [yh[0], yh[1], torch.tensor([])])), expected)
    assert_same(mine((None, yh)), other((0 * scales[2], [None, yh[1], None])))


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("ScatLayer", ()),
        ("ScatLayer", ("near_sym_b_bp", "zero")),
        ("ScatLayerj2", ()),
        ("ScatLayerj2", ("near_sym_b_bp", "qshift_b_bp")),
    ],
)
def test_scattering_gives_their_numbers_and_gradients(theirs, name, names, colour):
    x = images(19, 26).requires_grad_()
    y, expected = (layer(x) for layer in twins(theirs, name, *names, combine_colour=colour))
    assert_same(y, expected)
    probe = torch.randn_like(y)
    assert_close(*[torch.autograd.grad(out, x, probe)[0] for out in (y, expected)], 1e-10)


@pytest.mark.parametrize("name", ["antonini", "legall", "near_sym_a"])
def test_the_classical_first_levels_are_exact(theirs, name):
    with warnings.catch_warnings(action="error"):
        layer = ours.ScatLayer(name)
    assert_same(dict(layer.state_dict()), dict(theirs.ScatLayer(name).state_dict()), 1e-6)


@pytest.mark.parametrize("name", ["DTCWTForward", "DTCWTInverse", "ScatLayerj2"])
def test_his_names_give_similar_filters_and_one_warning(theirs, name):
    names = ("near_sym_b_bp", "qshift_b_bp") if "Scat" in name else ("near_sym_b", "qshift_06")
    with pytest.warns(UserWarning, match=" and ".join(map(repr, names))) as caught:
        state = getattr(ours, name)(*names).state_dict()
    assert [warning.filename for warning in caught] == [__file__]
    for key, taps in getattr(theirs, name)(*names).state_dict().items():
        assert torch.cosine_similarity(state[key], taps, 2) > 0.95, key


def test_our_own_filters_invert():
    x, names = images(16, 24).float(), ("near_sym_b", "qshift_d")
    assert_close(ours.IDTCWT(*names)(ours.DTCWT(*names)(x)), x, 1e-5)


def test_filters_without_the_symmetry_are_refused():
    with pytest.raises(ValueError, match="h0o must be a symmetric"):
        ours.DTCWTForward(([1.0, 2.0, 3.0], [1.0]))
    with pytest.raises(ValueError, match="scattering layers"):
        ours.DTCWTForward("near_sym_b_bp")
    module = ours.DTCWTForward()
    with pytest.raises(RuntimeError, match="h1a must be h1b reversed"):
        module.load_state_dict(module.state_dict() | {"h1b": module.h1a})
