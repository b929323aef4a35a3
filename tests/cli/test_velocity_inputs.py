"""Stacks, animations, and what RGB cannot hold."""

import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import torchsubband as tsb

av = pytest.importorskip("av")

QUICK = "--vx 0 --bandwidth 1"


def decode(source):
    with av.open(source) as container:
        return list(container.decode(video=0))


def filtered(clip):
    follow = tsb.apps.VelocityFilter((0, 0), 1, warm_start=True)
    return follow(torch.from_numpy(clip.astype(np.float32))).detach().numpy()


def steps(dtype=np.uint8):
    return (np.arange(1, 6) * 40).astype(dtype)[:, None, None] * np.ones((16, 24), dtype)


@pytest.mark.parametrize("options", [{}, {"imagej": True, "truncate": True}])
def test_every_page_of_a_stack(shell, options):
    tifffile.imwrite("a.tif", steps(np.uint16), **options)
    assert b"5 frames of 24\xc3\x9716 at 10 " in shell(f"velocity a.tif {QUICK} --fps 10").out
    result = [frame.to_ndarray() for frame in decode("a-velocity.mkv")]
    assert np.array_equal(result, filtered(steps()).round())


def test_a_float_stack_keeps_its_range_and_geometry(shell):
    array, geometry = steps(np.float32) - 100.5, {"axes": "TYX", "finterval": 0.25}
    tifffile.imwrite("a.tif", array, imagej=True, resolution=(2, 2), metadata=geometry)
    shell(f"velocity a.tif {QUICK}")
    with tifffile.TiffFile("a-velocity.tif") as file:
        found, expected = file.asarray(), filtered(array)
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(found, expected, atol=1e-3)
        assert (file.imagej_metadata["finterval"], file.pages[0].resolution) == (0.25, (2, 2))
    assert "use .tif" in shell(f"velocity a.tif b.mkv {QUICK}", status=1).err
    tifffile.imwrite("b.tif", np.stack([array] * 2), photometric="minisblack")
    assert "2 by 5" in shell(f"velocity b.tif {QUICK}", status=1).err


def test_a_folder_of_float_frames(shell):
    array = steps(np.float32) - 100.5
    Path("a").mkdir()
    for i, frame in enumerate(array):
        tifffile.imwrite(f"a/{i}.tif", frame)
    shell(f"velocity a {QUICK}")
    np.testing.assert_allclose(tifffile.imread("a-velocity.tif"), filtered(array), atol=1e-3)
    tifffile.imwrite("a/2.tif", array)
    assert "5 pages" in shell(f"velocity a b.tif {QUICK}", status=1).err


@pytest.mark.parametrize("name", ["a.webp", "a.avif", "a.gif", "a.png"])
def test_an_opaque_animation_to_mp4(shell, name):
    if Path(name).suffix not in Image.registered_extensions():
        pytest.skip("this Pillow lacks AVIF")
    first, *rest = (Image.fromarray(frame).convert("RGBA") for frame in steps())
    first.save(name, save_all=True, append_images=rest, duration=[50, 50, 100, 50, 50])
    shell(f"velocity {name} b.mp4 {QUICK}")
    frames = decode("b.mp4")
    assert [f.time for f in frames] == pytest.approx([0, 0.05, 0.1, 0.2, 0.25])
    assert abs([f.to_ndarray(format="gray") for f in frames] - filtered(steps())).max() < 3


def test_transparency_in_a_late_frame_is_refused(shell):
    Path("in").mkdir()
    for alpha in (255, 254):
        Image.new("RGBA", (8, 8), (9, 9, 9, alpha)).save(f"in/{255 - alpha}.png")
    assert "transparency" in shell(f"velocity in b.mp4 {QUICK}", status=1).err
    assert not Path("b.mp4").exists()


def save_planes(name, levels, pixels):
    with av.open(name, "w") as container:
        stream = container.add_stream("ffv1", 25, width=24, height=16, pix_fmt=pixels)
        frame = av.VideoFrame(24, 16, pixels)
        for plane, level in zip(frame.planes, levels, strict=True):
            np.frombuffer(plane, "<u2" if "10" in pixels else "u1")[:] = level
        container.mux(stream.encode(frame) + stream.encode())


def eight_bit_levels(frame):
    bits = frame.format.components[0].bits
    return [
        np.frombuffer(p, "<u2" if bits > 8 else "u1")[0] / 2 ** (bits - 8) for p in frame.planes
    ]


@pytest.mark.parametrize("output", ["b.mp4", "b.mkv"])
@pytest.mark.parametrize(
    ("levels", "pixels"),
    [((250, 128, 128), "yuv420p"), ((4, 240, 20), "yuv420p"), ((1000, 400, 512), "yuv422p10le")],
)
def test_what_lies_outside_rgb_is_kept(shell, output, levels, pixels):
    save_planes("a.mkv", levels, pixels)
    assert shell(f"velocity a.mkv {output} --vx 0").err == ""
    wanted = eight_bit_levels(decode("a.mkv")[0])
    assert eight_bit_levels(decode(output)[0]) == pytest.approx(wanted, abs=1)


def test_a_gain_leaves_grey_grey(shell):
    save_planes("a.mkv", (60, 128, 128), "yuv420p")
    shell("velocity a.mkv b.mkv --vx 0 --mode A")
    assert eight_bit_levels(decode("b.mkv")[0])[1:] == [128, 128]


def test_clipping_to_rgb_is_reported_and_pipes_work(shell):
    save_planes("a.mkv", (250, 128, 128), "yuv420p")
    assert "beyond white" in shell("velocity a.mkv b.tif --vx 0").err
    assert (tifffile.imread("b.tif") == 255).all()
    piped = shell("velocity - --vx 0", Path("a.mkv").read_bytes()).out
    assert eight_bit_levels(decode(io.BytesIO(piped))[0]) == [250, 128, 128]


def test_every_page_of_a_palette_stack(shell):
    first, *rest = (Image.fromarray(frame).quantize() for frame in steps())
    first.save("a.tif", save_all=True, append_images=rest)
    shell(f"velocity a.tif b.tif {QUICK}")
    assert np.array_equal(tifffile.imread("b.tif"), filtered(steps()).round())
