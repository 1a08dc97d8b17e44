"""onnxruntime = float graph ~ integer model = RTL, on random ONNX graphs.

Every seed is held to onnxruntime. The first few, and each that is the first to use some operator or
attribute, go on to the RTL. DN_GRAPH_SEEDS=1000:2000 runs other seeds, all as far as the RTL.
"""

import os
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import onnx
import pytest

from digital_neuron.evaluate import evaluate
from digital_neuron.importer import check_against_onnxruntime, import_onnx
from digital_neuron.importer.operators import OPERATORS
from digital_neuron.importer.ordering import live_nodes
from digital_neuron.preprocessing import Preprocessing
from digital_neuron.quantise import quantise
from digital_neuron.schedule import Hardware, schedule
from digital_neuron.sim import run_rtl
from dn_models import inference
from importer.random_graphs import random_model
from importer.random_layers import STEPS

USUAL_SEEDS = range(300)
RTL_SEEDS = range(48)
_CHOSEN = os.environ.get("DN_GRAPH_SEEDS")
SEEDS = range(*map(int, _CHOSEN.split(":"))) if _CHOSEN else USUAL_SEEDS
HARDWARE = (Hardware(8), Hardware(5), Hardware.small(8))

ERROR_LIMIT = {8: 0.10, 5: 0.16}
"""RMS error over the output's standard deviation. A wrong layer gives about 1."""
STEP_ERROR_LIMIT = 0.4
"""The same, for a graph in which a function jumps."""

model_for = cache(random_model)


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
    """The first seed to use each feature."""
    return {f: seed for seed in reversed(USUAL_SEEDS) for f in features(model_for(seed)[0])}


@contextmanager
def replay(seed):
    try:
        yield
    except Exception as error:
        error.add_note(f"Replay: DN_GRAPH_SEEDS={seed}:{seed + 1} pytest {__file__}")
        raise


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_graph(seed, tmp_path):
    model, samples = model_for(seed)
    onnx.save(model, path := tmp_path / "model.onnx")
    hardware = HARDWARE[seed % len(HARDWARE)]
    with replay(seed):
        graph = import_onnx(path)
        check_against_onnxruntime(path, graph, samples[:4])
        if not (_CHOSEN or seed in RTL_SEEDS or seed in first_users().values()):
            return

        # The host's softmax would hide an error in all but the largest outputs.
        graph = replace(graph, heads=(replace(graph.heads[0], softmax=None),))
        compiled = quantise(graph, samples, hardware.weight_bits, Preprocessing())
        x = compiled.quantise_input(samples)
        integers, real = inference.run(compiled.network, x), evaluate(graph, samples)
        error = np.sqrt(np.mean(np.square(compiled.dequantise_output(integers) - real)))
        jumps = any(node.op_type in STEPS for node in model.graph.node)
        limit = STEP_ERROR_LIMIT if jumps else ERROR_LIMIT[hardware.weight_bits]
        assert error <= limit * real.std() + 1e-4 * np.abs(real).max()

        run = run_rtl(schedule(compiled.network, hardware), x[:2], jobs=1, seed=seed)
        np.testing.assert_array_equal(run.outputs, integers[:2])


def test_the_graphs_use_every_operator_and_attribute_on_computed_values():
    wanted = {(name, None) for name in OPERATORS}
    for name, operator in OPERATORS.items():
        wanted |= {(name, a) for a in [*operator.attributes.split(), *operator.only]}
        wanted |= {(name, mode) for mode in operator.only.get("auto_pad", ()) if mode}
    assert not wanted - set(first_users())
