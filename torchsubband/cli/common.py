"""What the subcommands share: safe output paths and a progress bar."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, TypeAlias

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

Force: TypeAlias = Annotated[
    bool, typer.Option("--force", "-f", help="Replace an output that exists, but never an input.")
]


def check_input(path: Path) -> None:
    """Raise unless `path` is a file."""
    if path.is_dir():
        raise IsADirectoryError(f"cannot read {path}: it is a folder")
    if not path.exists():
        raise FileNotFoundError(f"there is no file at {path}")


def check_output(path: Path, source: Path, force: bool) -> None:
    """Raise, before any long work, if writing `path` would fail or destroy something."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write {path}: the folder {folder} is read-only")
    if not path.exists():
        return
    if source.exists() and path.samefile(source):
        raise ValueError(f"cannot write {path}: it is the input; choose another name")
    if not path.is_file():
        raise IsADirectoryError(f"cannot write {path}: it is a folder or a device")
    if not force:
        raise FileExistsError(f"{path} exists; choose another name, or pass --force to replace it")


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
