"""Names for the docstring examples, a seed for every test, and what the oldest torch cannot do."""

from typing import Any

import pytest
import torch

import torchsubband
from torchsubband._tracing import OLD_TORCH


@pytest.fixture(autouse=True)
def _seed_and_names(doctest_namespace: dict[str, Any]) -> None:
    torch.manual_seed(0)
    doctest_namespace.update(torch=torch, tsb=torchsubband)


@pytest.fixture(autouse=OLD_TORCH)
def _no_graphs(monkeypatch: pytest.MonkeyPatch) -> None:
    def skip(*args: Any, **kwargs: Any) -> None:
        pytest.skip("torch 2.6 cannot trace a whole transform, as the manual says")

    for owner, name in ((torch, "compile"), (torch.export, "export"), (torch.onnx, "export")):
        monkeypatch.setattr(owner, name, skip)
