"""The other libraries, and a comparison of their nested results with ours."""

import importlib.resources
import sys
import types

import pytest
import torch


def import_pytorch_wavelets():
    """Import it, with the one function that it needs from the retired `pkg_resources`."""
    stand_in = types.ModuleType("pkg_resources")
    stand_in.resource_stream = lambda package, name: (
        importlib.resources.files(package).joinpath(name).open("rb")
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "pkg_resources", stand_in)
        return pytest.importorskip("pytorch_wavelets")


def assert_same(ours, theirs, tolerance=1e-10):
    """Compare nesting, order, shapes, dtypes and values. What is contiguous there is here too."""
    assert type(ours).__name__ == type(theirs).__name__
    if isinstance(theirs, torch.Tensor):
        torch.testing.assert_close(ours, theirs, rtol=tolerance, atol=tolerance)
        assert ours.is_contiguous() or not theirs.is_contiguous()
    elif isinstance(theirs, dict):
        assert list(ours) == list(theirs)
        assert_same(list(ours.values()), list(theirs.values()), tolerance)
    else:
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair, tolerance)
