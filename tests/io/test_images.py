import io
import struct
import zlib

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, ImageCms

from torchsubband.io import images
from torchsubband.io.images import read_image, read_picture, write_image


def noise(channels, dtype=np.uint8, size=(5, 7)):
    rng = np.random.default_rng(channels)
    return rng.integers(0, np.iinfo(dtype).max + 1, (*size, channels), dtype=dtype)


def read(path):
    return read_image(path).numpy().transpose(1, 2, 0)


def tensor(array):
    return torch.from_numpy(array).permute(2, 0, 1)


def png(rows, width, bits, colour_type, *extra):
    """An unfiltered PNG, straight from the specification."""
    head = b"IHDR" + struct.pack(">IIBBBBB", width, len(rows), bits, colour_type, 0, 0, 0)
    body = b"IDAT" + zlib.compress(b"".join(b"\0" + row for row in rows))
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        (len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4)
        for c in (head, *extra, body, b"IEND")
    )


@pytest.mark.parametrize("size", [(1, 1), (5, 7), (3, 4)])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("suffix", [".png", ".TIFF"])
def test_round_trip(tmp_path, suffix, dtype, channels, size):
    array, path = noise(channels, dtype, size), tmp_path / f"été à Nîmes{suffix}"
    if (suffix, dtype, channels) == (".TIFF", np.uint16, 2):
        with pytest.raises(ValueError, match=r"use \.png"):
            write_image(path, tensor(array))
        return
    write_image(path, tensor(array))
    np.testing.assert_array_equal(read(path), array, strict=True)


def test_webp_keeps_the_colour_of_transparent_pixels(tmp_path):
    array = noise(4)
    array[:2, :, 3] = 0
    write_image(tmp_path / "a.webp", tensor(array))
    np.testing.assert_array_equal(read(tmp_path / "a.webp"), array)


@pytest.mark.parametrize(("channels", "colour_type"), [(1, 0), (2, 4), (3, 2), (4, 6)])
def test_deep_png(tmp_path, channels, colour_type):
    array = noise(channels, np.uint16)
    rows = [row.astype(">u2").tobytes() for row in array]
    (tmp_path / "a.png").write_bytes(png(rows, 7, 16, colour_type))
    np.testing.assert_array_equal(read(tmp_path / "a.png"), array, strict=True)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize(
    "options",
    [{}, {"rowsperstrip": 2}, {"tile": (16, 16)}, {"compression": "zlib", "predictor": True}],
)
def test_deep_tiff(tmp_path, order, channels, options):
    array = noise(channels, np.uint16, (20, 37))
    tifffile.imwrite(tmp_path / "a.tif", array.squeeze(), byteorder=order, **options)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), array, strict=True)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_white_is_zero(tmp_path, dtype):
    array = noise(1, dtype)
    tifffile.imwrite(tmp_path / "a.tif", array[..., 0], photometric="miniswhite")
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), ~array)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".tif"])
@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_exif_rotation(tmp_path, suffix, orientation, turns):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(noise(3)).save(tmp_path / f"plain{suffix}")
    Image.fromarray(noise(3)).save(tmp_path / f"turned{suffix}", exif=exif)
    expected = np.rot90(read(tmp_path / f"plain{suffix}"), turns)
    np.testing.assert_array_equal(read(tmp_path / f"turned{suffix}"), expected)


@pytest.mark.parametrize("channels", [1, 3])
def test_deep_rotation(tmp_path, channels):
    array = noise(channels, np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", array.squeeze(), extratags=[(274, "H", 1, 6)])
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), np.rot90(array, -1))


def test_palette_and_transparent_values(tmp_path):
    path, palette = tmp_path / "a.png", b"PLTE" + bytes([9, 8, 7, 1, 2, 3])
    cases = [
        (png([b"\0\1"], 2, 8, 3, palette), [[9, 8, 7], [1, 2, 3]]),
        (png([b"\0\1"], 2, 8, 3, palette, b"tRNS\x80"), [[9, 8, 7, 128], [1, 2, 3, 255]]),
        (png([b"\0\1"], 2, 8, 3, b"PLTE\5\5\5\6\6\6"), [[5], [6]]),
        (png([b"\x12"], 2, 4, 0, b"tRNS\0\2"), [[17, 255], [34, 0]]),
        (png([b"\x80"], 2, 1, 0), [[255], [0]]),
        (png([b"\1\2\1\3"], 2, 16, 0, b"tRNS\1\2"), [[258, 0], [259, 65535]]),
        (png([b"\1\2\3\1\2\4"], 2, 8, 2, b"tRNS\0\1\0\2\0\3"), [[1, 2, 3, 0], [1, 2, 4, 255]]),
    ]
    for data, expected in cases:
        path.write_bytes(data)
        assert read(path).tolist() == [expected]


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk(tmp_path, suffix):
    Image.new("CMYK", (8, 8), (255, 0, 0, 0)).save(tmp_path / f"a{suffix}")
    picture = read_picture(tmp_path / f"a{suffix}")
    assert picture.converted_from == "CMYK"
    assert picture.pixels[:, 0, 0].tolist() == [0, 255, 255]


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_profile(tmp_path, suffix, dtype):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    write_image(tmp_path / f"a{suffix}", tensor(noise(3, dtype)), profile=profile)
    assert read_picture(tmp_path / f"a{suffix}").profile == profile


def tiff(array, **options):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, array, **options)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "damaged, or is not"),
        (png([bytes(range(99))] * 9, 99, 8, 0)[:70], "truncated"),
        (png([b"\0"] * 2, 2**26 + 1, 8, 0), "over the limit"),
        (b"P6 1 1 65535 abcdef", "more than 8 bits"),
        (tiff(np.zeros((5, 7), np.float32)), "unsigned integers"),
        (tiff(np.zeros((5, 7), np.int16)), "unsigned integers"),
        (tiff(noise(4), photometric="rgb", extrasamples=[0]), "extra channel"),
        (tiff(np.zeros((2, 5, 7), np.uint8)), "2 frames"),
        (tiff(noise(4, np.uint16), photometric="separated"), "CMYK"),
        (tiff(noise(3, np.uint16).T, photometric="rgb", planarconfig="separate"), "planes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        read_image(tmp_path / "a")


@pytest.mark.parametrize(
    ("name", "array", "cause"),
    [
        ("a.jpg", noise(4), "alpha"),
        ("a.webp", noise(3, np.uint16), "16 bits"),
        ("a.xyz", noise(3), r"\.png"),
        ("a.png", noise(5), "1 to 4 channels"),
    ],
)
def test_unwritable(tmp_path, name, array, cause):
    with pytest.raises(ValueError, match=cause):
        write_image(tmp_path / name, tensor(array))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_float_round_trip(dtype):
    image = tensor(noise(3, dtype))
    assert torch.equal(images.from_float(images.to_float(image), image.dtype), image)


@pytest.mark.parametrize(
    ("message", "shape", "options"),
    [
        ("separate planes", (2, 5, 7), {"planarconfig": "separate", "extrasamples": [2]}),
        ("5 frames", (5, 16, 16), {"imagej": True, "truncate": True}),
        ("5 frames", (5, 16, 16), {"truncate": True}),
        ("16-bit colours", (5, 7), {"colormap": np.arange(768, dtype=np.uint16).reshape(3, 256)}),
    ],
)
def test_tiffs_of_which_pillow_would_lose_a_part(tmp_path, message, shape, options):
    kind = "palette" if "colormap" in options else "minisblack"
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, np.uint8), photometric=kind, **options)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.tif")


def test_a_png_with_a_wrong_checksum_is_refused(tmp_path):
    data = bytearray(png([b"abc"], 3, 8, 0))
    data[-13] ^= 1
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(ValueError, match="checksum"):
        read(tmp_path / "a.png")
