"""Names for the docstring examples, and a seed for every test."""

from typing import Any

import pytest
import torch

import torchsubband


@pytest.fixture(autouse=True)
def _seed_and_names(doctest_namespace: dict[str, Any]) -> None:
    torch.manual_seed(0)
    doctest_namespace.update(torch=torch, tsb=torchsubband)
