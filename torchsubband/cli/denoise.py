"""`torchsubband denoise`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from typer import Argument, Option

from .. import _checks, apps
from .._files import ARRAY_ERRORS, atomic_path
from ..apps.codec.layers import OPPONENT
from ..io import images
from ..io.paths import check_input, check_output
from .common import Force, progress, report, say

EXAMPLES = (
    "noisy.jpg clean.png",
    "noisy.png --sigma 25",
    "volume.npz clean.npz --key ct --bank sym4 --threshold soft --decimated",
)

_ARRAYS = (".npy", ".npz")

Denoise = Callable[[Tensor, int], Tensor]


def run(
    file: Annotated[Path, Argument(help="An image, or an array in a .npy or .npz file.")],
    output: Annotated[
        Path | None, Argument(help="By default the file's name with -denoised.")
    ] = None,
    sigma: Annotated[
        float | None,
        Option(help="The noise's deviation in the file's units; estimated if left out."),
    ] = None,
    bank: Annotated[
        str | None, Option(help="A name or a file. By default photo-denoise, or a wavelet in 3-D.")
    ] = None,
    levels: Annotated[int | None, Option(help="How many times to split.")] = None,
    threshold: Annotated[
        Literal["soft", "hard", "learned"] | None, Option(help="How coefficients shrink.")
    ] = None,
    decimated: Annotated[
        bool | None,
        Option("--decimated/--undecimated", help="Decimating is quicker, and a little worse."),
    ] = None,
    ndim: Annotated[
        int | None, Option(help="How many of an array's last axes to filter; by default up to 3.")
    ] = None,
    key: Annotated[str | None, Option(help="Which array of a .npz that has several.")] = None,
    force: Force = False,
) -> None:
    """Remove white noise from an image or a volume. Depth, alpha and dtype are kept."""

    def denoise(x: Tensor, axes: int) -> Tensor:
        with progress("Denoising"), torch.no_grad():
            noise = apps.estimate_noise(x, axes) if sigma is None else torch.tensor(sigma)
            used.append(float(noise.square().mean().sqrt()))
            return apps.denoise(
                x, sigma, axes, bank=bank, levels=levels, threshold=threshold, decimated=decimated
            )

    used: list[float] = []
    check_input(file)
    is_array = file.suffix.lower() in _ARRAYS
    suffix = file.suffix if file.suffix.lower() in (*_ARRAYS, ".tif", ".tiff") else ".png"
    output = output or file.with_name(f"{file.stem}-denoised{suffix}")
    check_output(output, file, force)
    check_output(output, Path(bank or file), force)
    if is_array:
        _denoise_array(file, output, denoise, ndim, key)
    elif key is not None or ndim not in (None, 2):
        raise ValueError(f"--key and --ndim are for .npy and .npz files, and {file} is neither")
    else:
        _denoise_image(file, output, denoise)
    say(f"{output}: sigma {used[0]:.3g}{' (estimated)' * (sigma is None)}")


def _denoise_image(file: Path, output: Path, denoise: Denoise) -> None:
    pixels, profile, converted_from = images.read_picture(file)
    images.check_writable(output, pixels)
    if converted_from:
        report("warning", f"{file} was converted from {converted_from} to RGB")
    colours = len(pixels) - images.has_alpha(pixels)
    x = pixels[:colours].float()
    if (x == x[:1]).all():
        clean = denoise(x[:1], 2).expand_as(x)
    else:
        # Luma and chroma gather the picture into one channel, and leave the noise as it is.
        mix = torch.from_numpy(OPPONENT).float()
        clean = torch.tensordot(mix.T, denoise(torch.tensordot(mix, x, 1), 2), 1)
    clean = clean / torch.iinfo(pixels.dtype).max
    result = torch.cat([images.from_float(clean, pixels.dtype), pixels[colours:]])
    images.write_image(output, result, profile=profile)


def _denoise_array(
    file: Path, output: Path, denoise: Denoise, ndim: int | None, key: str | None
) -> None:
    if output.suffix.lower() not in _ARRAYS:
        raise ValueError(f"cannot write {output}: end its name with .npy or .npz")
    arrays = _read_arrays(file)
    if key is None and len(arrays) != 1:
        raise ValueError(f"{file} holds the arrays {list(arrays)}; choose one with --key")
    key = next(iter(arrays)) if key is None else key
    _checks.choice("--key", key, arrays)
    array = arrays[key]
    if array.dtype.kind not in "iuf" or array.ndim == 0 or array.size == 0:
        raise ValueError(
            f"{file} must hold real numbers along at least one axis, got {array.dtype} of shape "
            f"{array.shape}"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{file} holds NaN or infinity; fill those samples first")
    axes = min(array.ndim, 3) if ndim is None else _checks.integer("--ndim", ndim, 1, array.ndim)
    wide = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    clean = denoise(torch.from_numpy(array.astype(wide, order="C")), axes).numpy()
    if array.dtype.kind != "f":
        limits = np.iinfo(array.dtype)
        # The largest 64-bit integer rounds up as a float, and would wrap around.
        clean = np.rint(clean.clip(limits.min, np.nextafter(wide(limits.max), 0)))
    arrays[key] = clean.astype(array.dtype)
    with atomic_path(output) as scratch:
        _write_arrays(scratch, arrays if output.suffix.lower() == ".npz" else arrays[key])


def _read_arrays(file: Path) -> dict[str, NDArray[Any]]:
    try:
        with file.open("rb") as stream:
            loaded = np.load(stream, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return {"arr_0": loaded}
            return {name: np.asarray(array) for name, array in loaded.items()}
    except ARRAY_ERRORS as error:
        raise ValueError(
            f"cannot read {file}: it is damaged, or holds something other than plain arrays"
        ) from error


def _write_arrays(path: Path, content: Any) -> None:
    # Given a path, NumPy would append its own suffix to one in upper case.
    with path.open("wb") as stream:
        if isinstance(content, dict):
            np.savez_compressed(stream, **content)
        else:
            np.save(stream, content)
