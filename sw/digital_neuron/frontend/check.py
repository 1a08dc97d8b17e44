"""Hold a float graph to onnxruntime, so that a wrong import cannot pass silently.

The accelerator's part is compared at its heads. The tail is given the model's own heads, since a
step such as ArgMax would make much of the least difference before it.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import onnx

from digital_neuron.frontend.ends import ending_at
from digital_neuron.frontend.model_file import opset_of
from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.frontend.stepwise import FLOAT_TOLERANCE, rms
from digital_neuron.frontend.translate import Translation, translate
from digital_neuron.frontend.unrounding import unround
from digital_neuron.ir import evaluate
from digital_neuron.ir import graph as g
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.ir.onnx.session import CannotRun, Runner, pads_wrongly, run_node, session
from digital_neuron.ir.tensor import Array, Reals
from digital_neuron.messages.errors import CheckError, UserError

Outputs = dict[str, Array]
"""Values by name, samples first."""

_CHUNK_ELEMENTS = 1 << 22
_CHECKED_ELEMENTS = 1 << 28
"""Samples are checked until their tensors add up to this many elements."""
_FEW_SAMPLES = 4
_FUNCTION_ERROR = 2.0**-23
"""onnxruntime's Sigmoid, Tanh and Erf can be this far out, however small their value."""


def batches_of(translation: Translation, x: Reals) -> list[Array]:
    """The samples as the model takes them. The last batch is filled up with repeats."""
    size, dtype = translation.batch_size, translation.input_dtype
    parts = (x[start : start + size] for start in range(0, len(x), size))
    return [np.resize(part, translation.input_shape).astype(dtype) for part in parts]


def by_sample(translation: Translation, results: Sequence[Outputs], count: int) -> Outputs:
    """The results of batches as a row for each sample, with quantised values made real."""
    rows = {}
    for name in results[0]:
        parts = [result[name].reshape(translation.batch_size, -1) for result in results]
        rows[name] = np.concatenate(parts)[:count]
        if grid := translation.grids.get(name):
            rows[name] = (rows[name].astype(np.float64) - grid.zero) * grid.scale
    return rows


def evaluated(graph: Graph, x: Reals) -> Outputs:
    """The graph's outputs, a few samples at a time."""
    step = max(1, _CHUNK_ELEMENTS // max(int(np.prod(shape)) for shape in graph.shapes))
    with np.errstate(all="ignore"):
        parts = [
            evaluate.evaluate_outputs(graph, x[at : at + step]) for at in range(0, len(x), step)
        ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _node_by_node(model: onnx.ModelProto) -> Runner:
    """For a model that onnxruntime will not take whole, or would get wrong."""
    nodes = live_nodes(model.graph)
    stored = stored_tensors(model.graph)

    def run(feeds: Mapping[str, Array]) -> list[Array]:
        values = dict(feeds)
        for node in nodes:
            names = names_read(node)
            known = {name: to_array(stored[name]) for name in names if name in stored}
            known |= {name: values[name] for name in names if name in values}
            results = run_node(node, opset_of(model), known)
            values.update(zip(filter(None, node.output), results, strict=True))
        names = [output.name for output in model.graph.output]
        return [values[name] if name in values else to_array(stored[name]) for name in names]

    return run


def _expected(path: Path, model: onnx.ModelProto, translation: Translation, x: Reals) -> Outputs:
    """The model's own outputs, for all of `x` or for its first few samples."""
    names = [output.name for output in model.graph.output]

    def run(runner: Runner, x: Reals) -> Outputs:
        results = (runner({translation.input_name: batch}) for batch in batches_of(translation, x))
        return by_sample(translation, [dict(zip(names, y, strict=True)) for y in results], len(x))

    if not any(map(pads_wrongly, model.graph.node)):
        with suppress(CannotRun):
            return run(session(model), x)
    try:
        return run(_node_by_node(model), x[:_FEW_SAMPLES])
    except CannotRun as error:
        raise UserError(f"{path}: onnxruntime cannot run it: {error}") from error


def _heads(graph: Graph, x: Reals) -> Outputs:
    outputs = evaluated(replace(graph, tail=None), x)
    return {name: y.reshape(len(x), -1).astype(np.float64) for name, y in outputs.items()}


def _jittered(graph: Graph, epsilon: float) -> Graph:
    """The graph with a rounding error of about `epsilon` on its input and after every node."""
    generator = np.random.default_rng(0)

    def jitter(x: Reals, least: float = 0.0) -> Reals:
        size = (np.abs(x) + np.abs(x).mean()) * epsilon + least
        return x + size * generator.standard_normal(x.shape, np.float32)

    nodes: list[g.Node] = [g.Pointwise("", (0,), jitter)]
    for node in graph.nodes:
        nodes.append(replace(node, inputs=tuple(2 * tensor + 1 for tensor in node.inputs)))
        least = _FUNCTION_ERROR if isinstance(node, g.Pointwise) else 0.0
        nodes.append(g.Pointwise("", (len(nodes),), partial(jitter, least=least)))
    shapes = tuple(shape for shape in graph.shapes for _ in range(2))
    heads = tuple(replace(head, tensor=2 * head.tensor + 1) for head in graph.heads)
    return replace(graph, heads=heads, nodes=tuple(nodes), shapes=shapes)


def _rounding_noise(
    path: Path, model: onnx.ModelProto, translation: Translation, x: Reals, rounds: bool
) -> dict[str, float]:
    """How far the rounding of floats, and of QuantizeLinear if it `rounds`, moves each head."""
    exact, graph = _heads(translation.graph, x), translation.graph
    others = []
    if rounds:
        graph = translate(model, path, keep_rounding=True).graph
        others.append(_heads(graph, x))
    others.append(_heads(_jittered(graph, 2 * translation.epsilon), x))
    noise = {}
    for name, values in exact.items():
        moves = [rms(other[name] - values) for other in others if name in other]
        noise[name] = max([*moves, translation.epsilon * rms(values)])
        if rounds and (grid := translation.softmax_grids.get(name)):
            noise[name] += grid.scale / 4
    return noise


def _first_not_finite(graph: Graph, x: Reals) -> str:
    names = ["its input", *(f"node {node.name!r}" for node in graph.nodes)]
    pairs = zip(names, evaluate.tensors(graph, x), strict=True)
    return next((name for name, tensor in pairs if not np.isfinite(tensor).all()), "it")


def _refuse_not_finite(path: Path, graph: Graph, x: Reals, values: Array) -> None:
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise UserError(
            f"{path}: {_first_not_finite(graph, x[bad[:1]])} gives NaN or infinity on the "
            "calibration data: check the scale, mean and std"
        )


def _compare(path: Path, name: str, actual: Array, expected: Array, allowed: float) -> None:
    if not (difference := rms(actual - expected)) <= allowed:
        sample, place = np.unravel_index(np.abs(actual - expected).argmax(), actual.shape)
        raise CheckError(
            f"{path}: the imported graph differs from onnxruntime by {difference:.3g} RMS, where "
            f"rounding explains {allowed:.3g}. Value {place} of {name!r} in sample {sample} is "
            f"{actual[sample, place]:.6g} and should be {expected[sample, place]:.6g}. "
            "This is a fault in the importer: please report it"
        )


def _compare_sizes(path: Path, name: str, actual: Array, expected: Array) -> None:
    if actual.shape != expected.shape:
        raise CheckError(
            f"{path}: the imported graph gives {name!r} {actual.shape[1]} values, "
            f"and onnxruntime gives {expected.shape[1]}"
        )


def _check_heads(
    path: Path, model: onnx.ModelProto, translation: Translation, graph: Graph, x: Reals
) -> None:
    """They may differ by FLOAT_TOLERANCE, or by twice what the model's rounding accounts for."""
    body = ending_at(model, [head.name for head in graph.heads])
    unround(body, translation.rounded)
    expected = _expected(path, body, translation, x)
    x = x[: len(expected[graph.heads[0].name])]
    noise = None
    for name, actual in _heads(graph, x).items():
        for values in (actual, expected[name]):
            _refuse_not_finite(path, graph, x, values)
        _compare_sizes(path, name, actual, expected[name])
        if grid := translation.softmax_grids.get(name):
            actual = np.clip(actual, *grid.span)
        allowed = FLOAT_TOLERANCE * rms(expected[name])
        if not rms(actual - expected[name]) <= allowed:
            rounds = any(node.op_type == "QuantizeLinear" for node in body.graph.node)
            noise = noise or _rounding_noise(path, model, translation, x, rounds)
            _compare(path, name, actual, expected[name], allowed + 2 * noise[name])


def _check_tail(
    path: Path, model: onnx.ModelProto, translation: Translation, graph: Graph, x: Reals
) -> None:
    names = [output.name for output in model.graph.output]
    outputs = {head.name: np.empty(0) for head in graph.heads}
    if graph.tail is not None:
        expected = _expected(path, ending_at(model, [*outputs, *names]), translation, x)
        heads = {
            head.name: expected[head.name].reshape(len(x), *head.port.shape).astype(np.float32)
            for head in graph.heads
        }
        outputs = graph.tail.run(heads)
    if list(outputs) != list(dict.fromkeys(names)):
        raise CheckError(f"{path}: the imported graph gives {list(outputs)}, and not {names}")
    for name in names if graph.tail is not None else ():
        actual, wanted = outputs[name].reshape(len(x), -1), expected[name].astype(np.float64)
        _compare_sizes(path, name, actual, wanted)
        # A tail may mean its infinities, as where a score is masked.
        alike = (actual == wanted) | (np.isnan(actual) & np.isnan(wanted))
        share = max(FLOAT_TOLERANCE, 4 * translation.epsilon)
        allowed = share * rms(wanted[np.isfinite(wanted)])
        _compare(path, name, np.where(alike, 0, actual), np.where(alike, 0, wanted), allowed)


def check_graph(
    path: Path, model: onnx.ModelProto, translation: Translation, graph: Graph, x: Reals
) -> None:
    """Raise CheckError unless the graph computes what the ONNX model does on the samples `x`."""
    elements = sum(int(np.prod(shape)) for shape in graph.shapes)
    with np.errstate(all="ignore"):
        most = max(_FEW_SAMPLES, _CHECKED_ELEMENTS // elements)
        _check_heads(path, model, translation, graph, x[:most])
        _check_tail(path, model, translation, graph, x[:_FEW_SAMPLES])
