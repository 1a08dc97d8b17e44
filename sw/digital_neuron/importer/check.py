"""Hold a float graph to onnxruntime, so that a wrong import cannot pass silently."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import onnx

from digital_neuron import evaluate
from digital_neuron import graph as g
from digital_neuron.errors import CheckError, UserError
from digital_neuron.graph import Graph, Reals
from digital_neuron.importer.constants import stored_tensors, to_array
from digital_neuron.importer.model_file import opset_of, read_model
from digital_neuron.importer.operators.conversions import integer_range
from digital_neuron.importer.ordering import live_nodes, names_read
from digital_neuron.importer.runtime import CannotRun, Runner, pads_wrongly, run_node, session
from digital_neuron.importer.translate import Translation, translate
from digital_neuron.importer.view import Array

TOLERANCE = 1e-4
"""The RMS difference that always passes, as a share of the output's RMS."""
_CHUNK_ELEMENTS = 1 << 22
_SLOW_SAMPLES = 4
_FUNCTION_ERROR = 2.0**-23
"""onnxruntime's Sigmoid, Tanh and Erf can be this far out, however small their value."""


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
        return [values[model.graph.output[0].name]]

    return run


def _run(runner: Runner, translation: Translation, x: Reals) -> Array:
    """Real outputs, one row a sample. The last batch is filled up with repeats."""
    size, rows = translation.batch_size, []
    for start in range(0, len(x), size):
        batch = np.resize(x[start : start + size], translation.input_shape)
        [y] = runner({translation.input_name: batch.astype(translation.input_dtype)})
        rows.append(y.astype(np.float64).reshape(size, -1))
    outputs = np.concatenate(rows)[: len(x)]
    grid = translation.output_grid
    return (outputs - grid.zero) * grid.scale if grid else outputs


def _expected(path: Path, model: onnx.ModelProto, translation: Translation, x: Reals) -> Array:
    """The model's own outputs, for all of `x` or for its first few samples."""
    if not any(map(pads_wrongly, model.graph.node)):
        with suppress(CannotRun):
            return _run(session(model), translation, x)
    try:
        return _run(_node_by_node(model), translation, x[:_SLOW_SAMPLES])
    except CannotRun as error:
        raise UserError(f"{path}: onnxruntime cannot run it: {error}") from error


def _evaluate(graph: Graph, x: Reals) -> Array:
    step = max(1, _CHUNK_ELEMENTS // max(int(np.prod(shape)) for shape in graph.shapes))
    parts = [evaluate.evaluate(graph, x[start : start + step]) for start in range(0, len(x), step)]
    return np.concatenate(parts).reshape(len(x), -1).astype(np.float64)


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


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _rounding_noise(
    path: Path, model: onnx.ModelProto, translation: Translation, x: Reals
) -> float:
    """How far the model's own rounding, of floats and in QuantizeLinear, moves its output."""
    exact = _evaluate(translation.graph, x)
    rounding = translate(model, path, keep_rounding=True).graph
    noise = _rms(_evaluate(_jittered(rounding, 2 * translation.epsilon), x) - exact)
    noise = max(noise, _rms(_evaluate(rounding, x) - exact), translation.epsilon * _rms(exact))
    return noise + (translation.softmax_grid.scale / 4 if translation.softmax_grid else 0.0)


def _first_not_finite(graph: Graph, x: Reals) -> str:
    names = ["its input", *(f"node {node.name!r}" for node in graph.nodes)]
    pairs = zip(names, evaluate.tensors(graph, x), strict=True)
    return next((name for name, tensor in pairs if not np.isfinite(tensor).all()), "it")


def check_against_onnxruntime(path: Path | str, graph: Graph, x: Reals) -> None:
    """Raise CheckError unless the graph computes what the ONNX file does on the samples `x`.

    They may differ by TOLERANCE, or by twice what the model's own rounding accounts for.
    """
    path = Path(path)
    model = read_model(path)
    translation = translate(model, path)
    if limits := integer_range(translation.input_dtype):
        x = np.clip(np.rint(x), *limits)
    with np.errstate(all="ignore"):
        x = np.asarray(x).astype(translation.input_dtype).astype(np.float32)
        expected = _expected(path, model, translation, x)
        x = x[: len(expected)]
        actual = _evaluate(graph, x)
        for outputs in (actual, expected):
            if len(bad := np.flatnonzero(~np.isfinite(outputs).all(axis=1))):
                raise UserError(
                    f"{path}: {_first_not_finite(graph, x[bad[:1]])} gives NaN or infinity on the "
                    "calibration data: check the scale, mean and std"
                )
        if actual.shape != expected.shape:
            raise CheckError(
                f"{path}: the imported graph has {actual.shape[1]} outputs, "
                f"and onnxruntime gives {expected.shape[1]}"
            )
        if grid := translation.softmax_grid:
            actual = np.clip(actual, *grid.span)
        difference, allowed = _rms(actual - expected), TOLERANCE * _rms(expected)
        if not difference <= allowed:
            allowed += 2 * _rounding_noise(path, model, translation, x)
    if not difference <= allowed:
        sample, output = np.unravel_index(np.abs(actual - expected).argmax(), actual.shape)
        raise CheckError(
            f"{path}: the imported graph differs from onnxruntime by {difference:.3g} RMS, where "
            f"rounding explains {allowed:.3g}. Output {output} of sample {sample} is "
            f"{actual[sample, output]:.6g} and should be {expected[sample, output]:.6g}. "
            "This is a fault in the importer: please report it"
        )
