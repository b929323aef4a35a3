import numpy as np
import pytest
import tifffile
from PIL import Image

from torchsubband.io.images import read_image, read_picture, reader, write_image


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "HEIC.*convert"),
        (b"\0\0\0\x18ftypmif1\0\0\0\0mif1heic", "HEIC.*convert"),
        (bytes(128) + b"DICM", "DICOM.*convert"),
        (b"II*\0" + bytes(124) + b"DICM", "DICOM.*convert"),
        (b"\xff\x0a", "JPEG XL.*convert"),
        (b"\0\0\0\x18ftypisom", "video.*velocity"),
    ],
)
def test_a_known_format_is_named_with_a_way_out(tmp_path, head, message):
    (tmp_path / "a.jpg").write_bytes(head + bytes(200))
    with pytest.raises(ValueError, match=message):
        read_image(tmp_path / "a.jpg")


def test_avif_with_an_older_pillow(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "HAS_AVIF", False)
    monkeypatch.setattr(reader, "_READ", ("PNG",))
    (tmp_path / "a.avif").write_bytes(b"\0\0\0\x18ftypavif" + bytes(200))
    with pytest.raises(ValueError, match=r"AVIF.*Pillow 11\.3"):
        read_image(tmp_path / "a.avif")


@pytest.mark.skipif(not reader.HAS_AVIF, reason="this Pillow lacks AVIF")
def test_avif(tmp_path):
    Image.new("RGBA", (8, 6), (200, 100, 50, 128)).save(tmp_path / "a.avif", quality=100)
    pixels, _, converted = read_picture(tmp_path / "a.avif")
    assert pixels[:, 0, 0].tolist() == pytest.approx([200, 100, 50, 128], abs=2)
    assert pixels.shape == (4, 6, 8) and converted is None


@pytest.mark.skipif(not reader.HAS_AVIF, reason="this Pillow lacks AVIF")
def test_a_deep_avif_is_not_cut_in_silence(tmp_path):
    av = pytest.importorskip("av")
    with av.open(str(tmp_path / "a.avif"), "w") as container:
        stream = container.add_stream("libsvtav1", 1, width=64, height=64, pix_fmt="yuv420p10le")
        frame = av.VideoFrame.from_ndarray(np.full((64, 64, 3), 99, np.uint8), "rgb24")
        container.mux(stream.encode(frame) + stream.encode())
    with pytest.warns(UserWarning, match="12-bit AVIF to 8 bits"):
        read_picture(tmp_path / "a.avif").warn_if_converted("a.avif")


@pytest.mark.parametrize("subifds", [0, 2])
def test_overviews_are_passed_over(tmp_path, subifds):
    array = np.arange(256, dtype=np.uint8).reshape(16, 16)
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(array, subifds=subifds)
        for step in (2, 4):
            file.write(array[::step, ::step], subfiletype=1)
    assert np.array_equal(read_image(tmp_path / "a.tif")[0], array)


def test_a_raw_files_thumbnail_is_not_taken_for_the_photograph(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.dng") as file:
        file.write(np.zeros((4, 4, 3), np.uint8), subfiletype=1, subifds=1, metadata=None)
        file.write(np.zeros((16, 16), np.uint16), metadata=None)
    with pytest.raises(ValueError, match="raw file"):
        read_image(tmp_path / "a.dng")


def test_opaque_alpha_needs_no_place(tmp_path):
    Image.new("RGBA", (4, 4), (1, 2, 3, 255)).save(tmp_path / "a.png")
    write_image(tmp_path / "a.bmp", read_image(tmp_path / "a.png"))
    assert Image.open(tmp_path / "a.bmp").getpixel((0, 0)) == (1, 2, 3)
