"""`torchsubband inspect`."""

import io
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from .. import _checks, zoo
from .._files import write_bytes
from ..banks import Bank
from ..io.paths import check_output
from ..lattice import Lattice
from ..zoo import export
from .common import Force, progress, say
from .figures import banks_in, lattice_name, measure

EXAMPLES = (
    "db4 --edge 0.7",
    "photo --figure photo.png",
    "mine.safetensors --json",
    "mine.safetensors --npz taps.npz --pywt wavelet.py",
)

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp")


def run(
    bank: Annotated[str, Argument(help="A shipped name, a PyWavelets name or a file.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    figure: Annotated[
        Path | None, Option(help="Draw responses, taps, wavelets and lattice: .png, .pdf or .svg.")
    ] = None,
    npz: Annotated[Path | None, Option(help="Write the taps, origins and lattice.")] = None,
    pywt: Annotated[
        Path | None, Option(help="Write a Python file that defines `wavelet`, a pywt.Wavelet.")
    ] = None,
    edge: Annotated[
        float | None, Option(help="Where the stopband starts, as a fraction of π.")
    ] = None,
    rho: Annotated[float, Option(help="The correlation that the coding gain assumes.")] = 0.95,
    levels: Annotated[int, Option(help="The levels of the coding gain.")] = 1,
    index: Annotated[int, Option(help="Which of a transform's banks; 0 is the finest.")] = 0,
    force: Force = False,
) -> None:
    """Measure a bank, draw it, or export its taps."""
    module, card = zoo.load(bank), zoo.card(bank)
    banks = banks_in(module)
    if not banks:
        raise ValueError(f"{bank} is a {type(module).__name__}, which holds no bank to inspect")
    chosen = banks[_checks.integer("--index", index, 0, len(banks) - 1)]
    _check_options(edge, rho, levels)
    paths = [path for path in (figure, npz, pywt) if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("--figure, --npz and --pywt need different files")
    for path in paths:
        check_output(path, Path(bank).expanduser(), force)
    if figure and figure.suffix.lower() not in _FIGURES:
        raise ValueError(f"cannot write {figure}: end its name with one of {', '.join(_FIGURES)}")
    name, outputs = Path(bank).stem if Path(bank).is_file() else bank, {}
    with progress("Inspecting") as advance:
        if pywt:
            outputs[pywt] = _python_source(chosen, name)
        if npz:
            outputs[npz] = _npz(chosen)
        if figure:
            outputs[figure] = _figure(chosen, name, figure.suffix[1:].lower())
        report = {"name": name, **measure(chosen, advance, edge=edge, rho=rho, levels=levels)}
    for path, data in outputs.items():
        write_bytes(path, data)
    if module is not chosen:
        report["within"] = {"family": type(module).__name__, "index": index, "banks": len(banks)}
    report |= {"options": {"edge": edge, "rho": rho, "levels": levels}, "card": card}
    if as_json:
        typer.echo(json.dumps(report, indent=2))
    else:
        say("\n".join(f"{label:<22}{text}" for label, text in _lines(report)))


def _check_options(edge: float | None, rho: float, levels: int) -> None:
    """A bad option is an error, unlike a figure that this bank happens to lack."""
    _checks.integer("--levels", levels, 1, _checks.MAX_LEVELS)
    for name, value in (("--edge", edge), ("--rho", rho)):
        if value is not None:
            _checks.number(name, value, 0, 1)


def _lines(report: dict[str, Any]) -> list[tuple[str, str]]:
    def show(name: str, form: str) -> str:
        if name in report["undefined"]:
            return f"none: {report['undefined'][name]}"
        value = report[name]
        if not isinstance(value, dict):
            return form.format(value)
        texts = {side: form.format(number) for side, number in value.items()}
        if texts["analysis"] == texts["synthesis"]:
            return texts["analysis"]
        return ", ".join(f"{text} ({side})" for side, text in texts.items())

    options, card, family = report["options"], report["card"], report["family"]
    if within := report.get("within"):
        family += f", bank {within['index'] + 1} of {within['banks']} in a {within['family']}"
    edge = "the default edge" if options["edge"] is None else f"{options['edge']:g}π"
    levels = f"{options['levels']} level{'s' * (options['levels'] > 1)}"
    notes = {key: card.get(key) for key in ("description", "source", "data")}
    if isinstance(notes["data"], dict):
        notes["data"] = notes["data"].get("source")
    return [
        ("name", report["name"]),
        *[(key, str(text)) for key, text in notes.items() if text],
        ("family", family),
        ("lattice", f"{lattice_name(Lattice(report['lattice']))}, {report['bands']} bands"),
        ("taps", "×".join(map(str, report["taps"]))),
        ("parameters", str(report["parameters"])),
        ("reconstruction error", show("reconstruction_error", "{:.1e}")),
        ("frame bounds", show("frame_bounds", "{0[0]:.4f} to {0[1]:.4f}")),
        ("zero order", show("zero_order", "{}")),
        ("stopband energy", show("stopband_energy", "{:.3e}") + f", from {edge}"),
        ("stopband attenuation", show("stopband_attenuation", "{:.2f} dB")),
        ("coding gain", show("coding_gain", f"{{:.3f}} dB, at ρ = {options['rho']:g}, {levels}")),
        ("Sobolev exponent", show("sobolev_exponent", "{:.3f}")),
    ]


def _python_source(bank: Bank, name: str) -> bytes:
    wavelet = export.to_pywt(bank)
    lines = ["import pywt", "", "wavelet = pywt.Wavelet(", f"    {name!a},", "    filter_bank=["]
    lines += [f"        {list(taps)!r}," for taps in wavelet.filter_bank]
    lines += ["    ],", ")"]
    lines += [f"wavelet.{key} = {getattr(wavelet, key)}" for key in ("orthogonal", "biorthogonal")]
    return "\n".join([*lines, ""]).encode()


def _npz(bank: Bank) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **export.to_arrays(bank))
    return buffer.getvalue()


def _figure(bank: Bank, name: str, kind: str) -> bytes:
    from .. import plot

    buffer = io.BytesIO()
    plot.overview(bank, title=name).savefig(buffer, format=kind)
    return buffer.getvalue()
