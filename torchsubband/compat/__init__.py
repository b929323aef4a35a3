"""Other libraries' interfaces, as thin adapters over the engine. None of them is imported.

>>> from torchsubband.compat import ptwt, pytorch_wavelets
>>> low, details = ptwt.wavedec2(torch.rand(16, 16), "haar", level=1)
>>> yl, yh = pytorch_wavelets.DWTForward(J=1, wave="haar")(torch.rand(1, 3, 16, 16))
"""

from . import ptwt, pytorch_wavelets, vocoder

__all__ = ["ptwt", "pytorch_wavelets", "vocoder"]
