"""The list of passes: each gives a legal graph that computes the same, and can be printed."""

import re

import numpy as np
import onnx
import pytest

from digital_neuron import UserError, compile_network, examples
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.ops import Clip, Concat
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Tensor
from digital_neuron.pipeline import PASSES, quantise, read_model
from dn_tools.checkout import ROOT
from frontend.random_graphs import random_edge_model, random_model


@pytest.mark.parametrize("family", [random_model, random_edge_model])
@pytest.mark.parametrize("seed", range(8))
def test_each_pass_leaves_a_legal_graph_that_computes_the_same(tmp_path, family, seed):
    (model, x), results = family(seed), {}
    onnx.save(model, path := tmp_path / "model.onnx")
    graph = read_model(path, show=results.__setitem__).graph
    quantise(graph, x, 8, Preprocessing(), show=results.__setitem__)
    assert tuple(results) == PASSES
    assert all(map(str, results.values()))

    def heads(graph):
        return graph.accelerator.run(graph.host.send(np.float32(x)))

    expected = heads(results["partition"])
    for name, result in results.items():
        if isinstance(result, PartitionedGraph):
            for part in (result.host.before, result.accelerator, result.host.after):
                part.check()
            # An idle clip and a curve may each cost as much as one rounding.
            share = 1e-3 if PASSES.index(name) < PASSES.index("clips") else 0.03
            for ours, theirs in zip(heads(result), expected, strict=True):
                assert np.std(ours - theirs) <= share * np.abs(theirs).max(), name


def test_the_check_of_a_graph_can_fail():
    x = Tensor("x", (1, 1, 2))
    second = Clip("b", (first := Clip("a", (x,), 0, 1)).outputs, 0, 1)
    wrong = Concat("c", (x, x), outputs=(Tensor("c", (1, 1, 3)),))
    for operations, cause in (([second, first], "order"), ([wrong], "shape"), ([], "outputs")):
        with pytest.raises(ValueError, match=cause):
            Graph((x,), tuple(operations), second.outputs).check()


def test_a_pass_is_printed_on_request(capsys):
    compile_network(examples.LENET, examples.DIGITS, scale=1 / 255, limit=20, print_after="fuse")
    heading, *lines = capsys.readouterr().out.splitlines()
    assert heading == "After fuse:"
    assert sum("Conv(" in line and "then Clip 0 to inf" in line for line in lines) == 4
    with pytest.raises(UserError, match="'translate' or 'partition'"):
        compile_network(examples.LENET, examples.DIGITS, print_after="fusion")


def test_the_manual_lists_the_passes():
    table = (ROOT / "docs/design/compiler.md").read_text().split("## The pa")[1]
    assert tuple(re.findall(r"^\| `(\w+)` \|", table, re.M)) == PASSES
