"""Finding a config by its path or its bundled name."""

import difflib
import functools
import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = "torchsubband_training"


@functools.cache
def bundled_folder() -> Path:
    """Return the folder of the configs that ship with the package."""
    # Asked for a subpackage, `find_spec` would import its parent, and so PyTorch and Lightning.
    parent = find_spec(_PACKAGE)
    for finder in sys.meta_path:
        spec = parent and finder.find_spec(f"{_PACKAGE}.configs", parent.submodule_search_locations)
        if spec and spec.origin:
            return Path(spec.origin).parent
    raise ImportError(f"{_PACKAGE} is not installed whole; install torchsubband again")


def bundled_names() -> list[str]:
    """Return the names of the bundled configs."""
    return sorted(path.stem for path in bundled_folder().glob("*/*.yaml"))


def locate(name: str) -> Path:
    """Return the file at `name`, or else the bundled config of that name, in any group."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if path.parent != Path() and path.parts[0] != "configs":
        raise FileNotFoundError(f"there is no config at {path}")
    stem = path.name.removesuffix(".yaml")
    if stem not in bundled_names():
        near = " or ".join(map(repr, difflib.get_close_matches(stem.lower(), bundled_names())))
        hint = f"did you mean {near}?" if near else "fit --help lists those"
        raise FileNotFoundError(f"{name!r} is neither a file nor a bundled config; {hint}")
    return next(bundled_folder().glob(f"*/{stem}.yaml"))
