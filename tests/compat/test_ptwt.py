import random

import pytest
import pywt
import torch
from oracles import assert_close, randomize
from peers import assert_same

import torchsubband as tsb
from torchsubband.compat import ptwt as ours

theirs = pytest.importorskip("ptwt")

WAVELETS = ["haar", "db2", "db3", "sym4", "coif1", "bior2.2", "bior3.1", "rbio1.3"]
MODES = ["zero", "constant", "reflect", "periodic", "symmetric"]
PAIRS = {
    "wavedec": ("waverec", 1),
    "wavedec2": ("waverec2", 2),
    "wavedec3": ("waverec3", 3),
    "fswavedec2": ("fswaverec2", 2),
    "fswavedec3": ("fswaverec3", 3),
}


def draw(rng, ndim):
    """Return a signal, a wavelet, and the option that names the axes, if not the default."""
    name = rng.choice(WAVELETS)
    length, rank = pywt.Wavelet(name).dec_len, ndim + rng.randint(0, 2)
    axes = rng.choice([list(range(-ndim, 0)), rng.sample(range(rank), ndim)])
    shape = [rng.randint(1, 2) for _ in range(rank)]
    for axis in axes:
        shape[axis] = rng.randint(length + 1, (length * 5, length * 4, length + 8)[ndim - 1])
    option = {"axis": axes[0]} if ndim == 1 else {"axes": tuple(axes)}
    wavelet = rng.choice([name, pywt.Wavelet(name)])
    return torch.randn(shape, dtype=torch.float64), wavelet, {} if axes[0] < 0 else option


@pytest.mark.parametrize("name", PAIRS)
def test_transforms_equal_theirs(name):
    rng, (inverse, ndim) = random.Random(name), PAIRS[name]
    for _ in range(40 // ndim):
        x, wavelet, axes = draw(rng, ndim)
        options = rng.choice([{}, {"mode": rng.choice(MODES)}, {"mode": rng.choice(MODES)}])
        options |= rng.choice([{}, {"level": rng.randint(0, 2)}]) | axes
        expected = getattr(theirs, name)(x, wavelet, **options)
        if name == "wavedec3" and len(expected) == 1:
            # With no level, they leave an axis of their own in the result.
            assert_same(ours.waverec3(ours.wavedec3(x, wavelet, **options), wavelet, **axes), x)
            continue
        assert_same(getattr(ours, name)(x, wavelet, **options), expected)
        back = getattr(ours, inverse)(expected, wavelet, **axes)
        assert_same(back, getattr(theirs, inverse)(expected, wavelet, **axes))


@pytest.mark.filterwarnings("ignore:No levels of stationary")
def test_the_stationary_transform_equals_theirs():
    rng = random.Random(0)
    for _ in range(30):
        x, wavelet, axis = draw(rng, 1)
        level = rng.choice([None, 1, 2, 3])
        expected = theirs.swt(x, wavelet, level, **axis)
        assert_same(ours.swt(x, wavelet, level, **axis), expected)
        changed = [torch.randn_like(band) for band in expected]
        assert_same(ours.iswt(changed, wavelet, **axis), theirs.iswt(changed, wavelet, **axis))


@pytest.mark.parametrize(("name", "ndim"), [("WaveletPacket", 1), ("WaveletPacket2D", 2)])
def test_packets_equal_theirs(name, ndim):
    rng = random.Random(ndim)
    for _ in range(12):
        x, wavelet, options = draw(rng, ndim)
        options |= {"separable": rng.random() < 0.5} if ndim == 2 else {}
        options |= {"mode": rng.choice(MODES), "maxlevel": rng.choice([None, 1, 2])}
        trees = [getattr(library, name)(x, wavelet, **options) for library in (ours, theirs)]
        assert trees[0].maxlevel == trees[1].maxlevel
        for tree in trees:
            leaves = tree.get_level(tree.maxlevel, "natural")
            tree.initialize(leaves)
            tree[leaves[-1]] = 2 * tree[leaves[-1]].contiguous()
            tree.reconstruct()
        assert_same(*[dict(sorted(tree.items())) for tree in trees])
    for level in range(4):
        assert getattr(ours, name).get_level(level) == getattr(theirs, name).get_level(level)


@pytest.mark.parametrize("name", ["wavedec", "wavedec2", "swt"])
def test_four_tensors_get_their_gradients(name):
    x, inverse = torch.randn(2, 10, 12, dtype=torch.float64), name.replace("dec", "rec")
    taps = torch.randn(4, 4, dtype=torch.float64, requires_grad=True)

    def gradient(library):
        wavelet = library.WaveletTensorTuple(*taps)
        coeffs = getattr(library, name)(x, wavelet, level=2)
        back = getattr(library, inverse.replace("swt", "iswt"))(coeffs, wavelet)
        return torch.autograd.grad(back.sin().sum(), taps)[0]

    assert_same(gradient(ours), gradient(theirs), 1e-9)


@pytest.mark.parametrize("name", ["db3", "bior4.4"])
def test_a_bank_stands_for_a_wavelet_and_learns(name):
    bank, x = tsb.load(name, trainable=True), torch.randn(2, 20, 36, dtype=torch.float64)
    assert_same(ours.wavedec2(x, bank), theirs.wavedec2(x, name))
    assert_same(ours.wavedec2(x, tsb.SeparableBank(bank, bank)), theirs.wavedec2(x, name))
    assert_same(ours.swt(x, bank), theirs.swt(x, name))
    randomize(bank)
    coeffs = ours.wavedec2(x, bank, level=2)
    assert_close(ours.waverec2(coeffs, bank), x, 1e-9)
    assert_close(ours.iswt(ours.swt(x, bank), bank), x, 1e-9)
    coeffs[1].diagonal.abs().sum().backward()
    assert any(parameter.grad.any() for parameter in bank.parameters())


def test_what_they_refuse_is_as_in_pywavelets():
    x = torch.randn(3, dtype=torch.float64)
    for mode in ("reflect", "periodic", "smooth"):
        expected = list(map(torch.from_numpy, pywt.dwt(x.numpy(), "db4", mode)))
        assert_same(ours.wavedec(x, "db4", mode=mode, level=1), expected)
    assert ours.wavedec(x.half(), "haar")[0].dtype == torch.float16
    low, high = ours.wavedec(x, "haar")
    assert_same(ours.waverec([low, None], "haar"), theirs.waverec([low, 0 * high], "haar"))


def test_a_packet_that_was_set_survives_its_siblings():
    tree = ours.WaveletPacket(torch.rand(8), "haar", maxlevel=1)
    tree["a"] = torch.zeros(4)
    assert tree["d"].any() and not tree["a"].any()


def test_every_name_of_theirs_is_provided_or_points_somewhere():
    for name in dir(theirs):
        if callable(getattr(theirs, name)) and name not in ours.__all__:
            with pytest.raises(NotImplementedError, match="use torchsubband"):
                getattr(ours, name)
    with pytest.raises(NotImplementedError, match='mode="orthogonal", ndim=2'):
        from torchsubband.compat.ptwt import MatrixWavedec2  # noqa: F401
    assert not hasattr(ours, "wavedec4")


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda x: ours.wavedec(x, "db99"), ValueError, "unknown wavelet"),
        (lambda x: ours.wavedec(x, 3), TypeError, "wavelet must be"),
        (lambda x: ours.wavedec(x, tsb.OrthogonalBank(3)), ValueError, "must halve"),
        (lambda x: ours.wavedec(x, "haar", mode="periodization"), ValueError, "Pyramid"),
        (lambda x: ours.WaveletPacket(x, "haar", "boundary"), ValueError, "'orthogonal'"),
        (lambda x: ours.WaveletPacket(x, "haar", maxlevel=1)["aa"], KeyError, "deeper"),
        (lambda x: ours.WaveletPacket(x, "haar").reconstruct(), KeyError, "missing"),
        (lambda x: ours.waverec(ours.wavedec(x, "haar"), "db2"), ValueError, "size"),
        (lambda x: ours.waverec2(ours.fswavedec2(x, "haar"), "haar"), ValueError, "tuple"),
    ],
)
def test_errors_name_the_cause(call, kind, message):
    with pytest.raises(kind, match=message):
        call(torch.rand(16, 16))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 0, 1), (0, 0, 0), (0, 1, 0)])
@pytest.mark.parametrize("axes", [(-2, -1), (0, 2)])
def test_bands_that_share_memory_may_be_changed_and_reordered(order, axes):
    low, details = ours.wavedec2(torch.randn(8, 3, 10).double(), "db2", level=1, axes=axes)
    details.vertical.mul_(3)
    coeffs = (low, tuple(details[k] for k in order))
    assert_same(ours.waverec2(coeffs, "db2", axes), theirs.waverec2(coeffs, "db2", axes))
