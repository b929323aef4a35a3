"""What the subcommands share: messages and a progress bar."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Annotated, TypeAlias

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

Force: TypeAlias = Annotated[
    bool, typer.Option("--force", "-f", help="Replace an output that exists, but never an input.")
]


def say(text: str) -> None:
    """Print a line, even if it holds a file name that the terminal cannot encode."""
    encoding = Console().encoding
    typer.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def report(kind: str, message: object) -> None:
    """Print an error or a warning as one line."""
    typer.echo(f"{kind}: {' '.join(line.strip() for line in str(message).splitlines())}", err=True)


@contextlib.contextmanager
def progress(title: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar on a terminal. Each call of what it yields marks a step, with an optional note."""
    console = Console(stderr=True)
    columns = (TextColumn(title), BarColumn(), TimeElapsedColumn())
    with Progress(
        *columns,
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda note="": bar.update(task, advance=1, description=note)
