"""Checks that a path can be read, or written without harm."""

import os
from pathlib import Path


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
