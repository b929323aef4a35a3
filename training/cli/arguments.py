"""The command line, before and after LightningCLI's parser has seen it."""

import json
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from pytorch_lightning.cli import LightningArgumentParser

from torchsubband._checks import suggestion

from . import config_files

# The lines that say which other types were tried, and those that repeat the whole section.
_NOISE = re.compile(
    r"Does not validate|Subtypes:|Errors:|- Expected a <class 'NoneType'>|Given value"
)


class Parser(LightningArgumentParser):
    """Reports a mistake in one line, without the usage of sixty options."""

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        if message.endswith("required: fit.model"):
            raise ValueError("say what to train, as in: fit --config quincunx; see fit --help")
        if unknown := re.search(r"Expected a dot import path string: (\S+)", message):
            known = [
                name for name in sys.modules["torchsubband_training"].__all__ if name != "Batch"
            ]
            raise ValueError(f"unknown class {unknown[1]!r}; {suggestion(unknown[1], known)}")
        lines = [line.strip() for line in message.splitlines()]
        text = " ".join(line.removeprefix("- ") for line in lines if not _NOISE.match(line))
        text = text.replace('Parser key "config": ', "").replace("Problem with given", "in")
        raise ValueError(text.replace("Parser key", "in"))


def inline_configs(args: Sequence[str]) -> list[str]:
    """Replace each config's name by its content, with the overrides of nested values applied."""
    pending, result = list(args), []
    configs: dict[int, dict[str, Any]] = {}
    while pending:
        argument = pending.pop(0)
        option, equals, value = argument.partition("=")
        if not option.startswith("-") or not (equals or pending):
            result.append(argument)
        elif option in ("-c", "--config"):
            path = config_files.locate(value if equals else pending.pop(0))
            config = config_files.read(path)
            config_files.check_sections(config)
            configs[len(result)] = config if configs else {"name": path.stem, "card": {}} | config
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
