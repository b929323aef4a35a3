"""Batches, pipes, and the options that shape a .tsb file."""

import io
import json
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
import torch
from PIL import Image

import torchsubband as tsb
from torchsubband.io import arrays

QUICK = "--bank haar --levels 1"


def save(name, seed=0):
    pixels = np.random.default_rng(seed).integers(256, size=(12, 16), dtype=np.uint8)
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(name)
    return pixels


def load(source):
    return np.asarray(Image.open(io.BytesIO(source) if isinstance(source, bytes) else source))


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_bad_file_is_named_and_the_rest_are_done(shell):
    a, b = save("a.png"), save("more/b.bmp", 1)
    Path("bad.png").write_text("no image")
    errors = shell("compress a.png bad.png gone.png more/b.bmp --lossless -o x/y", status=1).err
    first, second, last = errors.splitlines()
    assert "bad.png" in first and "gone.png" in second and last == "error: skipped 2 of 4 files"
    assert names("x/y") == ["a.tsb", "b.tsb"]
    shell("decompress x/y/a.tsb x/y/b.tsb -o back --format tif")
    assert np.array_equal(load("back/a.tif"), a) and np.array_equal(load("back/b.tif"), b)
    shell("denoise bad.png -o nothing", status=1)
    assert not Path("nothing").exists()


def test_no_kind_of_failure_stops_the_rest(shell, monkeypatch):
    save("a.png"), np.savez("bad.npz", np.zeros(9))
    # The directory now names a method of compression that does not exist.
    data = bytearray(Path("bad.npz").read_bytes())
    data[data.index(b"PK\1\2") + 10] = 99
    Path("bad.npz").write_bytes(data)
    assert "damaged" in shell(f"denoise bad.npz a.png -o x {QUICK}", status=1).err
    monkeypatch.setattr(arrays, "read_samples", lambda *_: 1 / 0)
    errors = shell(f"denoise bad.npz a.png -o y {QUICK}", status=1).err
    assert "bad.npz: ZeroDivisionError" in errors and names("x") == names("y") == ["a-denoised.png"]


def test_a_name_that_ends_in_a_slash_is_no_file(shell):
    save("a.png")
    assert "-o" in shell("compress a.png small/ --lossless", status=1).err
    assert names() == ["a.png"]


def test_with_a_folder_every_argument_is_an_input(shell):
    save("a.jpg"), save("b.jpg", 1)
    before = Path("b.jpg").read_bytes()
    shell(f"denoise a.jpg b.jpg --force -o clean {QUICK}")
    assert names("clean") == ["a-denoised.png", "b-denoised.png"]
    for command in ("denoise", "compress --force"):
        assert "-o FOLDER" in shell(f"{command} a.jpg b.jpg", status=1).err
    assert Path("b.jpg").read_bytes() == before
    assert b"*.jpg -o" in shell("denoise --help").out


def test_an_output_replaces_no_input_and_no_other_output(shell):
    first, _, kept = save("x/a.png"), save("y/a.png", 1), save("x/a-denoised.png", 2)
    assert "result of x/a.png" in shell("compress x/a.png y/a.png --lossless -fo z", status=1).err
    assert np.array_equal(tsb.apps.decode(Path("z/a.tsb").read_bytes())[0], first)
    assert "an input" in shell(f"denoise x/a.png x/a-denoised.png -fo x {QUICK}", status=1).err
    assert np.array_equal(load("x/a-denoised.png"), kept)


def test_a_wrong_option_is_one_error(shell):
    save("a.png"), save("b.png")
    for option in ("--bank db44", "--bpp -1"):
        assert shell(f"compress a.png b.png -o out {option}", status=1).err.count("\n") == 1


@pytest.mark.parametrize("line", ["a b c", "a -o b.png", "a b -o -", "a b.png --format tif", ""])
def test_bad_usage(shell, line):
    assert shell(f"denoise {line}", status=2).err.count("\n") == 1
    assert names() == []


def test_pipes(shell):
    pixels = save("a.png")
    packed = shell("compress - --lossless", Path("a.png").read_bytes())
    assert packed.err.startswith("standard output: ")
    assert np.array_equal(load(shell("decompress - -", packed.out).out), pixels)
    as_tiff = shell("decompress - -o - --format tif", packed.out).out
    assert np.array_equal(tifffile.imread(io.BytesIO(as_tiff)), pixels)
    assert json.loads(shell("inspect - --json", packed.out).out)["width"] == 16
    assert np.array_equal(load(shell("denoise a.png - --sigma 0 --bank haar").out), pixels)
    taps = np.load(io.BytesIO(shell("inspect haar --npz -").out))["analysis_taps"]
    assert np.allclose(abs(taps), 0.5**0.5)
    assert "cannot read standard input" in shell("compress -", b"junk", status=1).err
    assert "standard input is empty" in shell("decompress -", status=1).err
    assert names() == ["a.png"]


def test_a_piped_array_is_known_by_its_content(shell):
    array, stream = np.arange(24, dtype=np.int16).reshape(4, 6), io.BytesIO()
    np.save(stream, array)
    result = shell(f"denoise - --sigma 0 {QUICK}", stream.getvalue()).out
    np.testing.assert_array_equal(np.load(io.BytesIO(result)), array, strict=True)


@pytest.mark.parametrize("name", ["a.csv", "a.aiff", "a.mp3", "a.npy"])
def test_content_tells_what_a_name_does_not(shell, name):
    signal = np.random.default_rng(0).normal(0, 0.1, 600)
    writers = {"a.csv": np.savetxt, "a.npy": np.save}
    writers.get(name, lambda *both: soundfile.write(*both, 8000))(name, signal)
    shell(f"denoise {name} {QUICK}")
    expected = Path(name.replace("a.", "a-denoised.")).read_bytes()
    assert shell(f"denoise - {QUICK}", Path(name).read_bytes()).out == expected
    if name != "a.csv":
        Path(name).rename("download")
        shell(f"denoise download {QUICK}")
        assert Path(name.replace("a.", "download-denoised.")).read_bytes() == expected


def test_a_named_pipe_and_a_file_called_dash(shell):
    pixels = save("a.png")
    os.mkfifo("fifo")
    data = Path("a.png").read_bytes()
    threading.Thread(target=Path("fifo").write_bytes, args=[data], daemon=True).start()
    shell("compress fifo ./- --lossless")
    shell("decompress ./- b.png")
    assert np.array_equal(load("b.png"), pixels)


def test_no_file_is_printed_on_a_terminal(shell, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "terminal" in shell("compress a.png -", status=2).err


def test_the_peak_of_ten_bit_data(shell):
    y, x = np.mgrid[:32, :32]
    pixels = (500 + 400 * np.sin(x / 3) * np.cos(y / 4)).astype(np.uint16)
    for name in ("a.png", "b.png"):
        Image.fromarray(pixels).save(name)
    first, second = shell("compress a.png b.png -o dark --psnr 40 --bank db2").err.splitlines()
    assert "a.png" in first and "b.png" in second and "--peak" in first
    assert shell("compress a.png --psnr 40 --peak 1023 --bank db2").err == ""
    error = tsb.apps.decode(Path("a.tsb").read_bytes())[0].numpy().astype(float) - pixels
    assert 40 <= 10 * np.log10(1023**2 / np.mean(error**2)) < 42


def test_a_bank_of_ones_own(shell):
    save("a.png")
    bank = tsb.RotatedBank(tsb.OrthogonalBank(8, 1), ndim=2)
    for parameter in bank.parameters():
        torch.nn.init.normal_(parameter, std=0.01)
    tsb.save(tsb.Pyramid(bank, 1), "mine.safetensors")
    compress = "compress a.png --psnr 30 --bank mine.safetensors"
    assert "--store-bank" in shell(f"{compress} whole.tsb").err
    for way in ("compact", "digest"):
        assert shell(f"{compress} {way}.tsb --store-bank {way}").err == ""
    whole, compact, digest = (
        Path(f"{n}.tsb").stat().st_size for n in ("whole", "compact", "digest")
    )
    assert whole > compact > digest
    assert "--bank" in shell("decompress digest.tsb", status=1).err
    shell("decompress digest.tsb whole.tsb -o out --bank mine.safetensors")
    assert np.array_equal(load("out/digest.png"), load("out/whole.png"))
    assert b"needs --bank" in shell("inspect digest.tsb").out


def test_inspect_a_compressed_image(shell):
    data = tsb.apps.encode(torch.from_numpy(save("a.png"))[None], 8, "db2")
    Path("a.tsb").write_bytes(data)
    text = shell("inspect a.tsb").out.decode()
    assert all(part in text for part in ("16×12", "8-bit grey", "db2", f"{len(data) / 24:.3f}"))
    assert b"cut short" in shell("inspect -", data[:-9]).out
    assert "for banks" in shell("inspect a.tsb --figure b.png", status=1).err
