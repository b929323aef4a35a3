"""`torchsubband list`."""

import json
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .. import zoo
from ..banks.base import outer_banks
from .figures import extent, lattice_name


def run(*, wavelets: bool, as_json: bool) -> None:
    """List the shipped banks."""
    rows = [_row(name) for name in zoo.list_banks(wavelets=wavelets)]
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in ("name", "lattice", "taps"):
        table.add_column(title, no_wrap=True)
    table.add_column("description")
    for row in rows:
        taps = "×".join(map(str, row["taps"]))
        table.add_row(*map(Text, (row["name"], row["lattice"], taps, row["description"])))
    Console().print(table)


def _row(name: str) -> dict[str, Any]:
    module, card = zoo.load(name), zoo.card(name)
    bank = outer_banks(module)[0]
    return {
        "name": name,
        "family": type(module).__name__,
        "lattice": lattice_name(bank.lattice),
        "ndim": bank.lattice.ndim,
        "bands": bank.bands,
        "taps": extent(bank),
        "description": str(card.get("description", card.get("source", ""))),
    }
