import io

import numpy as np
import pytest
import skimage.data
import torch
from codec_fixtures import picture
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import torchsubband as tsb
from torchsubband.apps import decode, encode
from torchsubband.apps.codec import api, colour, layers, targets


def psnr(image, decoded):
    return peak_signal_noise_ratio(image.numpy(), decoded.numpy())


def pillow(image, kind, **options):
    buffer = io.BytesIO()
    Image.fromarray(image.permute(1, 2, 0).squeeze(2).numpy()).save(buffer, kind, **options)
    return buffer


@pytest.mark.parametrize(("channels", "bpp"), [(1, 0.25), (1, 3), (3, 1)])
def test_rate_is_within_two_percent_under(channels, bpp):
    size = len(encode(picture(channels, (160, 208)), bpp))
    assert 0.98 <= 8 * size / (160 * 208) / bpp <= 1


def test_beats_jpeg_2000_on_a_photograph_that_the_context_model_never_saw():
    image = torch.from_numpy(skimage.data.rocket()[100:356, 180:436, 1].copy())[None]
    options = {"no_jp2": True, "irreversible": True, "quality_layers": [16]}
    rival = pillow(image, "JPEG2000", **options)
    data = encode(image, 8 * rival.tell() / image.numel(), "bior4.4")
    assert psnr(image, decode(data)) > psnr(image, torch.tensor(np.array(Image.open(rival)))[None])


@pytest.mark.parametrize(
    ("channels", "dtype", "target"),
    [(1, torch.uint8, 30), (3, torch.uint8, 42), (1, torch.uint16, 85)],
)
def test_psnr_target(channels, dtype, target):
    image = picture(channels, (64, 80), dtype)
    assert target <= psnr(image, decode(encode(image, psnr=target, bank="bior4.4"))) < target + 0.1


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (2, 1), (17, 31)])
@pytest.mark.parametrize(
    ("channels", "dtype"),
    [(1, torch.uint8), (2, torch.uint16), (3, torch.uint16), (4, torch.uint8)],
)
def test_every_kind_of_image(size, channels, dtype):
    image = picture(channels, size, dtype)
    assert torch.equal(decode(encode(image, lossless=True)), image)
    decoded = decode(encode(image))
    colours = 1 if channels < 3 else 3
    assert (decoded.shape, decoded.dtype) == (image.shape, dtype)
    assert torch.equal(decoded[colours:], image[colours:])
    assert api.measure_psnr(image, decoded) > 20


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16])
def test_lossless_extremes(dtype):
    peak = torch.iinfo(dtype).max
    spike = torch.zeros(3, 20, 24, dtype=torch.int64)
    spike[1, 7, 9] = peak
    noise = torch.randint(2, spike.shape) * peak
    for image in (spike, noise, torch.randint(peak + 1, spike.shape), 0 * spike + peak):
        assert torch.equal(decode(encode(image.to(dtype), lossless=True)), image.to(dtype))


@pytest.mark.parametrize("channels", [1, 3])
def test_lossless_is_smaller_than_png(channels):
    image = picture(channels, (200, 300))
    data = encode(image, lossless=True)
    assert torch.equal(decode(data), image)
    assert len(data) < 0.97 * pillow(image, "PNG", optimize=True).tell()


def test_flat_image_stops_short_of_the_rate():
    image = torch.full((1, 64, 64), 77, dtype=torch.uint8)
    data = encode(image, 4, "bior4.4")
    assert len(data) < 200
    assert torch.equal(decode(data), image)


class Unregistered(tsb.OrthogonalBank):
    pass


BANKS = {
    "own family": lambda: tsb.Pyramid([Unregistered(2, stages=1), "haar"], ndim=2),
    "wavelet": lambda: "db4",
    "1-D": lambda: tsb.OrthogonalBank(2, stages=2),
    "8×8": lambda: tsb.OrthogonalBank(8, stages=1),
    "quincunx": lambda: tsb.LiftingBank("quincunx"),
    "hexagonal": lambda: tsb.OrthogonalBank("hexagonal", stages=2),
    "one axis": lambda: tsb.SeparableBank("db2", None),
    "expanding": lambda: tsb.Pyramid("db2", 2, mode="symmetric", ndim=2),
    "mixed": lambda: tsb.Pyramid([tsb.OrthogonalBank(4, stages=1), "haar"], ndim=2),
}


@pytest.mark.parametrize("name", BANKS)
def test_any_bank(name):
    image = picture(1, (45, 38))
    assert 36 <= psnr(image, decode(encode(image, psnr=36, bank=BANKS[name]()))) < 36.3


def test_own_integer_bank():
    image, bank = picture(3, (23, 30)), tsb.LiftingBank("quincunx", integer=True)
    assert torch.equal(decode(encode(image, lossless=True, bank=bank)), image)


def test_a_bank_and_its_image_are_left_as_they_were():
    image, bank = picture(1, (32, 32)).mT, tsb.OrthogonalBank(2, stages=1)
    before = image.clone()
    assert encode(image, psnr=30, bank=bank) == encode(image.contiguous(), psnr=30, bank=bank)
    assert torch.equal(image, before)
    assert all(p.requires_grad and p.dtype == torch.float32 for p in bank.parameters())


@pytest.mark.parametrize("options", [{"bpp": 2}, {"lossless": True}])
def test_previews_sharpen(options):
    image = picture(4, (128, 128))
    data = encode(image, **options)
    previews = [decode(data[: len(data) * n // 8], preview=True) for n in (1, 3, 8)]
    errors = [(preview.float() - image).square().mean() for preview in previews]
    assert image.float().var((1, 2)).mean() / 2 > errors[0] > errors[1] > errors[2]
    assert torch.equal(previews[2], decode(data))
    with pytest.raises(ValueError, match="truncated"):
        decode(data[:-1])
    with pytest.raises(ValueError, match="too early"):
        decode(data[:20], preview=True)


def test_profile():
    data = encode(picture(1), psnr=30, bank="haar", icc_profile=b"colours")
    assert api.read_profile(data) == b"colours"


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"image": torch.rand(1, 8, 8)}, ValueError, "uint8"),
        ({"image": torch.zeros(8, 8, 3).byte()}, ValueError, "movedim"),
        ({"image": np.zeros((1, 8, 8), np.uint8)}, TypeError, "tensor"),
        ({"image": torch.zeros(1, 1, 70_000).byte()}, ValueError, "over the limit"),
        ({"bpp": 0}, ValueError, "positive"),
        ({"bpp": float("nan")}, ValueError, "positive"),
        ({"bpp": 0.01}, ValueError, "raise bpp"),
        ({"bpp": 1, "psnr": 30}, ValueError, "only one"),
        ({"psnr": 90, "bank": "dmey"}, ValueError, "reach"),
        ({"lossless": "false"}, ValueError, "True or False"),
        ({"lossless": True, "bank": "db4"}, ValueError, "integer=True"),
        ({"bank": tsb.LiftingBank(2, integer=True)}, ValueError, "for lossless"),
        ({"bank": tsb.OrthogonalBank("fco")}, ValueError, "two axes"),
        ({"bank": tsb.Undecimated("haar", 2, ndim=2)}, ValueError, "Pyramid"),
        ({"bank": "fotto"}, ValueError, "unknown bank"),
        ({"psnr": 30, "peak": 0}, ValueError, "peak must be"),
        ({"store_bank": "small"}, ValueError, "store_bank"),
    ],
)
def test_bad_arguments(change, error, cause):
    with pytest.raises(error, match=cause):
        encode(**{"image": picture(1, (16, 16))} | change)


def test_peak():
    image = (picture(1).int() * 4).to(torch.uint16)
    with pytest.warns(UserWarning, match="peak of 65535.*set peak, to 1023"):
        encode(image, psnr=40, bank="haar")
    decoded = decode(encode(image, psnr=40, peak=1023, bank="haar"))
    found = peak_signal_noise_ratio(image.numpy(), decoded.numpy(), data_range=1023)
    assert 40 <= found < 40.2
    assert api.measure_psnr(image, decoded, 1023) == pytest.approx(found)


def test_a_hot_pixel_does_not_hide_a_narrow_range():
    image = (picture(1, (48, 48)).int() * 4).to(torch.uint16)
    image[0, 3, 3] = 65535
    with pytest.warns(UserWarning, match="set peak, to 1023"):
        encode(image, psnr=40, bank="haar")


def test_describe():
    data = encode(picture(4, (40, 64), torch.uint16), 8)
    found = tsb.apps.codec.describe(data)
    assert found[:7] == (40, 64, 4, 16, False, "photo", "name")
    assert (found.size, found.bpp, found.complete) == (len(data), len(data) / 320, True)
    assert tsb.apps.codec.describe(data[:200]) == found._replace(complete=False)
    assert tsb.apps.codec.describe(encode(picture(1), lossless=True))[4:6] == (True, "integer 5/3")


@pytest.mark.parametrize("channels", [2, 3])
def test_a_large_image_takes_one_pass(channels, monkeypatch):
    image, sizes = picture(channels, (340, 430)).repeat(1, 2, 3), []
    usual = decode(encode(image, 0.5, "photo-2"))
    monkeypatch.setattr(targets, "_FORECAST", 1)
    monkeypatch.setattr(layers, "_LARGE", 1)
    data = encode(image, 0.5, "photo-2", progress=sizes.append)
    # The first trial only measures the header and the alpha.
    assert sizes[1:] == [len(data)] and 0.985 <= 16 * len(data) / image[0].numel() <= 1
    assert api.measure_psnr(image, decode(data)) > api.measure_psnr(image, usual) - 0.1


def test_chroma_is_predicted_from_luma(monkeypatch):
    tinted = (picture(1, (128, 128)) * torch.tensor([1.0, 0.8, 0.5])[:, None, None]).byte()
    size = len(encode(tinted, psnr=40, bank="photo-2"))
    monkeypatch.setattr(colour, "MOST_QUARTERS", 0)
    assert size < 0.9 * len(encode(tinted, psnr=40, bank="photo-2"))


def test_photo_2_leads_the_9_7_on_a_photograph_that_training_never_saw():
    image = torch.from_numpy(skimage.data.stereo_motorcycle()[1][:256, :384]).permute(2, 0, 1)
    first, second = (psnr(image, decode(encode(image, 0.75, b))) for b in ("photo-2", "bior4.4"))
    assert first > second
