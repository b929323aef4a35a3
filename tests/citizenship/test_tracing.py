"""Compiled and exported graphs equal eager calls."""

import io

import pytest
import torch
from citizens import COMPILED, EXPORTED, assert_same, build, gradients, learned

import torchsubband as tsb

BATCH = ({0: torch.export.Dim("batch")},)


@pytest.fixture(autouse=True)
def _forget_graphs():
    yield
    torch.compiler.reset()


def compiled(function, backend="eager", **options):
    return torch.compile(function, fullgraph=True, backend=backend, **options)


@pytest.mark.parametrize("name", COMPILED)
def test_one_graph_serves_every_batch_size_and_new_parameters(name):
    citizen = build(name)
    graph, x = compiled(citizen, dynamic=True), citizen.input(11)
    assert_same(graph(x), citizen(x))
    for parameter in citizen.parameters():
        parameter.data *= 0.9
    with torch.compiler.set_stance("fail_on_recompile"):
        x = citizen.input(13)
        assert_same(graph(x), citizen(x))


@pytest.mark.parametrize("name", EXPORTED)
def test_export_and_onnx_with_a_dynamic_batch(name):
    citizen = build(name).eval()
    program = torch.export.export(citizen, (citizen.input(),), dynamic_shapes=BATCH)
    graphs = [program.module(), torch.onnx.export(program, verbose=False)]
    for x in (citizen.input(1), citizen.input(5)):
        assert_same([graph(x) for graph in graphs], [citizen(x)] * len(graphs))


def test_subbands_cross_the_edges_of_graphs_at_several_sizes():
    pyramid = tsb.Pyramid("bior2.2", mode="mirror", ndim=1)
    forward, inverse = compiled(pyramid), compiled(lambda c: (pyramid.inverse(c), c.pack()))
    for size in (5, 7):
        x = torch.randn(3, size)
        assert_same(inverse(forward(x)), (x, pyramid(x).pack()))


def test_a_saved_program_returns_subbands():
    pyramid, x, file = tsb.Pyramid("haar", ndim=1), torch.randn(3, 7), io.BytesIO()
    torch.export.save(torch.export.export(pyramid, (x,), dynamic_shapes=BATCH, strict=True), file)
    assert_same(pyramid.inverse(torch.export.load(io.BytesIO(file.getvalue())).module()(x)), x)


def test_filters_and_lattices_can_be_arguments_of_a_graph():
    arguments = torch.randn(3, 4, 4), learned("quincunx").analysis_filters(), [[1, 1], [1, -1]]
    graph = compiled(tsb.functional.analyze, dynamic=True)
    assert_same(graph(*arguments), tsb.functional.analyze(*arguments))


def test_inductor_gives_the_same_gradients():
    citizen = build("down-up")
    x = citizen.input()
    assert_same(gradients(citizen, x, compiled(citizen, "inductor")), gradients(citizen, x))
