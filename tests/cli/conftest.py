import io
import sys
from typing import NamedTuple

import pytest

from torchsubband.cli import main


class Result(NamedTuple):
    status: int
    out: bytes
    err: str


@pytest.fixture
def shell(tmp_path, monkeypatch, capsysbinary):
    """Run a command line in a scratch folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def call(line, stdin=b"", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        found, printed = main(line.split()), capsysbinary.readouterr()
        assert found == status, printed.err
        return Result(found, printed.out, printed.err.decode())

    return call
