"""The dual tree, the two pyramids and scattering under PyTorch's tools."""

import copy
import os

import pytest
import torch
from citizens import Citizen, assert_same, bend, gradients, run_layer
from oracles import randomize
from torch.utils import _pytree as pytree

import torchsubband as tsb


def run_transform(transform, x):
    c = transform(x)
    bands = [torch.view_as_real(y) if y.is_complex() else y for y in pytree.tree_leaves(c)]
    c.low = bend(c.low)
    return *bands, transform.inverse(c)


def haar_like():
    return tsb.OrthogonalBank(2, 1)


SUBJECTS = {
    "dual-tree": lambda: tsb.DualTree(haar_like(), 2, ndim=1, first="bior2.2"),
    "laplacian": lambda: tsb.LaplacianPyramid(haar_like(), 1),
    "steerable": lambda: tsb.SteerablePyramid(1, 3, complex=True, trainable=True),
    "scattering": lambda: tsb.nn.Scattering(1, bank=haar_like(), first=tsb.LiftingBank(2, 2, 2)),
}
# Tracing takes seconds a subject.
TRACE_ALL = os.environ.get("TORCHSUBBAND_TRACE_ALL")
TRACED = list(SUBJECTS) if TRACE_ALL else ["steerable", "scattering"]
every_subject = pytest.mark.parametrize("name", SUBJECTS)


def build(name):
    run = run_layer if name == "scattering" else run_transform
    return Citizen(randomize(SUBJECTS[name](), 0.1), (4, 5), run)


@pytest.mark.parametrize("name", TRACED)
def test_compiles_to_one_graph_and_exports(name):
    citizen = build(name)
    x = citizen.input()
    torch.compiler.reset()
    graph = torch.compile(citizen, fullgraph=True, backend="eager")
    assert_same(gradients(citizen, x, graph), gradients(citizen, x))
    program = torch.export.export(citizen, (x,), dynamic_shapes=({0: torch.export.Dim("batch")},))
    x = citizen.input(5)
    assert_same(program.module()(x), citizen(x))


def run_adjoint(transform, x):
    return (transform.adjoint(transform(x).map(bend)),)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize("name", [*SUBJECTS, "adjoint"])
def test_a_trace_serves_any_size(name):
    biorthogonal = Citizen(tsb.LaplacianPyramid("bior2.2", 2, ndim=2), (4, 5), run_adjoint)
    citizen = biorthogonal if name == "adjoint" else build(name)
    graph = torch.jit.trace(citizen, citizen.input(), check_trace=False)
    with torch.jit.optimized_execution(False):
        for more in (-3, 1, 6):
            x = citizen.input(2, more=more)
            assert_same(graph(x), citizen(x))


@pytest.mark.parametrize("name", TRACED if TRACE_ALL else ["laplacian"])
def test_an_export_serves_a_range_of_sizes(name):
    citizen, size = build(name), torch.export.Dim("size", min=16, max=999)
    sample = (torch.randn(2, 1, 20, 24),)
    program = torch.export.export(citizen, sample, dynamic_shapes=({3: size},)).module()
    for width in (17, 38):
        x = torch.randn(2, 1, 20, width)
        assert_same(program(x), citizen(x))


@every_subject
def test_derivatives_and_vmap(name):
    citizen = build(name).double()
    x = citizen.input(2, torch.float64).requires_grad_()
    inputs = (x, *[p for p in citizen.parameters() if p.numel()])
    assert torch.autograd.gradcheck(lambda x, *_: citizen(x), inputs, fast_mode=True)
    assert_same(torch.vmap(citizen)(x), citizen(x))


@every_subject
def test_autocast_an_empty_batch_and_the_meta_device(name):
    citizen = build(name)
    x = citizen.input()
    expected = citizen(x)
    assert_same(torch.autocast("cpu", torch.bfloat16)(citizen)(x), expected, 1e-6)
    assert [y.shape for y in citizen(x[:0])] == [y[:0].shape for y in expected]
    on_meta = copy.deepcopy(citizen).to("meta")(x.to("meta"))
    assert [y.shape for y in on_meta] == [y.shape for y in expected]
    with torch.device("meta"):
        deferred = SUBJECTS[name]()
    assert_same(deferred.to_empty(device="cpu")(x), SUBJECTS[name]()(x))


def test_training_after_a_first_call_in_inference_mode():
    pyramid, x = tsb.SteerablePyramid(2), torch.randn(11, 5, requires_grad=True)
    with torch.inference_mode():
        pyramid(x)
    assert_same(torch.autograd.grad(pyramid(x).pack().square().sum(), x)[0], 2 * x)
