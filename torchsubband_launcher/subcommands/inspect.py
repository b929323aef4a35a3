"""`torchsubband inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..files import PIPE, Force, check_pipes

USAGE = "[OPTIONS] BANK"
EXAMPLES = (
    "db4 --edge 0.7",
    "photo --figure photo.png",
    "mine.safetensors --json",
    "mine.safetensors --npz taps.npz --pywt wavelet.py",
    "holiday.tsb",
)


def command(
    bank: Annotated[str, Argument(metavar="BANK", hidden=True)],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    figure: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Draw responses, taps, wavelets and lattice: .png, .pdf, .svg."
        ),
    ] = None,
    npz: Annotated[
        str | None, Option(metavar="FILE", help="Write the taps, origins and lattice.")
    ] = None,
    pywt: Annotated[
        str | None,
        Option(metavar="FILE", help="Write a Python file that defines `wavelet`, a pywt.Wavelet."),
    ] = None,
    edge: Annotated[
        float | None, Option(help="Where the stopband starts, as a fraction of π.")
    ] = None,
    rho: Annotated[float, Option(help="The correlation that the coding gain assumes.")] = 0.95,
    levels: Annotated[int, Option(help="The levels of the coding gain.")] = 1,
    index: Annotated[int, Option(help="Which of a transform's banks; 0 is the finest.")] = 0,
    force: Force = False,
) -> None:
    """Measure, draw or export a bank, or describe a .tsb file.

    BANK is a shipped name, a PyWavelets name, a bank file or a compressed image. Any file may be
    -, for a pipe.
    """
    given = {"figure": figure, "npz": npz, "pywt": pywt}
    exports = {kind: name for kind, name in given.items() if name}
    if len({n if n == PIPE else Path(n).resolve() for n in exports.values()}) < len(exports):
        raise ValueError("--figure, --npz and --pywt need different files")
    check_pipes([bank], [figure, npz])
    from torchsubband.cli import inspect

    inspect.run(
        bank, exports, as_json=as_json, edge=edge, rho=rho, levels=levels, index=index, force=force
    )
