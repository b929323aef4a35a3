"""The kernels in threads, forks and awkward installations."""

import ctypes
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
import torch

import torchsubband as tsb
from torchsubband.engine.backends.cpu import native, threads

TRIP = """
import torch, torchsubband as tsb
pyramid, x = tsb.Pyramid("db2", 2, ndim=2), torch.randn(4, 256, 256)
def error(_=None):
    return float((pyramid.inverse(pyramid(x)) - x).abs().max())
"""


def double(pointer):
    pointer[0] *= 2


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


def test_without_numba_the_portable_back_end_warns_once():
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
from torchsubband.engine.backends.cpu import launch
print(error(), type(launch._kernel(4)[1]._cache).__name__)
"""
    error, cache = python(script, NUMBA_CPU_NAME="generic").split()
    assert float(error) < 1e-5 and cache == "NullCache"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_cache_file_is_compiled_again(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.core.config, "CACHE_DIR", str(tmp_path))
    native.kernel(double, "float64")
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    kernel, value = native.kernel(double, "float64"), ctypes.c_double(3)
    kernel.ctypes(ctypes.byref(value))
    assert value.value == 6 and native.kernel(double, "float64").cache_hits == 1


def test_without_the_compiler_or_the_main_thread():
    script = f"""import warnings; warnings.simplefilter("error"){TRIP}
print(error())
"""
    assert float(python(script, NUMBA_DISABLE_JIT="1")) < 1e-5
    script = f"""{TRIP}
import threading
from torchsubband.engine.backends.cpu import threads
threads._openmp, threads.available = lambda: None, lambda: 2
error()
threading.Thread(target=lambda: threading.main_thread().join() or print(error())).start()
"""
    assert float(python(script)) < 1e-5


def test_the_input_is_left_resizable():
    x = torch.randn(2, 256, 256, requires_grad=True)
    tsb.Pyramid(tsb.OrthogonalBank(2), 2, ndim=2)(x).pack().square().sum().backward()
    assert x.untyped_storage().resizable() and x.grad.untyped_storage().resizable()


def test_a_gradient_that_is_a_lazy_zero():
    x = torch.randn(2, 256, 256, requires_grad=True)
    tsb.Pyramid("db2", 2, ndim=2)(x).low.sgn().sum().backward()
    assert not x.grad.any()


@pytest.mark.skipif(not os.environ.get("TORCHSUBBAND_HUGE"), reason="needs 18 GB of memory")
@pytest.mark.parametrize("shape", [(2**31 + 2**20,), (2**16 + 32, 2**15)], ids=str)
def test_past_two_to_the_31_elements(shape):
    bank, x = tsb.load("db2", len(shape)), torch.zeros(shape)
    x[-16:-8] = torch.randn_like(x[-16:-8])
    tail, y = x[-32:].clone(), bank(x)
    del x
    assert torch.allclose(y[:, -16:], bank(tail), atol=1e-6)
    assert torch.allclose(bank.inverse(y)[-32:], tail, atol=1e-5)
