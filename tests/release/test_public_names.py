"""Every signature in public_names.txt keeps working.

The file starts with the first release's signatures, and lines are only ever added. After adding a
name or an option, run `python tests/release/test_public_names.py`.
"""

import ast
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

PROMISES = Path(__file__).with_name("public_names.txt")
PACKAGES = ("torchsubband", "torchsubband.compat", "torchsubband_training")


def public_names(package):
    """Yield every public object by its dotted name, with each class followed by its members."""
    module = importlib.import_module(package)
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from public_names(f"{package}.{name}")
        else:
            yield f"{package}.{name}"
            yield from (f"{package}.{name}.{member}" for member in members(value))


def members(value):
    """Return the methods and properties that a class has from this library."""
    if not inspect.isclass(value):
        return []
    ours = [base for base in value.__mro__ if base.__module__.startswith(PACKAGES)]
    foreign = [base for base in value.__mro__ if base not in ours]
    return sorted(
        {
            name
            for base in ours
            for name, member in vars(base).items()
            if inspect.isfunction(member) or isinstance(member, (property, classmethod))
            if not name.startswith("_")
            # An override of another library's hook is that library's promise.
            if name == "forward" or not any(hasattr(other, name) for other in foreign)
        }
    )


def signature(value):
    """Return a callable's parameters with their defaults, and nothing for anything else."""
    if inspect.isclass(value) and hasattr(value, "_fields"):
        return f"({', '.join(value._fields)})"
    if not (inspect.isclass(value) or inspect.isroutine(value)):
        return ""
    parameters = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters
    kept = [p.replace(annotation=p.empty) for name, p in parameters.items() if name != "self"]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(kept)))


def line_of(name):
    return name + signature(pkgutil.resolve_name(name))


def still_serves(old, new):
    """Whether signature `new` is `old`, but for more keyword-only options with defaults."""
    if not (old and new):
        return old == new
    (old_rest, old_options), (new_rest, new_options) = split_options(old), split_options(new)
    added = new_options.items() - old_options.items()
    return (
        old_rest == new_rest
        and old_options.items() <= new_options.items()
        and all(default is not None for _, default in added)
    )


def split_options(text):
    """Return a signature without its keyword-only options, and their defaults by name."""
    arguments = ast.parse(f"def f{text}: ...").body[0].args
    pairs = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    options = {option.arg: default and ast.unparse(default) for option, default in pairs}
    arguments.kwonlyargs, arguments.kw_defaults = [], []
    return ast.unparse(arguments), options


def promised():
    return PROMISES.read_text(encoding="utf-8").splitlines()


def unlisted():
    lines = (line_of(name) for package in PACKAGES for name in public_names(package))
    listed = set(promised())
    return [line for line in lines if line not in listed]


def test_every_promised_signature_still_works():
    broken = {}
    for line in promised():
        name = line.partition("(")[0]
        now = line_of(name)
        if not still_serves(line.removeprefix(name), now.removeprefix(name)):
            broken[line] = now
    assert broken == {}


def test_every_public_signature_is_promised():
    assert unlisted() == [], "run `python tests/release/test_public_names.py`"


@pytest.mark.parametrize(
    ("new", "serves"),
    [
        ("(x, n=1, *, mode='zero')", True),
        ("(x, n=1, *, dim=None, mode='zero')", True),
        ("(x, n=1, *, mode='zero', dim)", False),
        ("(x, n=1, dim=None, *, mode='zero')", False),
        ("(x, n=2, *, mode='zero')", False),
        ("(x, n=1, *, mode='mirror')", False),
        ("(y, n=1, *, mode='zero')", False),
        ("(x, *, n=1, mode='zero')", False),
        ("(x, n=1)", False),
        ("", False),
    ],
)
def test_a_signature_may_only_gain_keyword_options(new, serves):
    assert still_serves("(x, n=1, *, mode='zero')", new) == serves


def test_the_import_loads_nothing_heavy():
    heavy = {"pytorch_lightning", "torchvision", "matplotlib", "numba", "scipy", "triton"}
    script = "import sys, torchsubband; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {*heavy, "torch._dynamo"} & set(loaded)


if __name__ == "__main__":
    PROMISES.write_text("\n".join(promised() + unlisted()) + "\n", encoding="utf-8")
