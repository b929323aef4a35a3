import signal
import sys
import weakref
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import torch

from torchsubband.cli import main, velocity
from torchsubband.io.images import read_image, write_image

av = pytest.importorskip("av")

RATE = Fraction(30000, 1001)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Run the command and return its warnings."""

    def call(*arguments):
        status, printed = main(["velocity", *arguments]), capsys.readouterr()
        assert status == 0, printed.err
        return printed.err

    return call


@pytest.fixture
def refused(capsys):
    """Check that the command fails with one line, and changes no file."""

    def contents():
        return {p: p.is_file() and p.read_bytes() for p in Path().rglob("*")}

    def call(message, *arguments):
        before = contents()
        assert main(["velocity", *arguments]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line
        assert contents() == before

    return call


def noise(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(np.iinfo(dtype).max, size=shape, dtype=dtype)


def ramps(height, width, dtype=np.uint8):
    y, x = np.meshgrid(np.linspace(0.3, 0.5, height), np.linspace(0.6, 0.8, width), indexing="ij")
    return (np.dstack([x, y, 0.9 - x]) * np.iinfo(dtype).max).astype(dtype)


def save_folder(name, frames):
    Path(name).mkdir()
    for i, frame in enumerate(frames):
        write_image(f"{name}/é {i}.PNG", torch.from_numpy(frame).permute(2, 0, 1))


def load_folder(name):
    return np.stack([read_image(p).permute(1, 2, 0).numpy() for p in sorted(Path(name).iterdir())])


def save_video(name, frames, codec="ffv1", pixels="bgr0", *, sound=None, ticks=None, setup=None):
    with av.open(str(Path(name).resolve()), "w") as container:
        stream = container.add_stream(codec, RATE)
        stream.height, stream.width, stream.pix_fmt = *frames[0].shape[:2], pixels
        if setup:
            setup(stream)
        if sound:
            audio = container.add_stream(sound, 8000, layout="mono")
            samples = av.AudioFrame.from_ndarray(noise(1, 4096, dtype=np.int16), "s16", "mono")
            samples.sample_rate, samples.pts = 8000, 0
            container.mux(audio.encode(samples) + audio.encode())
        for i, array in enumerate(frames):
            packed = "rgb48le" if array.itemsize == 2 else "rgba"[: array.shape[2]]
            frame = av.VideoFrame.from_ndarray(array, "rgb24" if packed == "rgb" else packed)
            frame.pts = ticks[i] if ticks else i
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def load_video(name, packed="rgb24"):
    with av.open(str(Path(name).resolve())) as container:
        frames = list(container.decode(video=0))
        rate = container.streams.video[0].average_rate
    return np.stack([f.to_ndarray(format=packed) for f in frames]).astype(int), frames, rate


def test_help(capsys):
    assert main(["velocity", "--help"]) == 0
    assert "Examples:" in capsys.readouterr().out


# Decimated subbands alias a little of the spot.
@pytest.mark.parametrize(("options", "error"), [([], 1), (["--mode", "r", "--bank", "db8"], 5)])
def test_the_axes_and_the_order_of_frames(run, options, error):
    y, x = np.mgrid[:40, :48]
    spots = [np.exp(-((y - 28 + t) ** 2 + (x - 10 - 2 * t) ** 2) / 10) for t in range(12)]
    clip = (250 * np.stack(spots)[..., None]).round().astype(np.uint8)
    save_folder("in", clip)
    run("in", "--vx", "2", "--vy", "-1", *options)
    assert np.abs(load_folder("in-velocity").astype(int) - clip).max() <= error
    run("in", "swapped", "--vx", "-1", "--vy", "2", *options)
    assert load_folder("swapped")[-1, 17, 32] < 50


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(5, 7, 1), (5, 7, 2), (5, 7, 3), (5, 7, 4), (1, 1, 3)])
def test_mkv_and_folders_lose_nothing(run, shape, dtype):
    clip = np.stack([noise(*shape, dtype=dtype)] * 2)
    save_folder("in", clip)
    run("in", "a: vidéo.MKV", "--vx", "0", "--fps", "30000/1001")
    run("a: vidéo.MKV", "out", "--vx", "0")
    assert np.array_equal(load_folder("out"), clip[..., [0, 0, 0, 1]] if shape[2] == 2 else clip)
    assert load_video("a: vidéo.MKV")[2] == RATE


@pytest.mark.parametrize("shape", [(16, 24, 3), (15, 21, 3), (16, 24, 1), (1, 1, 3)])
def test_mp4_keeps_size_colours_and_rate(run, shape):
    clip = np.stack([ramps(*shape[:2])[..., : shape[2]]] * 3)
    save_folder("in", clip)
    run("in", "a.mp4", "--vx", "0", "--fps", "30000/1001")
    run("a.mp4", "--vx", "0")
    run("a-velocity.mp4", "out", "--vx", "0")
    pixels, _, rate = load_video("a-velocity.mp4")
    assert (pixels.shape, rate) == ((3, *shape[:2], 3), RATE)
    assert np.abs(pixels - clip).mean() < 2.5
    assert np.abs(load_folder("out").astype(int) - clip).mean() < 2.5


@pytest.mark.parametrize(("matrix", "span"), [(2, 0), (1, 2), (9, 1)])
def test_ten_bits_colour_tags_and_aspect_are_kept(run, matrix, span):
    def tag(stream):
        stream.colorspace, stream.color_range, stream.color_trc = matrix, span, 18
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    save_video("in.mp4", [ramps(64, 96, np.uint16)] * 2, "libx264", "yuv420p10le", setup=tag)
    run("in.mp4", "out.mov", "--vx", "0")
    (_, (before, _), _), (_, (after, _), _) = load_video("in.mp4"), load_video("out.mov")
    assert (after.format.name, after.colorspace, after.color_trc) == ("yuv420p10le", matrix, 18)
    assert (after.color_range == 2) == (span == 2)
    for a, b in zip(
        *(f.reformat(format="yuv444p16le").planes for f in (before, after)), strict=True
    ):
        old, new = (np.frombuffer(p, "<u2").reshape(p.height, -1)[:, : p.width] for p in (a, b))
        assert abs(old.mean() - new.mean()) / 64 < 2
    with av.open("out.mov") as container:
        assert container.streams.video[0].sample_aspect_ratio == Fraction(4, 3)
    assert "aspect" in run("in.mp4", "out.mkv", "--vx", "0")


@pytest.mark.parametrize("name", ["in.avi", "in.mkv", "in.h264", "in.ts"])
def test_the_rate_survives_rough_or_missing_times(run, name):
    save_video(name, [ramps(32, 48)] * 8, "libx264", "yuv420p")
    assert run(name, "out.mp4", "--vx", "0") == ""
    _, frames, rate = load_video("out.mp4")
    assert rate == RATE
    assert np.diff([frame.time for frame in frames]) == pytest.approx([1 / RATE] * 7)


@pytest.mark.parametrize(("turns", "mirror"), [(1, False), (2, False), (3, False), (1, True)])
def test_rotation_is_applied(run, turns, mirror):
    def turn(stream):
        stream.set_display_rotation(90 * turns, hflip=mirror)

    image = noise(6, 10, 3)
    save_video("in.mov", [image] * 2, "png", "rgb24", setup=turn)
    run("in.mov", "out.mkv", "--vx", "0")
    pixels, frames, _ = load_video("out.mkv")
    assert np.array_equal(pixels[1], np.rot90(image, turns)[:, :: -1 if mirror else 1])
    assert frames[0].rotation == 0


def test_the_alpha_of_webm_is_kept(run, refused):
    image = np.dstack([ramps(16, 16), np.full((16, 16), 90, np.uint8)])
    save_video("in.webm", [image] * 2, "libvpx-vp9", "yuva420p")
    refused("alpha", "in.webm", "out.mp4", "--vx", "0")
    run("in.webm", "--vx", "0")
    assert np.abs(load_video("in-velocity.mkv", "rgba")[0][..., 3] - 90).max() <= 2


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv"])
def test_audio_and_uneven_times_are_kept(run, output):
    def sound(name):
        with av.open(name) as container:
            return [bytes(p) for p in container.demux() if p.stream.type == "audio" and p.size]

    def times(name):
        return [frame.time for frame in load_video(name)[1]]

    save_video("in.mp4", [ramps(8, 8)] * 4, "libx264", "yuv420p", sound="aac", ticks=[0, 1, 5, 6])
    assert run("in.mp4", output, "--vx", "1") == ""
    assert sound(output) == sound("in.mp4") != []
    assert np.diff(times(output)) == pytest.approx(np.diff(times("in.mp4")), abs=1e-3)
    assert "audio" in run("in.mp4", "frames", "--vx", "1")
    run("in.mp4", output, "--vx", "1", "--no-audio", "--force")
    assert sound(output) == []


def test_it_streams(run, monkeypatch):
    save_video("in.mkv", noise(30, 6, 8, 3))
    run("in.mkv", "whole.mkv", "--vx", "0.5")
    read, held, filtered = [], [], velocity._filtered

    def watched(frames):
        for time, image in frames:
            read.append(weakref.ref(image))
            held.append(sum(reference() is not None for reference in read))
            yield time, image

    monkeypatch.setattr(velocity, "_filtered", lambda f, follow, _: filtered(watched(f), follow, 4))
    run("in.mkv", "chunks.mkv", "--vx", "0.5")
    assert np.abs(load_video("chunks.mkv")[0] - load_video("whole.mkv")[0]).max() <= 1
    assert max(held) <= 8


def test_outputs_are_safe(run, refused):
    save_folder("in", noise(3, 4, 4, 3))
    save_video("in.mkv", noise(2, 4, 4, 3))
    run("in", "out", "--vx", "1")
    refused("it is the input", "in.mkv", "in.mkv", "--vx", "1", "--force")
    refused("holds the input", "out", "out", "--vx", "1", "--force")
    refused("holds the input", "in.mkv", ".", "--vx", "1", "--force")
    refused("other things", "in.mkv", "in", "--vx", "1", "--force")
    refused("--force", "in.mkv", "out", "--vx", "1")
    refused("--force", "in", "in.mkv", "--vx", "1")
    refused("does not exist", "in", "missing/out.mp4", "--vx", "1")
    run("in.mkv", "out", "--vx", "1", "--force")
    assert len(load_folder("out")) == 2
    assert sorted(p.name for p in Path().iterdir()) == ["in", "in.mkv", "out"]


@pytest.mark.parametrize("output", ["out", "out.mp4"])
def test_a_late_failure_leaves_nothing(refused, monkeypatch, output):
    monkeypatch.setattr(velocity, "_CHUNK", 1)
    save_folder("in", [*noise(3, 4, 4, 3), noise(4, 6, 3)])
    refused("6×4", "in", output, "--vx", "1")


def test_bad_input(run, refused):
    save_folder("deep", noise(2, 4, 4, 3, dtype=np.uint16))
    save_video("in.mkv", noise(60, 16, 16, 3))
    save_video("sound.mkv", noise(2, 4, 4, 3), sound="wavpack")
    Path("text.mp4").write_text("not a video")
    Path("empty").mkdir()
    refused("16 bits", "deep", "out.mp4", "--vx", "1")
    refused("--no-audio", "sound.mkv", "out.mp4", "--vx", "1")
    refused("cannot read text.mp4", "text.mp4", "--vx", "1")
    refused("no file at", "missing.mp4", "--vx", "1")
    refused("no images", "empty", "--vx", "1")
    refused(".mkv", "in.mkv", "out.avi", "--vx", "1")
    refused("--vx", "in.mkv")
    refused("finite", "in.mkv", "--vx", "nan")
    refused("--bandwidth", "in.mkv", "--vx", "1", "--bandwidth", "0")
    refused("--fps", "in.mkv", "--vx", "1", "--fps", "30")
    refused("--fps", "deep", "--vx", "1", "--fps", "fast")
    Path("cut.mkv").write_bytes(Path("in.mkv").read_bytes()[:20_000])
    assert "ends early" in run("cut.mkv", "--vx", "1")


def test_only_files_need_pyav(run, refused, monkeypatch):
    save_folder("in", noise(2, 4, 4, 3))
    monkeypatch.setitem(sys.modules, "av", None)
    run("in", "out", "--vx", "1")
    refused("torchsubband[video]", "in", "out.mp4", "--vx", "1")


def test_a_few_missing_frames_are_reported(run):
    save_video("gap.mkv", noise(6, 16, 16, 3), ticks=[0, 1, 2, 12, 13, 14])
    assert "lacks frames after 0.07 s" in run("gap.mkv", "--vx", "0")
    save_video("whole.mkv", noise(20, 16, 16, 3))
    assert not run("whole.mkv", "--vx", "0")
    data = Path("whole.mkv").read_bytes()
    Path("cut.mkv").write_bytes(data[: len(data) * 4 // 5])
    assert "ends early" in run("cut.mkv", "--vx", "0")


def test_termination_leaves_no_partial_file(monkeypatch):
    def terminated(frames, *_):
        yield next(frames)
        signal.raise_signal(signal.SIGTERM)

    save_video("in.mkv", noise(3, 16, 16, 3))
    monkeypatch.setattr(velocity, "_filtered", terminated)
    with pytest.raises(SystemExit, match="143"):
        main(["velocity", "in.mkv", "--vx", "0"])
    assert [path.name for path in Path().iterdir()] == ["in.mkv"]
