import random

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close
from peers import assert_same, import_pytorch_wavelets
from torch import nn

import torchsubband as tsb
from torchsubband.compat import pytorch_wavelets as ours

theirs = import_pytorch_wavelets()

WAVELETS = ["db1", "db2", "db3", "sym4", "coif1", "bior2.2", "bior3.1", "rbio1.3"]
MODES = ["zero", "symmetric", "reflect", "periodic", "periodization", "per"]


def draw_waves(rng, ndim):
    """Return one wavelet in some spelling, for the forward and for the inverse module."""
    name, other = rng.sample(WAVELETS, 2)
    first, second = [list(map(np.array, pywt.Wavelet(n).filter_bank)) for n in (name, other)]
    spellings = [(name, name), (pywt.Wavelet(name),) * 2, (first[:2], first[2:])]
    return rng.choice(spellings + [(first[:2] + second[:2], first[2:] + second[2:])] * (ndim - 1))


@pytest.mark.parametrize(("kind", "ndim"), [("DWT1D", 1), ("DWT2D", 2)])
def test_modules_equal_theirs(kind, ndim):
    rng = random.Random(ndim)
    for _ in range(60):
        (wave, dual), mode, levels = draw_waves(rng, ndim), rng.choice(MODES), rng.randint(0, 3)
        size = [rng.randint(4 << levels, 8 << levels) + 4 for _ in range(ndim)]
        x = torch.randn(rng.randint(1, 2), rng.randint(1, 3), *size)
        forward, expected = [getattr(lib, kind)(levels, wave, mode) for lib in (ours, theirs)]
        inverses = [getattr(lib, "I" + kind)(dual, mode) for lib in (ours, theirs)]
        assert_same(dict(forward.state_dict()), dict(expected.state_dict()), 0)
        assert_same(*[dict(inverse.state_dict()) for inverse in inverses], 0)
        yl, yh = expected(x)
        assert_same(forward(x), (yl, yh), 2e-5)
        if yh and rng.random() < 0.3:
            yh[0] = None
        assert_same(*[inverse((yl, yh)) for inverse in inverses], 2e-5)


@pytest.mark.parametrize("wave", ["db1", "db2", "db3"])
def test_a_large_image_equals_theirs(wave):
    x = torch.randn(2, 1, 130, 131)
    assert_same(ours.DWT(2, wave)(x), theirs.DWT(2, wave)(x), 2e-5)


def test_defaults_and_aliases_are_theirs():
    x = torch.randn(1, 2, 5, 6).contiguous(memory_format=torch.channels_last)
    assert_same(ours.DWT()(x), theirs.DWT()(x), 1e-6)
    assert_same(ours.IDWT()(ours.DWT()(x)), theirs.IDWT()(theirs.DWT()(x)), 1e-6)
    for name in theirs.__all__:
        if "DWT" in name:
            assert getattr(ours, name).__name__ == getattr(theirs, name).__name__


@pytest.mark.parametrize("mode", ["zero", "per"])
def test_filters_of_odd_length_equal_theirs(mode):
    wave, x = ([1.0, 2.0, 3.0], [3.0, -1.0, 2.0]), torch.randn(1, 1, 9, 12)
    expected = theirs.DWT(1, wave, mode)(x)
    assert_same(ours.DWT(1, wave, mode)(x), expected, 1e-5)
    assert_same(ours.IDWT(wave, mode)(expected), theirs.IDWT(wave, mode)(expected), 1e-4)


def network(library, wave):
    return nn.Sequential(library.DWT(2, wave, "symmetric"), library.IDWT(wave, "symmetric"))


def test_a_checkpoint_brings_its_filters_both_ways():
    x = torch.randn(1, 1, 16, 16)
    for source, target in [(theirs, ours), (ours, theirs)]:
        saved, loaded = network(source, "sym4"), network(target, "db4")
        loaded.load_state_dict(saved.state_dict())
        assert_same(loaded[0](x), saved[0](x), 1e-5)


@pytest.mark.parametrize("name", ["db3", "bior2.2"])
def test_unfreeze_train_and_go_back(name):
    model, x = network(ours, name), torch.randn(1, 1, 16, 16)
    before = model[0](x)
    assert_same(ours.unfreeze(model)[0](x), before, 1e-5)
    model.load_state_dict(network(theirs, name).state_dict())
    model[0](x)[1][0].abs().sum().backward()
    torch.optim.Adam(model.parameters(), 0.05).step()
    assert (model[0](x)[0] - before[0]).abs().max() > 0.01
    assert_close(model(x), x, 1e-5)
    resumed, back = ours.unfreeze(network(ours, name)), network(theirs, name)
    resumed.load_state_dict(model.state_dict())
    back.load_state_dict(ours.refreeze(model).state_dict())
    assert_same(resumed[0](x), back[0](x), 1e-5)
    assert_close(back(x), x, 1e-5)


def test_a_bank_for_each_axis_is_saved_as_four_filters():
    bank, x = tsb.SeparableBank("db2", tsb.OrthogonalBank(2, 2)), torch.randn(1, 1, 9, 12)
    model = network(ours, bank)
    expected = model[0](x)
    assert_same(ours.refreeze(model)[0](x), expected, 1e-5)
    assert_same(ours.unfreeze(ours.DWT(2, tsb.to_pywt("db2")))(x), ours.DWT(2, "db2")(x), 1e-5)


@pytest.mark.parametrize("mode", ["zero", "per"])
@pytest.mark.parametrize("name", ["shifted", "qmf-9", "qmf-8a", "tent-15", "smooth-8"])
def test_a_bank_gives_what_its_saved_filters_give_there(name, mode):
    db2 = tsb.load("db2").analysis_filters().taps
    bank = tsb.FIRBank(2, tsb.Filters(db2, 1)) if name == "shifted" else tsb.load(name)
    wavelet, x = tsb.to_pywt(bank), torch.randn(1, 1, 31, 32)
    expected = theirs.DWT(1, wavelet, mode)(x)
    assert_same(ours.DWT(1, bank, mode)(x), expected, 1e-5)
    assert_same(ours.IDWT(bank, mode)(expected), theirs.IDWT(wavelet, mode)(expected), 1e-5)


def test_another_wavelets_checkpoint_is_refused_by_a_bank():
    model = network(ours, tsb.load("db4", trainable=True))
    with pytest.raises(RuntimeError, match="not a filter of this module's bank"):
        model.load_state_dict(network(theirs, "sym4").state_dict())


@pytest.mark.parametrize("mode", ["symmetric", "reflect", "periodic", "per"])
def test_border_gradients_are_right_where_theirs_are_not(mode):
    x = torch.randn(1, 1, 9, dtype=torch.float64, requires_grad=True)
    for library in (ours, theirs):
        forward = library.DWT1D(1, "db2", mode).double()
        right = torch.autograd.gradcheck(lambda x, f=forward: f(x)[0], x, raise_exception=False)
        assert right == (library is ours)


def test_short_signals_are_periodized_as_in_pywavelets():
    x = torch.randn(1, 1, 4)
    expected = pywt.dwt(x.numpy(), "db6", "periodization")[0]
    assert_close(ours.DWT1D(1, "db6", "per")(x)[0], expected, 1e-5)
    assert not np.allclose(theirs.DWT1D(1, "db6", "per")(x)[0], expected, atol=1e-3)


def test_none_at_a_coarse_level_of_odd_size():
    yl, yh = ours.DWT(3, "db2", "per")(torch.randn(1, 1, 20, 36))
    inverse = ours.IDWT("db2", "per")
    assert_same(inverse((yl, [yh[0], None, yh[2]])), inverse((yl, [yh[0], 0 * yh[1], yh[2]])), 0)


@pytest.mark.parametrize(
    "mode", ["zero", "symmetric", "reflect", "periodic", "constant", "replicate"]
)
def test_one_stationary_level_equals_theirs(mode):
    rng, x = random.Random(mode), torch.randn(2, 3, 11, 12)
    for _ in range(4):
        wave, _ = draw_waves(rng, 2)
        module, expected = (
            ours.SWTForward(1, wave, mode),
            theirs.dwt.transform2d.SWTForward(1, wave, mode),
        )
        module.load_state_dict(expected.state_dict())
        assert_same(module(x)[0].flatten(1, 2), expected(x)[0], 1e-5)


def test_stationary_levels_are_those_of_pywavelets():
    x = torch.randn(1, 2, 16, 24)
    levels = ours.dwt.transform2d.SWTForward(3, "db2")(x)
    for level, (low, details) in zip(levels, pywt.swt2(x.numpy(), "db2", 3)[::-1], strict=True):
        assert_close(level, np.stack([low, *details], 2), 1e-5)
    assert_close(ours.SWTInverse("db2")(levels), x, 1e-5)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: ours.DWT(mode="mirror"), ValueError, "Pyramid"),
        (lambda: ours.DWT(wave=[[1, 1]] * 3), ValueError, "wave must be"),
        (lambda: ours.DWT(wave=tsb.OrthogonalBank((2, 2))), ValueError, "not separable"),
        (
            lambda: ours.IDWT()((torch.rand(1, 1, 2, 2), [torch.rand(1, 1, 3, 4, 4)])),
            ValueError,
            "low must",
        ),
        (lambda: ours.SWTInverse(mode="zero"), ValueError, "Undecimated"),
        (lambda: ours.unfreeze(theirs.DWT()), ValueError, "holds no DWT"),
        (lambda: ours.unfreeze(ours.DWT(wave=[[1, 2], [3, 4]])), ValueError, "with a bank"),
        (lambda: ours.dtcwt.lowlevel, NotImplementedError, "DTCWTForward"),
        (lambda: ours.dwt.lowlevel, NotImplementedError, "functional"),
    ],
)
def test_errors_name_the_cause(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
