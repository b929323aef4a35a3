"""The short form of the example that moves a network from pytorch_wavelets."""

import runpy
from pathlib import Path

from peers import import_pytorch_wavelets


def test_the_checkpoint_moves_and_the_wavelet_learns():
    import_pytorch_wavelets()
    path = Path(__file__).parents[2] / "examples" / "switch_and_learn.py"
    results = runpy.run_path(str(path))["main"](["--steps", "5"])
    assert results["difference after the switch"] < 1e-5
    assert results["largest change of a tap"] > 1e-3
    assert results["reconstruction error"] < 1e-5
    assert results["difference back in pytorch_wavelets"] < 1e-5
