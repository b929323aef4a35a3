"""Reading configs, however an editor has saved them."""

import difflib
import re
import sys
from pathlib import Path
from typing import Any, BinaryIO

import yaml

from torchsubband._checks import suggestion

MAX_BYTES = 2**20
MAX_VALUES = 100_000


def read(path: Path) -> dict[str, Any]:
    """Parse a config in UTF-8, or in UTF-16 with a byte-order mark."""
    with path.open("rb") as stream:
        return _read_stream(stream, str(path))


def read_piped() -> dict[str, Any]:
    """Parse the config on standard input."""
    return _read_stream(sys.stdin.buffer, "standard input")


def _read_stream(stream: BinaryIO, source: str) -> dict[str, Any]:
    text = stream.read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise ValueError(f"{source} is not a config: it is larger than {MAX_BYTES} bytes")
    config = parse(text, source)
    if not isinstance(config, dict):
        raise ValueError(f"{source} is not a config: it needs a `model:` section")
    return config


def parse(text: str | bytes, source: str) -> Any:
    """Parse YAML; `source` names it in errors."""
    try:
        return yaml.load(text, _Loader)
    except yaml.reader.ReaderError as error:
        raise ValueError(
            f"{source} is not UTF-8 or UTF-16 text (see byte {error.position}); save it as UTF-8"
        ) from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        hint = "; it holds no-break spaces, so retype them" * ("\xa0" in (mark.buffer or ""))
        raise ValueError(f"{source}, line {mark.line + 1}: {error.problem}{hint}") from None
    except RecursionError:
        raise ValueError(f"{source} is nested too deeply") from None


def check_sections(config: dict[str, Any]) -> None:
    """Name a misspelt key beside `class_path`, of which the parser reports only the effect."""
    known = ("class_path", "init_args")
    for name in ("model", "data"):
        for key in config[name] if isinstance(config.get(name), dict) else ():
            if key not in known and difflib.get_close_matches(str(key), known, cutoff=0.75):
                raise ValueError(f"{name} has no key {key!r}; {suggestion(key, known)}")


def label_shared(config: dict[str, Any]) -> None:
    """Label each call that an alias repeats, since the parser copies what it is given."""
    numbers: dict[int, int] = {}
    pending: list[Any] = [config]
    for _ in range(MAX_VALUES):
        if not pending:
            return
        value = pending.pop()
        if isinstance(value, dict) and "call" in value:
            if id(value) in numbers:
                value.setdefault("shared", f"anchor-{numbers[id(value)]}")
            numbers.setdefault(id(value), len(numbers))
        if isinstance(value, (dict, list)):
            pending += value.values() if isinstance(value, dict) else value
    raise ValueError(f"the config holds over {MAX_VALUES} values, or an alias inside its anchor")


def override(config: dict[str, Any], key: str, text: str) -> bool:
    """Set a nested value such as `model.bank.stages`, or return False to leave it to the parser."""
    section, *path = [part for part in key.split(".") if part != "init_args"] or [""]
    if section not in ("model", "data", "card") or not path:
        return False
    holder: Any = config.get(section)
    if section == "card" and isinstance(holder, dict) and len(path) == 1 and path != ["figures"]:
        holder[path[0]] = text
        return True
    if section != "card" and isinstance(holder, dict):
        holder = holder.get("init_args")
    if section == "data" and path in (["path"], ["credit"]) and isinstance(holder, dict):
        # The parser would read "Me: CC0" or "[raw]" as YAML.
        holder[path[0]] = text
        return True
    if len(path) == 1 and not (isinstance(holder, dict) and _is_nested(holder.get(path[0]))):
        return False
    try:
        for part in path[:-1]:
            holder = holder[int(part) if isinstance(holder, list) else part]
        last = int(path[-1]) if isinstance(holder, list) else path[-1]
    except (LookupError, TypeError, ValueError):
        holder = None
    if not _is_nested(holder) or (isinstance(holder, list) and not 0 <= int(last) < len(holder)):
        raise ValueError(f"cannot set --{key}: no earlier --config has such a place")
    holder[last] = parse(text, f"--{key}")
    return True


def _is_nested(value: Any) -> bool:
    return isinstance(value, (dict, list))


class _Loader(yaml.SafeLoader):  # type: ignore[misc]
    """Refuses a repeated key, which PyYAML would let replace the first in silence."""

    def compose_mapping_node(self, anchor: str | None) -> Any:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                problem = f"the key {key.value!r} appears twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return node


# PyYAML follows YAML 1.1, in which 1e-3 is a string.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)
