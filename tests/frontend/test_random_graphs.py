"""onnxruntime = float graph ~ integer model = instruction model = RTL, on random ONNX graphs.

Every seed is held to onnxruntime. The first few, and each that is the first to use some operator or
attribute, go on to the RTL. DN_GRAPH_SEEDS=1000:2000 runs other seeds, all as far as the RTL.
"""

import os
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import onnx
import pytest

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.frontend.operators import OPERATORS
from digital_neuron.frontend.ordering import live_nodes
from digital_neuron.ir import ops
from digital_neuron.ir.host import Host
from digital_neuron.ir.operation import MapOperation
from digital_neuron.pipeline import quantise, read_model
from digital_neuron.schedule import Hardware, schedule
from digital_neuron.sim import run_rtl
from digital_neuron.sim.modelled import run_modelled
from dn_models import inference
from frontend.random_graphs import (
    random_attention_model,
    random_edge_model,
    random_model,
    random_sequence_model,
)
from frontend.random_layers import STEPS

FAMILIES = {
    "classifier": random_model,
    "edge": random_edge_model,
    "sequence": random_sequence_model,
    "attention": random_attention_model,
}
USUAL = [("classifier", seed) for seed in range(300)] + [("edge", seed) for seed in range(186)]
USUAL += [("sequence", seed) for seed in range(108)]
USUAL += [("attention", seed) for seed in range(140)]
RTL_SEEDS = {"classifier": range(48), "edge": range(26), "sequence": range(13, 22)}
RTL_SEEDS["attention"] = range(14)
_CHOSEN = os.environ.get("DN_GRAPH_SEEDS")
GRAPHS = list(product(FAMILIES, range(*map(int, _CHOSEN.split(":"))))) if _CHOSEN else USUAL
HARDWARE = (Hardware(8), Hardware(5), Hardware.small(8))
TOO_NEW = {("SpaceToDepth", word) for word in ("mode", "DCR", "CRD")}
TOO_NEW |= {("Attention", f"{side}_window_size") for side in ("left", "right")}
"""onnxruntime has no opset with these. The backend tests have them."""

ERROR_LIMIT = {8: 0.10, 5: 0.16}
"""RMS error over the output's standard deviation. A wrong layer gives about 1."""
STEP_ERROR_LIMIT = 0.4
"""The same, for a graph in which a function jumps."""


@cache
def model_for(family, seed):
    return FAMILIES[family](seed)


def state_of(model):
    return {entry.key: entry.value for entry in model.metadata_props}


def features(model):
    """The (operator, None), (operator, attribute) and (operator, text) used on computed values."""
    computed, used = {"x"}, set()
    for node in live_nodes(model.graph):
        if computed.intersection(node.input):
            computed.update(() if node.op_type in ("Shape", "Size") else node.output)
            words = [word for a in node.attribute for word in (a.name, a.s.decode())]
            used |= {(node.op_type, word) for word in (None, *words)}
    return used


@cache
def first_users():
    """The first graph to use each feature."""
    return {f: graph for graph in reversed(USUAL) for f in features(model_for(*graph)[0])}


@contextmanager
def replay(seed):
    try:
        yield
    except Exception as error:
        error.add_note(f"Replay: DN_GRAPH_SEEDS={seed}:{seed + 1} pytest {__file__}")
        raise


@pytest.mark.parametrize(("family", "seed"), GRAPHS)
def test_a_random_graph(family, seed, tmp_path):
    model, samples = model_for(family, seed)
    onnx.save(model, path := tmp_path / "model.onnx")
    hardware = HARDWARE[seed % len(HARDWARE)]
    with replay(seed):
        imported = read_model(path, state=state_of(model))
        imported.check(samples[: 12 if family == "sequence" else 4])
        if not (_CHOSEN or seed in RTL_SEEDS[family] or (family, seed) in first_users().values()):
            return

        # A softmax or a tail would hide an error in all but the largest outputs.
        heads = [replace(head, softmax=None) for head in imported.graph.host.heads]
        graph = replace(imported.graph, host=Host.between(imported.graph.host.inputs, heads))
        plain = [Preprocessing()] * len(graph.host.inputs)
        compiled = quantise(graph, samples, hardware.weight_bits, plain)
        x = compiled.send(samples)
        integers = inference.run_outputs(compiled.network, *x)
        outputs = compiled.dequantise_outputs(integers)
        jumps = any(node.op_type in STEPS for node in model.graph.node)
        limit = STEP_ERROR_LIMIT if jumps else ERROR_LIMIT[hardware.weight_bits]
        for name, real in graph.run(samples).items():
            error = np.sqrt(np.mean(np.square(outputs[name] - real)))
            assert error <= limit * real.std() + 1e-4 * np.abs(real).max(), name

        program = schedule(compiled.network, hardware)
        x = [each[:2] for each in x]
        modelled, on_rtl = run_modelled(program, x), run_rtl(program, x, jobs=1, seed=seed)
        for outputs in (modelled, on_rtl.all_outputs):
            for actual, expected in zip(outputs, integers, strict=True):
                np.testing.assert_array_equal(actual, expected[:2])


def test_the_graphs_use_every_operator_and_attribute_on_computed_values():
    wanted = {(name, None) for name in OPERATORS}
    for name, operator in OPERATORS.items():
        wanted |= {(name, a) for a in [*operator.attributes.split(), *operator.only]}
        words = [word for choices in operator.only.values() for word in choices]
        wanted |= {(name, word) for word in words if word and isinstance(word, str)}
    assert wanted - set(first_users()) == TOO_NEW


def test_the_graphs_that_reach_the_rtl_have_every_layer_several_heads_and_tails(tmp_path):
    graphs = []
    for family in ("edge", "sequence", "attention"):
        for model, _ in (model_for(family, seed) for seed in RTL_SEEDS[family]):
            onnx.save(model, path := tmp_path / "model.onnx")
            graphs.append(read_model(path, state=state_of(model)).graph)
    beginnings = {(len(g.host.inputs) > 1, bool(g.accelerator.state)) for g in graphs}
    assert len(beginnings) == 4
    classes = (kind for kind in vars(ops).values() if isinstance(kind, type))
    made_by_passes = {ops.Round, ops.Slopes}
    kinds = {kind for kind in classes if issubclass(kind, MapOperation)} - made_by_passes
    assert {type(node) for graph in graphs for node in graph.accelerator.operations} == kinds
    endings = {(len(graph.host.heads) > 1, graph.host.tail is not None) for graph in graphs}
    assert len(endings) == 4
