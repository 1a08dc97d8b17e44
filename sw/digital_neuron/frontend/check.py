"""Hold a float graph to onnxruntime, so that a wrong import cannot pass silently.

The accelerator's part is compared at its heads. The tail is given the model's own heads, since a
step such as ArgMax would make much of the least difference before it. A model with state is
compared step by step from its own state, where errors cannot build up, and then in closed loop.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import onnx

from digital_neuron.frontend import ends
from digital_neuron.frontend.model_file import opset_of
from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.frontend.signature import Import, Outputs, Signature
from digital_neuron.frontend.state import Carried, Piece, closed_loop, starts_of
from digital_neuron.frontend.stepwise import FLOAT_TOLERANCE, rms
from digital_neuron.frontend.unrounding import unround
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.ir.onnx.session import (
    CannotRun,
    Runner,
    by_name,
    pads_wrongly,
    run_node,
    session,
)
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.ops import Pointwise
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array, Reals, Tensor
from digital_neuron.messages.errors import CheckError, UserError

_CHECKED_ELEMENTS = 1 << 28
"""Samples are checked until their tensors add up to this many elements."""
_FEW_SAMPLES = 4
_CHECKED_STEPS, _CLOSED_STEPS = 512, 32
_FUNCTION_ERROR = 2.0**-23
"""onnxruntime's Sigmoid, Tanh and Erf can be this far out, however small their value."""


@dataclass(frozen=True)
class Source:
    """What a graph is held to. `translated` imports the model afresh, rounding or not."""

    path: Path
    model: onnx.ModelProto
    signature: Signature
    state: Sequence[Carried]
    translated: Callable[[bool], Import]

    def graphs(self, rounds: bool) -> tuple[Import, Import | None]:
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
        if hidden := set(names) - values.keys() - stored.keys():
            raise CannotRun(
                f"{hidden.pop()!r} is within a branch: give the If's output to --cut-at"
            )
        return [values[name] if name in values else to_array(stored[name]) for name in names]

    return run


def _body(source: Source, graph: PartitionedGraph) -> onnx.ModelProto:
    """The model up to the heads, without the rounding that the graph drops."""
    model, _ = ends.with_state(source.model, [h.name for h in graph.host.heads], source.state)
    unround(model, source.signature.rounded)
    return model


def _expected(source: Source, model: onnx.ModelProto, x: Inputs) -> Outputs:
    """The outputs and the state of a part of the model, for all of `x` or its first few samples."""
    signature, names = source.signature, {value.name for value in model.graph.output}
    state = [each for each in source.state if each.output in names]

    def run(runner: Runner, x: Inputs) -> Outputs:
        steps = closed_loop(by_name(model, runner), state, signature.batches_of(x), starts_of(x))
        return signature.by_sample(list(steps), len(x))

    if not any(map(pads_wrongly, model.graph.node)):
        with suppress(CannotRun):
            return run(session(model), x)
    try:
        return run(_node_by_node(model), x[:_FEW_SAMPLES])
    except CannotRun as error:
        raise UserError(f"{source.path}: onnxruntime cannot run it: {error}") from error


def _pieces(pieces: Sequence[Piece], values: Sequence[Array]) -> Outputs:
    """The values of tensors of state, under names and in an order that no arrangement changes."""
    return {
        f"{piece.whole.output} from {piece.elements.min()}": y.reshape(len(y), -1)[
            :, np.argsort(piece.elements, axis=None)
        ]
        for piece, y in zip(pieces, values, strict=True)
    }


def _heads(imported: Import, x: Inputs, before: Outputs | None) -> Outputs:
    """The heads in closed loop or else, from the state `before` each step, the next state too."""
    (graph, signature), host = imported, imported.graph.host
    host, count = Host.between(host.inputs, host.heads), len(host.heads)
    if before is None:
        outputs = replace(graph, host=host).run(x)
    else:
        state = [piece.taken_from(before[piece.whole.input]) for piece in signature.state]
        results = graph.accelerator.run([*host.send(x), *state])
        outputs = host.receive(results[:count]) | _pieces(signature.state, results[count:])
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
    return replace(
        graph, operations=tuple(operations), outputs=tuple(map(noisy.__getitem__, graph.outputs))
    )


def _rounding_noise(
    heads: Callable[[Import], Outputs], exact: Import, rounded: Import | None
) -> dict[str, float]:
    """How far the rounding of floats, and that which `rounded` has, moves each head."""
    graph, signature = rounded or exact
    jittered = Import(graph.after(partial(_jittered, epsilon=2 * signature.epsilon)), signature)
    others = [heads(other) for other in (rounded, jittered) if other]
    noise = {}
    for name, values in heads(exact).items():
        moves = [rms(other[name] - values) for other in others if name in other]
        noise[name] = max([*moves, signature.epsilon * rms(values)])
        if rounded and (grid := signature.softmax_grids.get(name)):
            noise[name] += grid.scale / 4
    return noise


def _first_not_finite(graph: PartitionedGraph, x: Inputs) -> str:
    """In the last of the samples."""
    inputs = [*graph.host.send(x[-1:]), *(state[-1:] for state in graph.states(x))]
    for tensor, values in graph.accelerator.values(inputs):
        if not np.isfinite(values).all():
            maker = graph.accelerator.makers.get(tensor)
            return f"node {maker.name!r}" if maker else "its input"
    return "it"


def _refuse_not_finite(path: Path, graph: PartitionedGraph, x: Inputs, values: Array) -> None:
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise UserError(
            f"{path}: {_first_not_finite(graph, x[: bad[0] + 1])} gives NaN or infinity on the "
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


def _hold_to(
    source: Source, graph: PartitionedGraph, x: Inputs, expected: Outputs, before: Outputs | None
) -> None:
    """Heads may differ by FLOAT_TOLERANCE, or by twice what the model's rounding accounts for."""
    path, signature, heads = source.path, source.signature, partial(_heads, x=x, before=before)
    noise = None
    for name, actual in heads(Import(graph, signature)).items():
        wanted = expected[name][: len(x)]
        for values in (actual, wanted):
            _refuse_not_finite(path, graph, x, values)
        _compare_sizes(path, name, actual, wanted)
        if grid := signature.softmax_grids.get(name):
            actual = np.clip(actual, *grid.span)
        allowed = FLOAT_TOLERANCE * rms(wanted)
        if not rms(actual - wanted) <= allowed:
            rounds = any(n.op_type == "QuantizeLinear" for n in _body(source, graph).graph.node)
            noise = noise or _rounding_noise(heads, *source.graphs(rounds))
            _compare(path, name, actual, wanted, allowed + 2 * noise.get(name, 0.0))


def _check_heads(source: Source, graph: PartitionedGraph, x: Inputs) -> None:
    names, pieces = [head.name for head in graph.host.heads], source.signature.state
    expected = _expected(source, _body(source, graph), x)
    x = x[: len(expected[names[0]])]
    if pieces:
        following = [piece.taken_from(expected[piece.whole.output]) for piece in pieces]
        _hold_to(source, graph, x, expected | _pieces(pieces, following), expected)
    _hold_to(source, graph, x[:_CLOSED_STEPS] if pieces else x, expected, None)


def _check_tail(source: Source, host: Host, x: Inputs) -> None:
    path, names = source.path, ends.given_outputs(source.model, source.state)
    if (given := list(host.output_shapes)) != names:
        raise CheckError(f"{path}: the imported graph gives {given}, and not {names}")
    if host.tail is None:
        return
    model, _ = ends.with_state(source.model, [*(h.name for h in host.heads), *names], source.state)
    expected = _expected(source, model, x)
    heads = [expected[head.name].reshape(len(x), *head.shape) for head in host.heads]
    for name, output in zip(given, host.tail.run(heads), strict=True):
        actual, wanted = output.reshape(len(x), -1), expected[name].astype(np.float64)
        _compare_sizes(path, name, actual, wanted)
        # A tail may mean its infinities, as where a score is masked.
        alike = (actual == wanted) | (np.isnan(actual) & np.isnan(wanted))
        share = max(FLOAT_TOLERANCE, 4 * source.signature.epsilon)
        allowed = share * rms(wanted[np.isfinite(wanted)])
        _compare(path, name, np.where(alike, 0, actual), np.where(alike, 0, wanted), allowed)


def check_graph(source: Source, graph: PartitionedGraph, x: Inputs) -> None:
    """Raise CheckError unless the graph computes what the ONNX model does on the samples `x`."""
    count = max(_FEW_SAMPLES, _CHECKED_ELEMENTS // graph.elements)
    with np.errstate(all="ignore"):
        _check_heads(source, graph, x[: min(count, _CHECKED_STEPS) if source.state else count])
        _check_tail(source, graph.host, x[:_FEW_SAMPLES])
