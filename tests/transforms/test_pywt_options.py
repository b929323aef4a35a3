"""What PyWavelets' users can say, against PyWavelets."""

import warnings

import numpy as np
import pytest
import pywt
import torch
from oracles import assert_close, randomize

import torchsubband as tsb


def noise(*shape):
    return torch.randn(*shape, dtype=torch.float64)


def flat(coeffs):
    levels = [[level[k] for k in sorted(level)] for level in coeffs[1:]]
    return [coeffs[0], *[band for level in levels for band in level]]


def assert_equal_lists(found, expected):
    for pair in zip(found, expected, strict=True):
        assert_close(*map(torch.as_tensor, pair), 1e-10)


@pytest.mark.parametrize("name", ["db3", "bior2.4", "rbio3.1", "haar"])
def test_a_wavelet_or_its_filters_stand_for_a_bank(name):
    wavelet, x = pywt.Wavelet(name), noise(18, 19)
    expected = flat(pywt.wavedecn(x.numpy(), name, "zero", 1))
    filters = wavelet.filter_bank
    for given in (wavelet, filters, filters[:2], np.array(filters), [np.array(f) for f in filters]):
        pyramid = tsb.Pyramid(given, mode="zero", ndim=2)
        assert_equal_lists(flat(pyramid(x).to_pywt()), expected)
        assert_close(pyramid.inverse(pyramid(x)), x)
    assert_close(tsb.nn.SubbandDown(wavelet, ndim=1)(x), tsb.nn.SubbandDown(name, ndim=1)(x))
    assert_close(tsb.SeparableBank(wavelet, filters)(x), tsb.load(name, ndim=2)(x))
    assert_close(tsb.nn.PerChannel(filters, 2, ndim=1)(x[:2]), tsb.load(name)(x[:2]))


def test_a_wavelet_survives_being_built_on_meta():
    with torch.device("meta"):
        pyramid = tsb.Pyramid(pywt.Wavelet("db2"), "max", mode="orthogonal", ndim=1)
    x, expected = noise(13), tsb.Pyramid("db2", 2, mode="orthogonal", ndim=1)
    assert pyramid.shapes(13) == expected.shapes(13)
    assert_close(pyramid.to_empty(device="cpu")(x).pack(), expected(x).pack())


def test_metrics_and_applications_take_a_wavelet():
    wavelet, x = pywt.Wavelet("db2"), noise(16, 16)
    assert tsb.metrics.coding_gain(wavelet) == tsb.metrics.coding_gain("db2")
    assert torch.equal(*[tsb.apps.denoise(x, 1.0, bank=b, levels=1) for b in (wavelet, "db2")])


def test_filters_of_odd_length_are_placed_as_in_pywavelets():
    filters = [taps[1:] for taps in pywt.Wavelet("bior2.2").filter_bank]
    x, theirs = noise(12), pywt.Wavelet(filter_bank=filters)
    with pytest.warns(UserWarning, match="do not reconstruct"):
        pyramid = tsb.Pyramid(filters, mode="zero", ndim=1)
    assert_equal_lists(flat(pyramid(x).to_pywt()), pywt.dwt(x.numpy(), theirs, "zero"))


@pytest.mark.parametrize("name", ["haar", "db2", "bior4.4"])
def test_the_deepest_level_follows_each_input(name):
    banks = tsb.load(name), tsb.load(name, trainable=True)
    for kind, bank in zip((tsb.Pyramid, tsb.Undecimated), banks, strict=True):
        transform = kind(bank, "max", ndim=2)
        for size in [(1, 9), (5, 6), (18, 12), (35, 36), (36, 36)]:
            c = transform(x := noise(*size))
            assert len(c.details) == pywt.dwtn_max_level(size, name)
            assert_close(transform.inverse(c), x, 1e-10)
    tree, x = tsb.PacketTree(name, "max", ndim=1), noise(20)
    assert len(tree(x)) == 2 ** pywt.dwt_max_level(20, name)
    assert_close(tree.inverse(tree(x)), x, 1e-10)
    assert tree.best_basis(x).levels == pywt.dwt_max_level(20, name)


def test_the_deepest_level_of_other_lattices():
    assert len(tsb.Pyramid(tsb.OrthogonalBank(4, 0), "max")(noise(64)).details) == 3
    assert len(tsb.Pyramid(tsb.SeparableBank("haar", None), "max")(noise(8, 1)).details) == 3
    assert len(tsb.Pyramid(tsb.OrthogonalBank("quincunx", 0), "max")(noise(8, 8)).details) == 6


@pytest.mark.parametrize("kind", [tsb.Pyramid, tsb.FourierPyramid, tsb.Undecimated, tsb.PacketTree])
def test_no_level_is_a_copy(kind):
    transform, x = kind("db2", 0, ndim=2), noise(3, 4, 5)
    c = transform(x)
    assert torch.equal(c.pack(), x.flatten(1)) and torch.equal(c.mosaic(), x)
    assert torch.equal(transform.inverse(c), x)
    c.map(torch.Tensor.zero_)
    assert x.all()


def test_a_mode_for_each_axis():
    x, modes = noise(11, 2, 14), ("smooth", "periodization")
    expected = pywt.wavedecn(x.numpy(), "db2", modes, 1, axes=(2, 0))
    for kind in (tsb.Pyramid, tsb.FourierPyramid):
        pyramid = kind("db2", mode=modes, dim=(2, 0))
        assert_equal_lists(flat(pyramid(x).to_pywt()), flat(expected))
        assert_close(
            pyramid.inverse(tsb.Subbands.from_pywt(expected, modes, x.shape, dim=(2, 0))), x
        )
    bank = tsb.load("db2", ndim=2)
    y = bank(x, mode=["zero", "per"], dim=(0, 2))
    expected = pywt.dwtn(x.numpy(), "db2", ["zero", "periodization"], axes=(0, 2))
    assert_equal_lists(y, [expected[key] for key in sorted(expected)])


@pytest.mark.parametrize("kind", [tsb.Pyramid, tsb.PacketTree, tsb.Undecimated])
def test_mixed_modes_invert_transpose_and_save(kind, tmp_path):
    modes = ("reflect", "periodization") if kind is tsb.Undecimated else ("mirror", "orthogonal")
    tsb.save(kind(tsb.SeparableBank("bior2.2", "db2"), 2, mode=modes), tmp_path / "t.safetensors")
    transform, x = tsb.load(tmp_path / "t.safetensors"), noise(9, 13)
    c = transform(x)
    assert transform.mode == modes
    assert_close(transform.inverse(c), x)
    other = c.unpack(torch.randn_like(c.pack()))
    assert_close((transform.adjoint(other) * x).sum(), (other.pack() * c.pack()).sum())


def test_an_undecimated_axis_follows_its_own_mode():
    x = noise(9, 13)
    both = tsb.Undecimated("db2", 2, mode=("reflect", "per"), ndim=2)(x).low
    first = tsb.Undecimated("db2", 2, mode="reflect", dim=0)(x).low
    assert_close(both, tsb.Undecimated("db2", 2, dim=1)(first).low)


@pytest.mark.parametrize(
    ("alias", "mode"), [("per", "periodization"), ("replicate", "constant"), ("zeros", "zero")]
)
def test_other_names_of_modes(alias, mode):
    bank, x = tsb.load("db2"), noise(9)
    assert torch.equal(bank(x, mode=alias), bank(x, mode=mode))
    assert torch.equal(
        tsb.functional.analyze(x, bank.analysis_filters(), 2, mode=alias), bank(x, mode=mode)
    )
    assert tsb.Pyramid(bank, mode=alias).mode == tsb.nn.SubbandUp(bank, mode=alias).mode == mode


@pytest.mark.parametrize("absent", [(0,), (1,), (2,), (3,), (0, 1), (1, 2), (0, 2)])
def test_none_is_a_level_of_zeros(absent):
    coeffs = pywt.wavedec(noise(38).numpy(), "db2", level=3)
    zeroed = [band * (i not in absent) for i, band in enumerate(coeffs)]
    c = tsb.Subbands.from_pywt(
        [None if i in absent else b for i, b in enumerate(coeffs)], shape=(38,)
    )
    pyramid = tsb.Pyramid("db2", 3, mode="symmetric", ndim=1)
    assert_close(pyramid.inverse(c.map(torch.clone).to("cpu")), pywt.waverec(zeroed, "db2"))


def test_none_is_a_band_of_zeros():
    low, (h, v, d), fine = pywt.wavedec2(noise(15, 18).numpy(), "db2", level=2)
    pyramid = tsb.Pyramid("db2", 2, mode="symmetric", ndim=2)
    for coeffs in ([low, (None, v, d), fine], [None, (h, v, None), (None, None, None)]):
        assert_close(pyramid.inverse(tsb.Subbands.from_pywt(coeffs)), pywt.waverec2(coeffs, "db2"))
    c = tsb.PacketTree("haar", ndim=1)(noise(4))
    c["d"] = None
    assert not c["d"].any()


def test_a_starting_level():
    x = noise(32)
    transform = tsb.Undecimated("db2", 2, ndim=1, start_level=2)
    expected = pywt.swt(x.numpy(), "db2", 2, start_level=2, trim_approx=True)
    assert_equal_lists(flat(transform(x).to_pywt()), expected)
    assert_close(transform.inverse(transform(x)), x)


def test_undecimated_without_expansion():
    x = noise(40, 41)
    transform = tsb.Undecimated("db2", 2, mode="symmetric", ndim=2, expand=False)
    c, circular = transform(x), tsb.Undecimated("db2", 2, ndim=2)
    inner = (..., slice(10, -10), slice(10, -10))
    assert_close(c.details[1][inner], circular(x).details[1][inner])
    padded = torch.from_numpy(np.pad(x.numpy(), 4, "symmetric"))
    assert_close(c.details[0], circular(padded).details[0][:, 4:-4, 4:-4])
    assert_close(transform.inverse(c)[inner], x[inner])
    other = c.map(torch.randn_like)
    assert_close((transform.adjoint(other) * x).sum(), (other.pack() * c.pack()).sum())


TRANSFORMS = {
    "symmetric": lambda kind: kind("db2", 2, mode="symmetric", dim=(3, 1)),
    "max": lambda kind: kind("haar", "max", ndim=1),
    "quincunx": lambda kind: kind(randomize(tsb.OrthogonalBank("quincunx", 2)), 3),
    "three": lambda kind: kind(tsb.SeparableBank(tsb.OrthogonalBank(3, 1), "haar"), 1, mode="zero"),
    "mirror": lambda kind: kind(
        "bior2.2", 2, mode="zero" if kind is tsb.Undecimated else "mirror", ndim=2
    ),
}


@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize("kind", [tsb.Pyramid, tsb.Undecimated, tsb.PacketTree])
def test_shapes_components_and_mosaics(kind, name):
    transform, x = TRANSFORMS[name](kind), noise(2, 7, 5, 10)
    c = transform(x)
    if kind is tsb.PacketTree:
        assert list(transform.shapes(x.shape).items()) == [(k, b.shape) for k, b in c.items()]
    else:
        assert transform.shapes(x.shape) == (c.low.shape, [band.shape for band in c.details])
    assert_close(sum(transform.components(x)), x)
    assert_close(c.mosaic().norm(), c.pack().norm())
    assert torch.equal(c.unmosaic(c.mosaic()).pack(), c.pack())


@pytest.mark.parametrize(("kind", "name"), [(tsb.Pyramid, "dwtn"), (tsb.Undecimated, "swtn")])
def test_components_are_those_of_mra(kind, name):
    x = noise(16, 12)
    expected = pywt.mran(x.numpy(), "db2", 2, transform=name)
    assert_equal_lists(kind("db2", 2, ndim=2).components(x), flat(expected))


def test_mosaics_are_laid_out_as_in_pywavelets():
    x = noise(19, 2, 24)
    expected, _ = pywt.coeffs_to_array(pywt.wavedecn(x, "db2", level=2, axes=(0, 2)), axes=(0, 2))
    assert_close(tsb.Pyramid("db2", 2, mode="symmetric", dim=(0, 2))(x).mosaic(), expected)
    leaves = ["v", "h", "d", "aa", "av", "ah", "ad"]
    tree, image = tsb.PacketTree("haar", leaves=leaves, ndim=2), noise(8, 12)
    assert_close(tree(image).mosaic(), tsb.Pyramid("haar", 2, ndim=2)(image).mosaic())


def test_a_tuple_of_names_warns_of_both_readings():
    with pytest.warns(UserWarning, match=r"\['haar', 'db2'\].*SeparableBank\('haar', 'db2'\)"):
        assert tsb.Pyramid(("haar", "db2"), ndim=2).levels == 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tsb.Pyramid(["haar", "db2"], ndim=2)
        tsb.Pyramid(("haar", "db2"), ndim=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tsb.Pyramid("haar", mode="circular", ndim=1), '"periodization".*"periodic"'),
        (lambda: tsb.Pyramid("haar", mode=("zero",) * 3, ndim=2), "each of 2 axes"),
        (lambda: tsb.Pyramid(tsb.OrthogonalBank((2, 2)), mode=("zero", "per")), "joins its axes"),
        (lambda: tsb.OrientedBank("haar", mode=("zero", "per")), "one mode for all axes"),
        (lambda: tsb.Undecimated("haar", mode="orthogonal", ndim=1), "critical sampling"),
        (lambda: tsb.Pyramid(["haar", "db2"], "max", ndim=1), "one bank"),
        (lambda: tsb.nn.SubbandLoss("haar", "max", ndim=1), "fixed number of levels"),
        (lambda: tsb.nn.SubbandShrink("haar", 0, ndim=1), "at least 1"),
        (
            lambda: tsb.apps.codec.encode(
                torch.zeros(1, 8, 8).byte(), bank=tsb.Pyramid("haar", "max", ndim=2), psnr=30
            ),
            "1 or more",
        ),
        (lambda: tsb.Pyramid(pywt.Wavelet("haar")), "how many axes"),
        (lambda: tsb.Pyramid(torch.ones(4, 2, requires_grad=True), ndim=1), "no gradient"),
        (lambda: tsb.Pyramid([[1, 1], [1, 1]], ndim=1), "no inverse"),
        (lambda: tsb.Subbands(noise(2), [None], (4,)).pack(), "only an inverse"),
        (lambda: tsb.Pyramid("haar", ndim=1)(noise(4)).unmosaic(noise(5)), r"size \(4,\)"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
