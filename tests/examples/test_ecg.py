"""The electrocardiogram example."""

import runpy
from pathlib import Path

import pytest
import pywt
from scipy import signal


def test_it_cleans_the_signal_and_finds_its_beats(tmp_path):
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "ecg.py"))["main"]
    results = main(["--chunk", "200", "--output", str(tmp_path / "ecg.png")])
    assert results["cleaned"] > results["noisy"] + 4 and (tmp_path / "ecg.png").stat().st_size
    peaks = signal.find_peaks(pywt.data.ecg(), height=100, distance=100)[0]
    assert results["beats"] == pytest.approx(peaks.tolist(), abs=4)
