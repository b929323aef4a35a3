"""Round trips through other libraries."""

import importlib.resources
import importlib.util
import sys
import types
from typing import Any

import pywt
import torch
from torch import Tensor

from .cases import Case, Trip


def pytorch_peers(case: Case, device: str) -> dict[str, Trip]:
    import ptwt

    # ptwt has no periodization; zero padding is its cheapest mode.
    suffix, wavelet = {1: "", 2: "2", 3: "3"}[case.ndim], pywt.Wavelet(case.bank)
    split, merge = getattr(ptwt, f"wavedec{suffix}"), getattr(ptwt, f"waverec{suffix}")
    trips = {"ptwt": lambda x: merge(split(x, wavelet, mode="zero", level=case.levels), wavelet)}
    if case.ndim < 3:
        library, kind = _pytorch_wavelets(), "DWT1D" if case.ndim == 1 else "DWT"
        options = {"wave": case.bank, "mode": "periodization"}
        forward = getattr(library, f"{kind}Forward")(J=case.levels, **options).to(device)
        inverse = getattr(library, f"{kind}Inverse")(**options).to(device)
        trips["pytorch_wavelets"] = lambda x: inverse(forward(x))
    return dict(trips)


def numpy_peers(case: Case) -> dict[str, Trip]:
    import ndwt

    name, axes = str(case.bank), list(range(2, len(case.shape)))
    lifted = name.replace("haar", "db1").replace("db", "Daubechies").replace("bior4.4", "CDF9_7")
    wavelet = getattr(ndwt.Wavelet, lifted)
    options = {"bc": ndwt.BoundaryCondition.Periodic, "axes": axes, "level": case.levels}

    def with_ndwt(x: Tensor) -> Tensor:
        return torch.from_numpy(
            ndwt.ilwt(wavelet, ndwt.lwt(wavelet, x.numpy(), **options), **options)
        )

    def with_pywt(x: Tensor) -> Tensor:
        coeffs = pywt.wavedecn(x.numpy(), name, "periodization", case.levels, axes)
        return torch.from_numpy(pywt.waverecn(coeffs, name, "periodization", axes))

    return {"ndwt": with_ndwt, "PyWavelets": with_pywt}


def _pytorch_wavelets() -> Any:
    """Import it, supplying the one function that it needs from the retired `pkg_resources`."""
    if "pkg_resources" not in sys.modules and importlib.util.find_spec("pkg_resources") is None:
        shim: Any = types.ModuleType("pkg_resources")
        shim.resource_stream = lambda home, name: (importlib.resources.files(home) / name).open(
            "rb"
        )
        sys.modules["pkg_resources"] = shim
    return importlib.import_module("pytorch_wavelets")
