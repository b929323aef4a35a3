"""`torchsubband inspect`."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from torchsubband_launcher.files import PIPE

from .. import _checks, zoo
from .._files import write_bytes
from ..apps import codec
from ..banks import Bank
from ..banks.base import outer_banks
from ..io import formats, images
from ..io.paths import check_input, check_output
from ..lattice import Lattice
from ..zoo import export
from .figures import lattice_name, measure
from .jobs import job
from .progress import progress

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp")


def run(
    name: str,
    exports: dict[str, str],
    *,
    as_json: bool,
    edge: float | None,
    rho: float,
    levels: int,
    index: int,
    force: bool,
) -> None:
    """Report on a bank or a .tsb file. `exports` maps "figure", "npz" or "pywt" to a file."""
    _check_options(edge, rho, levels)
    with job() as files:
        source = files.source(name).expanduser()
        if _is_compressed_image(source):
            if exports:
                raise ValueError(f"--figure, --npz and --pywt are for banks, and {source} is none")
            report = _describe(source)
            lines = _image_lines(report)
        else:
            paths = {kind: files.target(path, ".png") for kind, path in exports.items()}
            for path in paths.values():
                check_output(path, source, force)
            bank = str(source) if name == PIPE or Path(name).is_fifo() else name
            report = _inspect(bank, paths, index, {"edge": edge, "rho": rho, "levels": levels})
            lines = _bank_lines(report)
        table = "\n".join(f"{label:<22}{text}" for label, text in lines)
        files.finish(json.dumps(report, indent=2) if as_json else table)


def _is_compressed_image(path: Path) -> bool:
    found = formats.found_suffix(path) if path.is_file() else ""
    return ".tsb" in (found, path.suffix.lower())


def _describe(path: Path) -> dict[str, Any]:
    check_input(path)
    try:
        return {"name": path.stem, **codec.describe(path.read_bytes())._asdict()}
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from error


def _image_lines(report: dict[str, Any]) -> list[tuple[str, str]]:
    storage = {
        "name": "",
        "digest": ", not in the file: decompress needs --bank",
    }.get(report["stored"], f", stored {report['stored']} in {report['bank_bytes']:,} bytes")
    whole = "" if report["complete"] else ", but the file is cut short: use decompress --preview"
    return [
        ("name", report["name"]),
        ("size", f"{report['width']}×{report['height']}"),
        ("depth", f"{report['depth']}-bit {images.KINDS[report['channels'] - 1]}"),
        ("colour profile", "yes" if report["has_profile"] else "no"),
        ("coding", f"{'lossless' if report['lossless'] else 'lossy'}, version {report['version']}"),
        ("bank", report["bank"] + storage),
        ("rate", f"{report['bpp']:.3f} bits a pixel, {report['size']:,} bytes{whole}"),
    ]


def _inspect(
    bank: str, paths: dict[str, Path], index: int, options: dict[str, Any]
) -> dict[str, Any]:
    """Write a bank's exports, and return its figures."""
    module, card = zoo.load(bank), zoo.card(bank)
    banks = outer_banks(module)
    if not banks:
        raise ValueError(f"{bank} is a {type(module).__name__}, which holds no bank to inspect")
    chosen = banks[_checks.integer("--index", index, 0, len(banks) - 1)]
    if (figure := paths.get("figure")) and figure.suffix.lower() not in _FIGURES:
        raise ValueError(f"cannot write {figure}: end its name with one of {', '.join(_FIGURES)}")
    name, outputs = Path(bank).stem if Path(bank).is_file() else bank, {}
    with progress("Inspecting") as advance:
        if "pywt" in paths:
            outputs[paths["pywt"]] = _python_source(chosen, name)
        if "npz" in paths:
            outputs[paths["npz"]] = _npz(chosen)
        if figure:
            outputs[figure] = _figure(chosen, name, figure.suffix[1:].lower())
        report = {"name": name, **measure(chosen, advance, **options)}
    for path, data in outputs.items():
        write_bytes(path, data)
    if module is not chosen:
        report["within"] = {"family": type(module).__name__, "index": index, "banks": len(banks)}
    return report | {"options": options, "card": card}


def _check_options(edge: float | None, rho: float, levels: int) -> None:
    """A bad option is an error, unlike a figure that this bank happens to lack."""
    _checks.integer("--levels", levels, 1, _checks.MAX_LEVELS)
    for name, value in (("--edge", edge), ("--rho", rho)):
        if value is not None:
            _checks.number(name, value, 0, 1)


def _bank_lines(report: dict[str, Any]) -> list[tuple[str, str]]:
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
    # The figures that only some families have.
    own = {"prototype_attenuation": "{:.1f} dB", "aliasing": "{:.3f}"}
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
        *[(key.replace("_", " "), show(key, form)) for key, form in own.items() if key in report],
        ("coding gain", show("coding_gain", f"{{:.3f}} dB, at ρ = {options['rho']:g}, {levels}")),
        ("Sobolev exponent", show("sobolev_exponent", "{:z.3f}")),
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
