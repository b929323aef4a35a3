"""The command line, before and after LightningCLI's parser has seen it."""

import difflib
import functools
import inspect
import json
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningArgumentParser

from torchsubband._checks import suggestion
from torchsubband_launcher.configs import locate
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
_UNKNOWN = re.compile(r"(?:[Uu]nrecognized arguments: --|[Oo]ption '|Key ')([\w.]+)")
_TOP = ("model", "data", "trainer", "card", "name", "output", "seed_everything", "ckpt_path")


class Parser(LightningArgumentParser):
    """Reports a mistake in one line, without the usage of sixty options."""

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        if message.endswith("required: fit.model"):
            raise UsageError("say what to train, as in: fit --config quincunx")
        if unknown := re.search(r"Expected a dot import path string: (\S+)", message):
            hint = suggestion(unknown[1], _class_names())
            raise UsageError(f"unknown class {unknown[1]!r}; {hint}")
        lines = [line.strip() for line in message.splitlines()]
        text = " ".join(line.removeprefix("- ") for line in lines if not _NOISE.match(line))
        text = text.replace('Parser key "config": ', "").replace("Problem with given", "in")
        text = text.replace("Parser key", "in")
        # A section's own parser has been here first, without knowing which section it was.
        text = re.sub(r"; did you mean '\w+'\?$", "", text) if _UNKNOWN.search(text) else text
        raise UsageError(text + _nearest_option(text))


def keep_names_from_files(parser: LightningArgumentParser) -> None:
    """Make a bare word, such as `cpu` or `Images`, a name even if a file is called so.

    Where a class is expected, the parser would first try each text as the path of a config.
    """
    for action in parser._actions:
        if getattr(action, "_enable_path", False):
            _guard(action)


def _guard(action: Any) -> None:
    check = action._check_type

    # The parser passes only the keywords that it finds in the signature.
    @functools.wraps(check)
    def guarded(value: Any, *args: Any, **kwargs: Any) -> Any:
        action._enable_path = not (isinstance(value, str) and _is_name(action.dest, value))
        return check(value, *args, **kwargs)

    action._check_type = guarded


def _is_name(option: str, value: str) -> bool:
    if option.startswith("trainer."):
        return value.isidentifier()
    return value in _class_names()


def _class_names() -> list[str]:
    return [name for name in sys.modules["torchsubband_training"].__all__ if name != "Batch"]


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
                path = locate(name)
                name, config = path.stem, config_files.read(path)
            config_files.check_sections(config)
            configs[len(result)] = config if configs else {"name": name, "card": {}} | config
            result.append("")
        else:
            holders = [config for config in configs.values() if option[2:].split(".")[0] in config]
            # After `--data CLASS`, a path is that class's, and the config's class may have none.
            if option == "--data.path" and any(a.partition("=")[0] == "--data" for a in result):
                holders = []
            text = value if equals else pending[0]
            if not config_files.override(holders[-1] if holders else {}, option[2:], text):
                result.append(argument)
            elif not equals:
                pending.pop(0)
    for position, config in configs.items():
        config_files.label_shared(config)
        result[position] = f"--config={json.dumps(config, default=str, ensure_ascii=False)}"
    return result
