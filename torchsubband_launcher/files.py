"""Which arguments are inputs and which are outputs."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated, NamedTuple, TypeAlias

from typer import Argument, Option

from .terminal import UsageError

PIPE = "-"

# Names stay text, because a Path would turn ./- into the pipe.
Files: TypeAlias = Annotated[list[str], Argument(metavar="FILE", hidden=True)]
Folder: TypeAlias = Annotated[
    str | None,
    Option(
        "--output",
        "-o",
        metavar="FOLDER",
        help="Write into this folder, and take every argument as an input. Use it with globs.",
    ),
]
Format: TypeAlias = Annotated[
    str | None,
    Option("--format", metavar="SUFFIX", help="The format to write to a folder or a pipe."),
]
Force: TypeAlias = Annotated[
    bool, Option("--force", "-f", help="Replace an output that exists, but never an input.")
]


class Batch(NamedTuple):
    """Inputs, with either the one output or a folder for all. With neither, each gets a default."""

    inputs: list[str]
    output: str | None
    folder: Path | None
    force: bool
    suffix: str | None = None


def plan(files: list[str], folder: str | None, force: bool, kind: str | None = None) -> Batch:
    """Sort out `INPUT [OUTPUT]` or `INPUT... -o FOLDER`. `kind` is the outputs' format."""
    suffix = None if kind is None else f".{kind.removeprefix('.')}"
    if suffix and not re.fullmatch(r"(\.\w+)+", suffix):
        raise UsageError(f"--format takes a suffix such as png, got {kind!r}")
    if folder is None or folder == PIPE:
        inputs, outputs = (files, [PIPE]) if folder else (files[:1], files[1:])
        if len(inputs) > 1 or len(outputs) > 1:
            raise UsageError(f"got {len(files)} files; for several inputs give -o FOLDER")
        output = outputs[0] if outputs else PIPE if inputs == [PIPE] else None
        named = output if output != PIPE else None
        if named and names_folder(named):
            raise IsADirectoryError(f"cannot write {output}: it is a folder; give it after -o")
        if named and suffix and not named.lower().endswith(suffix.lower()):
            raise UsageError(f"--format {kind} disagrees with the name {output}")
        check_pipes(inputs, [output])
        return Batch(inputs, output, None, force, suffix)
    if re.search(r"[^/\\.]\.[A-Za-z]{2,4}$", folder) and not Path(folder).is_dir():
        raise UsageError(
            f"-o takes a folder, and {folder} looks like a file; leave out -o, or end it with /"
        )
    check_pipes(files, [])
    return Batch(list(dict.fromkeys(files)), None, Path(folder), force, suffix)


def names_folder(name: str) -> bool:
    """Whether a name is a folder's, or ends like one: `Path` would drop the slash."""
    return name.endswith(("/", os.sep)) or Path(name).is_dir()


def check_pipes(inputs: list[str], outputs: list[str | None]) -> None:
    """Refuse to wait for a file to be typed in, or to print one on the screen."""
    if PIPE in inputs and sys.stdin.isatty():
        raise UsageError("- reads standard input, but nothing is piped into it")
    if PIPE in outputs and sys.stdout.isatty():
        raise UsageError("the result would go to the terminal; redirect it, or name an output")
