"""Hold a float graph to onnxruntime, so that a wrong import cannot pass silently.

The accelerator's part is compared at its heads. The tail is given the model's own heads, since a
step such as ArgMax would make much of the least difference before it.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import onnx

from digital_neuron.frontend.ends import ending_at
from digital_neuron.frontend.model_file import opset_of
from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.frontend.signature import Outputs, Signature
from digital_neuron.frontend.stepwise import FLOAT_TOLERANCE, rms
from digital_neuron.frontend.unrounding import unround
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.ir.onnx.session import CannotRun, Runner, pads_wrongly, run_node, session
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.ops import Pointwise
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array, Reals, Tensor
from digital_neuron.messages.errors import CheckError, UserError

_CHECKED_ELEMENTS = 1 << 28
"""Samples are checked until their tensors add up to this many elements."""
_FEW_SAMPLES = 4
_FUNCTION_ERROR = 2.0**-23
"""onnxruntime's Sigmoid, Tanh and Erf can be this far out, however small their value."""


@dataclass(frozen=True)
class Source:
    """What a graph is held to. `translated` imports the model afresh, rounding or not."""

    path: Path
    model: onnx.ModelProto
    signature: Signature
    translated: Callable[[bool], PartitionedGraph]

    def graphs(self, rounds: bool) -> tuple[PartitionedGraph, PartitionedGraph | None]:
        return self.translated(False), self.translated(True) if rounds else None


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


def _expected(path: Path, model: onnx.ModelProto, signature: Signature, x: Reals) -> Outputs:
    """The model's own outputs, for all of `x` or for its first few samples."""
    names = [output.name for output in model.graph.output]

    def run(runner: Runner, x: Reals) -> Outputs:
        results = (runner({signature.input_name: batch}) for batch in signature.batches_of(x))
        return signature.by_sample([dict(zip(names, y, strict=True)) for y in results], len(x))

    if not any(map(pads_wrongly, model.graph.node)):
        with suppress(CannotRun):
            return run(session(model), x)
    try:
        return run(_node_by_node(model), x[:_FEW_SAMPLES])
    except CannotRun as error:
        raise UserError(f"{path}: onnxruntime cannot run it: {error}") from error


def _heads(graph: PartitionedGraph, x: Reals) -> Outputs:
    outputs = replace(graph, host=Host.between(graph.host.inputs, graph.host.heads)).run(x)
    return {name: y.reshape(len(x), -1).astype(np.float64) for name, y in outputs.items()}


def _jittered(graph: Graph[MapOperation], epsilon: float) -> Graph[MapOperation]:
    """The graph with a rounding error of about `epsilon` on every tensor."""
    generator = np.random.default_rng(0)

    def jitter(x: Reals, least: float) -> Reals:
        size = (np.abs(x) + np.abs(x).mean()) * epsilon + least
        return x + size * generator.standard_normal(x.shape, np.float32)

    noisy: dict[Tensor, Tensor] = {}
    operations: list[MapOperation] = []
    for tensor in graph.numbers:
        if maker := graph.makers.get(tensor):
            operations.append(replace(maker, inputs=tuple(noisy[each] for each in maker.inputs)))
        least = _FUNCTION_ERROR if isinstance(maker, Pointwise) else 0.0
        operations.append(Pointwise("", (tensor,), partial(jitter, least=least)))
        noisy[tensor] = operations[-1].output
    return Graph(graph.inputs, tuple(operations), tuple(noisy[each] for each in graph.outputs))


def _rounding_noise(
    signature: Signature, graph: PartitionedGraph, rounded: PartitionedGraph | None, x: Reals
) -> dict[str, float]:
    """How far the rounding of floats, and that which `rounded` has, moves each head."""
    jittered = (rounded or graph).after(partial(_jittered, epsilon=2 * signature.epsilon))
    others = [_heads(other, x) for other in (rounded, jittered) if other]
    noise = {}
    for name, values in _heads(graph, x).items():
        moves = [rms(other[name] - values) for other in others if name in other]
        noise[name] = max([*moves, signature.epsilon * rms(values)])
        if rounded and (grid := signature.softmax_grids.get(name)):
            noise[name] += grid.scale / 4
    return noise


def _first_not_finite(graph: PartitionedGraph, x: Reals) -> str:
    for tensor, values in graph.accelerator.values(graph.host.send(x)):
        if not np.isfinite(values).all():
            maker = graph.accelerator.makers.get(tensor)
            return f"node {maker.name!r}" if maker else "its input"
    return "it"


def _refuse_not_finite(path: Path, graph: PartitionedGraph, x: Reals, values: Array) -> None:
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


def _check_heads(source: Source, graph: PartitionedGraph, x: Reals) -> None:
    """They may differ by FLOAT_TOLERANCE, or by twice what the model's rounding accounts for."""
    path, signature = source.path, source.signature
    body = ending_at(source.model, [head.name for head in graph.host.heads])
    unround(body, signature.rounded)
    expected = _expected(path, body, signature, x)
    x = x[: len(expected[graph.host.heads[0].name])]
    noise = None
    for name, actual in _heads(graph, x).items():
        for values in (actual, expected[name]):
            _refuse_not_finite(path, graph, x, values)
        _compare_sizes(path, name, actual, expected[name])
        if grid := signature.softmax_grids.get(name):
            actual = np.clip(actual, *grid.span)
        allowed = FLOAT_TOLERANCE * rms(expected[name])
        if not rms(actual - expected[name]) <= allowed:
            rounds = any(node.op_type == "QuantizeLinear" for node in body.graph.node)
            noise = noise or _rounding_noise(signature, *source.graphs(rounds), x)
            _compare(path, name, actual, expected[name], allowed + 2 * noise[name])


def _check_tail(source: Source, host: Host, x: Reals) -> None:
    path, names = source.path, [output.name for output in source.model.graph.output]
    if (given := list(host.output_shapes)) != list(dict.fromkeys(names)):
        raise CheckError(f"{path}: the imported graph gives {given}, and not {names}")
    if host.tail is None:
        return
    model = ending_at(source.model, [*(head.name for head in host.heads), *names])
    expected = _expected(path, model, source.signature, x)
    heads = [expected[head.name].reshape(len(x), *head.shape) for head in host.heads]
    for name, output in zip(given, host.tail.run(heads), strict=True):
        actual, wanted = output.reshape(len(x), -1), expected[name].astype(np.float64)
        _compare_sizes(path, name, actual, wanted)
        # A tail may mean its infinities, as where a score is masked.
        alike = (actual == wanted) | (np.isnan(actual) & np.isnan(wanted))
        share = max(FLOAT_TOLERANCE, 4 * source.signature.epsilon)
        allowed = share * rms(wanted[np.isfinite(wanted)])
        _compare(path, name, np.where(alike, 0, actual), np.where(alike, 0, wanted), allowed)


def check_graph(source: Source, graph: PartitionedGraph, x: Reals) -> None:
    """Raise CheckError unless the graph computes what the ONNX model does on the samples `x`."""
    with np.errstate(all="ignore"):
        _check_heads(source, graph, x[: max(_FEW_SAMPLES, _CHECKED_ELEMENTS // graph.elements)])
        _check_tail(source, graph.host, x[:_FEW_SAMPLES])
