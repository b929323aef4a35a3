"""`denoise` on sounds and tables."""

from pathlib import Path

import numpy as np
import pytest
import pywt
import soundfile

TONES = 0.4 * np.sin(np.outer(np.arange(6000), [0.1, 0.9]))


@pytest.fixture
def sound(shell):
    noise = np.random.default_rng(0).normal(0, [0.01, 0.05], TONES.shape)
    soundfile.write("a.flac", TONES + noise, 16000, "PCM_24")


@pytest.mark.parametrize("options", ["", "--bank cosine-16x384 --decimated --levels 1"])
def test_each_channel_loses_its_own_noise(shell, sound, options):
    assert b"(estimated)" in shell(f"denoise a.flac {options}").out
    clean, rate = soundfile.read("a-denoised.flac")
    assert (rate, soundfile.info("a-denoised.flac").subtype) == (16000, "PCM_24")
    assert ((clean - TONES).std(0) < [0.006, 0.03]).all()


def test_a_sound_goes_through_pipes(shell, sound):
    Path("b.wav").write_bytes(shell("denoise - --format wav", Path("a.flac").read_bytes()).out)
    assert soundfile.read("b.wav")[0].shape == TONES.shape


def test_a_table_keeps_all_but_its_signal(shell):
    ecg = pywt.data.ecg()
    noisy = ecg + np.random.default_rng(0).normal(0, 10, len(ecg))
    rows = [f"{n / 360:.4f};{x:.2f};ok".replace(".", ",") for n, x in enumerate(noisy)]
    Path("a.csv").write_text("\n".join(["Zeit;EKG;Güte", *rows]), "cp1252")
    assert shell("denoise a.csv").out.strip().endswith(b"(estimated) in EKG")
    header, *cells = [row.split(";") for row in Path("a-denoised.csv").read_text("cp1252").split()]
    assert header[2] == "Güte" and [c[::2] for c in cells] == [r.split(";")[::2] for r in rows]
    assert np.std([float(row[1].replace(",", ".")) for row in cells] - ecg) < 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.txt", "set --delimiter to ','"),
        ("a.txt --delimiter , --column 3", "no column '3'"),
        ("a.txt b.wav --decimal ,", "end its name with .csv"),
        ("a.flac --sigma 300", "fraction of full scale"),
        ("a.flac --column 1", "are not for a.flac"),
        ("a.flac --ndim 2", "holds 1-D signals"),
    ],
)
def test_mistakes_are_named_and_write_nothing(shell, sound, line, message):
    Path("a.txt").write_text("3,5\n1,25\n2,7\n")
    assert message in shell(f"denoise {line}", status=1).err
    assert len(list(Path().iterdir())) == 2
