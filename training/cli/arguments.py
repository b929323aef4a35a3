"""The command line, before and after LightningCLI's parser has seen it."""

import difflib
import inspect
import json
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningArgumentParser

from torchsubband._checks import suggestion
from torchsubband_launcher.files import PIPE
from torchsubband_launcher.terminal import UsageError
from torchsubband_launcher.train import HELP_ALL

from ..data.modules import PatchData
from ..tasks.base import Task
from . import config_files

# The lines that say which other types were tried, and those that repeat the whole section.
_NOISE = re.compile(
    r"Does not validate|Subtypes:|Errors:|- Expected a <class 'NoneType'>|Given value"
)
_UNKNOWN = re.compile(r"(?:unrecognized arguments: --|[Oo]ption ')([\w.]+)")
_TOP = ("model", "data", "trainer", "card", "name", "output", "seed_everything", "ckpt_path")


class Parser(LightningArgumentParser):
    """Reports a mistake in one line, without the usage of sixty options."""

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        if message.endswith("required: fit.model"):
            raise UsageError("say what to train, as in: fit --config quincunx")
        if unknown := re.search(r"Expected a dot import path string: (\S+)", message):
            known = [
                name for name in sys.modules["torchsubband_training"].__all__ if name != "Batch"
            ]
            raise UsageError(f"unknown class {unknown[1]!r}; {suggestion(unknown[1], known)}")
        lines = [line.strip() for line in message.splitlines()]
        text = " ".join(line.removeprefix("- ") for line in lines if not _NOISE.match(line))
        text = text.replace('Parser key "config": ', "").replace("Problem with given", "in")
        text = text.replace("Parser key", "in")
        raise UsageError(text + _nearest_option(text))


def _nearest_option(message: str) -> str:
    """Suggest a spelling for the option that a message calls unknown."""
    if not (unknown := _UNKNOWN.search(message)):
        return ""
    first, _, rest = unknown[1].partition(".")
    if 'in "model"' in message or 'in "data"' in message:
        wrong, known = first, _parameters(Task if 'in "model"' in message else PatchData)
    elif first == "trainer":
        wrong, known = rest, set(inspect.signature(Trainer).parameters)
    else:
        wrong, known = first, set(_TOP)
    near = difflib.get_close_matches(wrong, sorted(known - {wrong}), n=1)
    return f"; did you mean {near[0]!r}?" if near else ""


def _parameters(base: type) -> set[str]:
    """Return the arguments of a class and of all its subclasses."""
    return set(inspect.signature(base).parameters).union(*map(_parameters, base.__subclasses__()))


def inline_configs(args: Sequence[str]) -> list[str]:
    """Replace each config's name by its content, with the overrides of nested values applied."""
    pending, result = ["--help" if a == HELP_ALL else a for a in args], []
    configs: dict[int, dict[str, Any]] = {}
    while pending:
        argument = pending.pop(0)
        option, equals, value = argument.partition("=")
        if not option.startswith("-") or not (equals or pending):
            result.append(argument)
        elif option in ("-c", "--config"):
            name = value if equals else pending.pop(0)
            if name == PIPE:
                name, config = "bank", config_files.read_piped()
            else:
                path = config_files.locate(name)
                name, config = path.stem, config_files.read(path)
            config_files.check_sections(config)
            configs[len(result)] = config if configs else {"name": name, "card": {}} | config
            result.append("")
        else:
            holders = [config for config in configs.values() if option[2:].split(".")[0] in config]
            text = value if equals else pending[0]
            if not config_files.override(holders[-1] if holders else {}, option[2:], text):
                result.append(argument)
            elif not equals:
                pending.pop(0)
    for position, config in configs.items():
        config_files.label_shared(config)
        result[position] = f"--config={json.dumps(config, default=str, ensure_ascii=False)}"
    return result
