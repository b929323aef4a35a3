import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pywt
import torch
from codec_fixtures import picture
from PIL import Image

import torchsubband as tsb
from torchsubband.cli import main
from torchsubband.io.images import read_image, read_picture, write_image


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def call(*arguments):
        status, printed = main(arguments), capsys.readouterr()
        assert status == 0, printed.err
        return printed.out

    return call


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_as_a_process():
    command = [sys.executable, "-m", "torchsubband.cli", "decompress", "missing.tsb"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (1, "error: there is no file at missing.tsb\n")


@pytest.mark.parametrize("command", ["list", "inspect", "compress", "decompress", "denoise"])
def test_help_has_examples(run, command):
    assert command in run()
    assert "Examples:" in run(command, "--help")


def test_list(run):
    assert "photo" in run("list")
    assert [row["name"] for row in json.loads(run("list", "--json"))] == tsb.list_banks()


def test_inspect(run):
    report = json.loads(run("inspect", "db4", "--json", "--edge", "0.7", "--levels", "5"))
    assert report["reconstruction_error"] < 1e-11
    assert report["zero_order"] == {"analysis": 4, "synthesis": 4}
    assert report["stopband_attenuation"]["analysis"] == pytest.approx(14.32, abs=0.01)
    assert report["coding_gain"] == pytest.approx(9.653, abs=0.001)
    assert report["sobolev_exponent"]["analysis"] == pytest.approx(1.776, abs=0.001)
    assert "4 (analysis), 2 (synthesis)" in run("inspect", "bior2.4")


def test_inspect_says_why_a_figure_is_missing(run):
    tsb.save(tsb.Pyramid(tsb.OrthogonalBank([[2, 1], [0, 1]], stages=2), 1), "odd.safetensors")
    report = json.loads(run("inspect", "odd.safetensors", "--json"))
    assert report["sobolev_exponent"]["analysis"] is None
    assert "eigenvalues" in report["undefined"]["sobolev_exponent"]


def test_inspect_exports(run):
    run("inspect", "db2", "--npz", "a.NPZ", "--pywt", "a.py", "--figure", "a.png")
    assert runpy.run_path("a.py")["wavelet"].filter_bank == pywt.Wavelet("db2").filter_bank
    assert np.load("a.NPZ")["analysis_taps"][0].tolist() == pywt.Wavelet("db2").dec_lo
    assert read_image("a.png").float().std() > 10


@pytest.mark.parametrize(
    ("name", "channels", "dtype"),
    [("Été 1.PNG", 4, torch.uint16), ("a.tif", 3, torch.uint16), ("a.webp", 4, torch.uint8)],
)
def test_lossless_files(run, name, channels, dtype):
    image, suffix = picture(channels, (13, 21), dtype), Path(name).suffix
    write_image(name, image, profile=b"profile")
    assert "exact" in run("compress", name, "--lossless")
    run("decompress", str(Path(name).with_suffix(".tsb")), f"back{suffix}")
    back = read_picture(f"back{suffix}")
    assert torch.equal(back.pixels, image)
    assert back.profile == b"profile"


def test_lossy_file_and_preview(run):
    write_image("a.jpg", picture(3, (96, 128)))
    run("compress", "a.jpg", "--bpp", "1", "--bank", "bior4.4")
    data = Path("a.tsb").read_bytes()
    assert 0.98 * 1536 <= len(data) <= 1536
    Path("cut.tsb").write_bytes(data[:700])
    run("decompress", "cut.tsb", "--preview")
    assert (read_image("cut.png").float() - read_image("a.jpg")).abs().mean() < 12


def test_one_pixel_and_cmyk(run, capsys):
    Image.new("CMYK", (1, 1), (255, 0, 0, 0)).save("a.tif")
    assert main(["compress", "a.tif"]) == 0
    assert capsys.readouterr().err == "warning: a.tif was converted from CMYK to RGB\n"
    run("decompress", "a.tsb")
    assert read_image("a.png").flatten().tolist() == [0, 255, 255]


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16])
def test_denoise_image(run, dtype):
    clean, peak = picture(4, (64, 64), dtype), torch.iinfo(dtype).max
    noisy = clean.float()
    noisy[:3] += 0.08 * peak * torch.randn(3, 64, 64)
    write_image("a.png", noisy.clamp(0, peak).round().to(dtype))
    run("denoise", "a.png")
    result = read_image("a-denoised.png")
    assert result.dtype == dtype
    assert torch.equal(result[3], clean[3])
    assert (result.float() - clean.float())[:3].std() < 0.045 * peak


@pytest.mark.parametrize("dtype", [">i2", "f8"])
def test_denoise_volume(run, dtype):
    clean = 100 * np.sin(np.indices((16, 20, 24)).sum(0) / 9)
    noisy = (clean + np.random.default_rng(0).normal(0, 20, clean.shape)).astype(dtype)
    np.savez("a.npz", ct=noisy, spacing=[1, 2, 3])
    np.save("a.npy", noisy)
    run("denoise", "a.npz", "b.npz", "--key", "ct", "--sigma", "20")
    run("denoise", "a.npy", "b.NPY", "--sigma", "20")
    result = np.load("b.npz")
    np.testing.assert_array_equal(result["ct"], np.load("b.NPY"))
    assert (result["ct"].dtype, result["spacing"].tolist()) == (noisy.dtype, [1, 2, 3])
    assert (result["ct"] - clean).std() < 10


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compress missing.png", "no file"),
        ("compress cut.tsb out.tsb", "is not a kind of PNG"),
        ("compress a.png a.png --force", "it is the input"),
        ("compress a.png link --force", "it is the input"),
        ("compress a.png", "--force"),
        ("compress a.png b.png", "use .tsb"),
        ("compress a.png nowhere/b.tsb", "does not exist"),
        ("compress a.png b.tsb --bpp 0.001", "exact alpha"),
        ("compress a.png b.tsb --bpp much", "--bpp"),
        ("compress a.png b.tsb --psnr 30 --lossless", "only one"),
        ("compress a.png b.tsb --bank db44", "did you mean"),
        ("compress cmyk.jpg --lossless", "CMYK"),
        ("decompress a.tsb", "a.png exists"),
        ("decompress a.tsb b.jpg", "alpha"),
        ("decompress cut.tsb", "truncated"),
        ("decompress a.png b.png", "not an image compressed"),
        ("denoise a.png a.png -f", "it is the input"),
        ("denoise a.png b.png --sigma -1", "sigma"),
        ("denoise two.npz", "--key"),
        ("denoise two.npz --key bad", "NaN"),
        ("denoise two.npz b.png --key good", ".npy"),
        ("denoise cut.npy", "damaged"),
        ("inspect a.png", "not a bank file"),
        ("inspect db4 --edge 7", "--edge"),
        ("inspect photo --npz b.npz --pywt b.py", "two bands"),
        ("inspect db4 --figure b.txt", ".png"),
        ("squeeze", "squeeze"),
    ],
)
def test_errors_are_one_line_and_change_nothing(capsys, arguments, cause):
    Image.new("RGBA", (8, 8)).save("a.png")
    Image.new("CMYK", (8, 8)).save("cmyk.jpg")
    Path("link").symlink_to("a.png")
    Path("a.tsb").write_bytes(tsb.apps.encode(torch.zeros(2, 1, 1).byte(), lossless=True))
    Path("cut.tsb").write_bytes(Path("a.tsb").read_bytes()[:-3])
    Path("cut.npy").write_bytes(b"\x93NUMPY")
    np.savez("two.npz", good=np.zeros(8), bad=np.full(8, np.nan))
    before = folder()
    assert main(arguments.split()) != 0
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n"), printed.err[:7]) == ("", 1, "error: ")
    assert cause in printed.err
    assert folder() == before
