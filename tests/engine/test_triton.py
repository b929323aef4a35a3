"""The Triton back end, as far as it can be tested without a GPU."""

import importlib.metadata
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchsubband as tsb
from benchmarks import triton_builds
from benchmarks.cases import CASES
from torchsubband.engine.backends import choice
from torchsubband.engine.backends.triton import borders, runtime, tiles
from torchsubband.engine.backends.triton.access import Problem
from torchsubband.engine.geometry.borders import RULES
from torchsubband.engine.splits import levels
from torchsubband.engine.splits.base import Call


def has_triton():
    """The tests reach into the interpreter and the compiler, which change between releases."""
    if importlib.util.find_spec("triton") is None:
        return False
    return tuple(map(int, importlib.metadata.version("triton").split(".")[:2])) >= (3, 8)


needs_triton = pytest.mark.skipif(not has_triton(), reason="needs Triton 3.8")


@needs_triton
def test_in_the_interpreter():
    tests = Path(__file__).with_name("triton_interpreted.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", "--show-capture=no", tests],
        env=os.environ | {"TRITON_INTERPRET": "1"},
        cwd=tests.parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


@needs_triton
@pytest.mark.parametrize("target", triton_builds.TARGETS)
def test_the_kernels_compile_and_spill_nothing(target):
    """`python -m benchmarks.triton_builds` does this for every case, in some minutes."""
    case = CASES["images"]
    kernels = triton_builds.kernels_of(case.pyramid(trainable=True), triton_builds.signal(case))
    # The first of each kind, but the last synthesis, which has a rim.
    chosen = {kernel.program.kernel.name: kernel for kernel in kernels[::-1]}
    chosen["synthesis"] = [k for k in kernels if k.program.kernel.name == "synthesis"][-1]
    assert len(chosen) == 3
    for kernel in chosen.values():
        registers, spilled = triton_builds.build(kernel, target)
        assert registers > 0 and spilled == 0
        assert "atomic" not in kernel.program.function(kernel.arguments).src


@needs_triton
def test_wide_indices_and_half_precision_compile():
    x = torch.empty(2**32, dtype=torch.bfloat16, device="meta")
    kernels = triton_builds.kernels_of(tsb.Pyramid("haar", 1, ndim=1, mode="antireflect"), x)
    for kernel in (kernels[0], kernels[-1]):
        assert kernel.program.wide and kernel.arguments["x"].dtype == torch.bfloat16
        assert triton_builds.build(kernel, "sm_80").spilled == 0


@needs_triton
@pytest.mark.parametrize("name", ["images", "volume", "channels-last", "quincunx"])
def test_a_level_is_one_launch_on_the_callers_own_memory(name):
    case = CASES[name]
    pyramid, x = case.pyramid().to("meta"), triton_builds.signal(case, torch.float16)
    with triton_builds.recording() as launches:
        assert pyramid.inverse(pyramid(x)).stride() == x.stride()
    assert len(launches) == 2 * case.levels and launches[0].arguments["x"]._base is x


@needs_triton
@pytest.mark.parametrize("target", ["sm_80", "gfx942"])
def test_triton_takes_all_sizes_and_alignments_for_one_kernel(target):
    """Its launcher looks a kernel up by what the binder makes of the arguments."""
    from triton.backends.compiler import GPUTarget
    from triton.compiler import make_backend
    from triton.runtime.jit import create_function_from_signature

    backend, keys = make_backend(GPUTarget(*triton_builds.TARGETS[target])), set()
    for x in (torch.empty(1, 1), torch.empty(16, 32), torch.empty(3, 50)[:, 1::2]):
        with triton_builds.recording() as launches:
            tsb.load("db2")(x)
        [(program, arguments)] = launches
        function = program.function(arguments)
        bind = create_function_from_signature(function.signature, function.params, backend)
        keys.add((function, tuple(bind(*arguments.values(), LANES=128)[1])))
    assert len(keys) == 1


@needs_triton
def test_cpu_tensors_are_left_to_the_other_back_ends():
    with tsb.backend("triton"):
        assert choice.choose(torch.empty(2**16)) == "numba"


def test_without_triton_asking_for_it_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton.language", None)
    monkeypatch.setattr(runtime, "problem", runtime.problem.__wrapped__)
    monkeypatch.setattr(choice, "_checked", choice._checked.__wrapped__)
    with pytest.raises(RuntimeError, match="pip install triton"), tsb.backend("triton"):
        pass
    monkeypatch.setenv("TORCHSUBBAND_BACKEND", "triton")
    with pytest.raises(RuntimeError, match='TORCHSUBBAND_BACKEND is "triton", but'):
        tsb.load("haar")(torch.ones(4))


def test_every_border_rule_has_its_arithmetic():
    assert borders.RULES.keys() == RULES.keys()


@pytest.mark.parametrize(("name", "ndim"), [("db2", 2), ("db4", 2), ("db20", 2), ("db2", 3)])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_separable_bank_costs_about_the_sum_of_its_lengths(name, ndim, transposed):
    split = tsb.load(name, ndim)._split(Call("zero", torch.float32, torch.device("cpu"), "triton"))
    taps, plans = split.operands(*levels.chain([split], (64,) * ndim))
    problem = Problem(plans, tuple(tuple(own.shape) for own in taps), False, False)
    nest = tiles.nest(problem.factors, transposed, 1)
    results = torch.tensor([tile.width for tile in nest]).prod().item()
    assert tiles.products(nest) / results <= 3 * sum(own.shape[1] for own in taps)
