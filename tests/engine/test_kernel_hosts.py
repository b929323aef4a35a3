"""The kernels in threads, forks and awkward installations."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch

import torchsubband as tsb
from torchsubband.engine.backends.cpu import threads

TRIP = """
import torch, torchsubband as tsb
pyramid, x = tsb.Pyramid("db2", 2, ndim=2), torch.randn(4, 256, 256)
def error(_=None):
    return float((pyramid.inverse(pyramid(x)) - x).abs().max())
"""


def python(script, **variables):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(params=["openmp", "pool"])
def two_threads(request, monkeypatch):
    if request.param == "pool":
        monkeypatch.setattr(threads, "_openmp", lambda: 0)
    monkeypatch.setattr(threads, "available", lambda: 2)


@pytest.mark.usefixtures("two_threads")
def test_several_python_threads_get_the_serial_result(monkeypatch):
    pyramid, inputs = tsb.Pyramid("db3", 2, ndim=2), torch.randn(8, 300, 500).unbind()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: pyramid(x).pack(), inputs))
    monkeypatch.setattr(threads, "available", lambda: 1)
    assert all(torch.equal(y, pyramid(x).pack()) for x, y in zip(inputs, found, strict=True))


@pytest.mark.usefixtures("two_threads")
def test_gradients_do_not_depend_on_which_thread_took_a_chunk():
    bank, x = tsb.OrthogonalBank("quincunx").double(), torch.randn(8, 300, 500, dtype=torch.float64)
    found = [torch.autograd.grad(bank(x).abs().sum(), bank.angles)[0] for _ in range(5)]
    assert all(torch.equal(gradient, found[0]) for gradient in found)
    with tsb.backend("torch"):
        assert torch.allclose(torch.autograd.grad(bank(x).abs().sum(), bank.angles)[0], found[0])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_workers_after_the_parent_used_threads():
    script = f"""{TRIP}
torch.set_num_threads(2)
assert error() < 1e-5
loader = torch.utils.data.DataLoader(
    range(4), num_workers=2, collate_fn=error, multiprocessing_context="fork", timeout=120
)
print(max(loader))
"""
    assert float(python(script)) < 1e-5


def test_without_numba_the_plain_path_warns_once():
    script = f"""import sys, warnings; sys.modules["numba"] = None{TRIP}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    assert error() < 1e-5 and error() < 1e-5
print([str(warning.message)[:22] for warning in caught])
"""
    assert python(script).strip() == "['Numba failed to import']"


def test_with_no_writable_cache_and_narrow_vectors():
    # Root can write anywhere, so refuse in Numba's own test for a writable folder.
    script = f"""
from numba.core import caching
def refuse(self):
    raise PermissionError("read-only")
caching._CacheLocator.ensure_cache_path = refuse{TRIP}
from torchsubband.engine.kernels import loops
print(error(), len(loops.transform.signatures), loops.transform.stats.cache_path)
"""
    error, compiled, cache = python(script, NUMBA_CPU_NAME="generic").split()
    assert float(error) < 1e-5 and (compiled, cache) == ("1", "None")


def test_the_kernel_tests_pass_with_bounds_checking():
    script = f"""
import pytest, torch, torchsubband as tsb
from torchsubband.engine.kernels import program
def short(*key, transform=program.transform):
    return transform(*key)._replace(scratch=64)
torch.set_num_threads(2)
with pytest.MonkeyPatch.context() as patch, pytest.raises(IndexError):
    patch.setattr(program, "transform", short)
    tsb.load("db2", 2)(torch.randn(4, 256, 256))
arguments = [{str(Path(__file__).with_name("test_kernels.py"))!r}, "-q", "-p", "no:cacheprovider"]
raise SystemExit(pytest.main([*arguments, "-k", "not torch-", "--tb=short"]))
"""
    assert " passed" in python(script, NUMBA_BOUNDSCHECK="1")


@pytest.mark.skipif(not os.environ.get("TORCHSUBBAND_HUGE"), reason="needs 18 GB of memory")
@pytest.mark.parametrize("shape", [(2**31 + 2**20,), (2**16 + 32, 2**15)], ids=str)
def test_past_two_to_the_31_elements(shape):
    bank, x = tsb.load("db2", len(shape)), torch.zeros(shape)
    x[-16:-8] = torch.randn_like(x[-16:-8])
    tail, y = x[-32:].clone(), bank(x)
    del x
    assert torch.allclose(y[:, -16:], bank(tail), atol=1e-6)
    assert torch.allclose(bank.inverse(y)[-32:], tail, atol=1e-5)
