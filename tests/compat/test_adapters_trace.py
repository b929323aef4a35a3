import subprocess
import sys

import pytest
import pywt
import torch
from peers import assert_same

import torchsubband as tsb
from torchsubband.compat import ptwt, pytorch_wavelets


class Both(torch.nn.Module):
    def __init__(self, wavelet):
        super().__init__()
        self.wavelet = wavelet
        self.down, self.up = pytorch_wavelets.DWT(1, wavelet), pytorch_wavelets.IDWT(wavelet)

    def forward(self, x):
        yl, yh = self.down(x)
        low, (h, v, d) = ptwt.wavedec2(self.up((yl.sin(), yh)), self.wavelet, level=1)
        return ptwt.waverec2((low, (h.sin(), v, d)), self.wavelet)


WAVELETS = {
    "name": lambda: "haar",
    "object": lambda: pywt.Wavelet("haar"),
    "bank": lambda: tsb.OrthogonalBank(2, 0, regular=False),
}


@pytest.mark.parametrize("name", WAVELETS)
def test_they_compile_whole(name):
    model, x = Both(WAVELETS[name]()), torch.randn(2, 1, 6, 7)
    assert_same(torch.compile(model, fullgraph=True, backend="eager")(x), model(x), 1e-5)


@pytest.mark.parametrize("name", ["name", "bank"])
def test_they_export(name):
    model, x = Both(WAVELETS[name]()), torch.randn(3, 1, 6, 7)
    program = torch.export.export(model, (x,), dynamic_shapes=({0: torch.export.Dim("batch")},))
    assert_same(program.module()(x[:2]), model(x[:2]), 1e-5)


def test_neither_library_is_imported():
    code = (
        "import sys; from torchsubband.compat import ptwt, pytorch_wavelets; "
        "pytorch_wavelets.DWT(); assert not {'ptwt', 'pytorch_wavelets'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
