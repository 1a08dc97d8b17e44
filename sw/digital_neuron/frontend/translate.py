"""From an ONNX model to a float graph: walk its nodes, split them, and finish both sides."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import onnx

from digital_neuron.frontend import ports, vetting
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.operators.conversions import FLOAT_EPSILON
from digital_neuron.frontend.simplify import simplify
from digital_neuron.frontend.split import Splitter
from digital_neuron.frontend.tail_building import build_tail
from digital_neuron.frontend.view import Grid, View
from digital_neuron.frontend.walk import Walk
from digital_neuron.ir.graph import Add, Conv, Graph, Head
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx import constants
from digital_neuron.messages.errors import UserError
from digital_neuron.messages.printable import printable


@dataclass(frozen=True)
class Translation:
    """The graph, and what it takes to compare it with the model."""

    graph: Graph
    input_name: str
    input_shape: tuple[int, ...]
    """With the batch, which is one if it is symbolic."""
    input_dtype: np.dtype
    batch_size: int
    grids: Mapping[str, Grid]
    """Of the heads and outputs that are quantised in the model, and real in the graph."""
    softmax_grids: Mapping[str, Grid]
    """Of a QuantizeLinear after a head's own softmax."""
    epsilon: float
    """Of the coarsest floating-point type in which the model computes."""
    rounded: frozenset[str]
    """The outputs of the QuantizeLinear nodes whose rounding is so coarse that the graph has it."""


@dataclass
class _Refused(Exception):
    """Each obstacle, and what can be compiled in spite of them."""

    reasons: Sequence[str]
    advice: str | None = None


def _views(walk: Walk, names: Sequence[str]) -> dict[str, View]:
    return {name: view for name in names if isinstance(view := walk.values.get(name), View)}


def _accelerator(walk: Walk, names: Sequence[str]) -> Graph:
    """The graph that gives these values."""
    ends, reasons = {}, []
    for name in names:
        try:
            if not isinstance(view := walk.values.get(name), View):
                raise Refusal("it does not depend on the input")
            walk.draft.name = vetting.text(name)
            ends[walk.draft.name] = ports.output_port(walk.draft, walk.batch, view)
        except Refusal as refusal:
            reasons.append(f"output {name!r}: {refusal}")
    if reasons:
        raise _Refused(reasons)
    try:
        nodes, shapes, tensors = simplify(walk.draft, [tensor for tensor, *_ in ends.values()])
        heads = tuple(
            Head(name, tensor, port, softmax)
            for tensor, (name, (_, port, softmax)) in zip(tensors, ends.items(), strict=True)
        )
        return Graph(ports.input_port(walk.draft), heads, nodes, shapes)
    except Refusal as refusal:
        raise _Refused([f"output {names[0]!r}: {refusal}"]) from refusal


def _finish(walk: Walk, outputs: Sequence[str]) -> tuple[Graph, dict[str, View], dict[str, Grid]]:
    """The graph, its heads' values, and the grids of the tail's outputs."""
    splitter = Splitter(walk, outputs)
    if (obstacles := splitter.obstacles()) or walk.bad_inputs:
        reasons = [f"{vetting.label_of(visit.node)}: {visit.refusal}" for visit in obstacles]
        raise _Refused([*walk.bad_inputs, *reasons], splitter.advice(obstacles))
    if splitter.stays_whole():
        with suppress(_Refused):
            return _accelerator(walk, outputs), _views(walk, outputs), {}
    split = splitter.split()
    if not split.heads or (not split.host and len(split.heads) == len(outputs)):
        return _accelerator(walk, outputs), _views(walk, outputs), {}
    graph, heads = _accelerator(walk, split.heads), _views(walk, split.heads)
    try:
        tail, grids = build_tail(walk, heads, split.host, outputs)
    except Refusal as refusal:
        reason = f"what follows the last layer cannot run on the host: {refusal}"
        raise _Refused([reason], splitter.advice(split.host)) from None
    return replace(graph, tail=tail), heads, grids


def _attempt(model: onnx.ModelProto, path: Path, keep_rounding: bool, draft: Draft) -> Translation:
    try:
        walk = Walk(model, keep_rounding, draft)
    except (ValueError, IndexError) as error:
        raise UserError(f"{path}: is corrupt: {error}") from error
    stored = constants.stored_tensors(model.graph)
    inputs = [value for value in model.graph.input if value.name not in stored]
    # tf2onnx leaves behind the inputs that it has turned into constants.
    inputs = [value for value in inputs if walk.reads[value.name]] or inputs
    if not inputs:
        raise UserError(f"{path}: has no input")
    with np.errstate(all="ignore"):
        for value in inputs:
            walk.feed(value)
        walk.run()
        graph, heads, grids = _finish(walk, list(dict.fromkeys(v.name for v in model.graph.output)))
    heads = {vetting.text(name): view for name, view in heads.items()}
    return Translation(
        graph,
        inputs[0].name,
        walk.shape(inputs[0].name),
        walk.dtype(inputs[0].name),
        walk.batch.size,
        grids | {name: view.grid for name, view in heads.items() if view.grid},
        {name: v.softmax.grid for name, v in heads.items() if v.softmax and v.softmax.grid},
        max(FLOAT_EPSILON.get(name, 0.0) for name in walk.dtypes),
        frozenset(draft.rounded),
    )


def _misuses_input_step(graph: Graph) -> bool:
    """Whether the input is rescaled by element, though the host has to give it some other way."""
    readers = [node for node in graph.nodes if 0 in node.inputs]
    if not any(isinstance(node, Add) and node.bias.ndim > 1 for node in readers):
        return False
    return len(readers) > 1 or any(head.tensor == 1 for head in graph.heads)


def _cost(outcome: Translation | _Refused) -> tuple[int, ...]:
    """Obstacles count most, then what is left to the host, then layers with weights and work."""
    if isinstance(outcome, _Refused):
        return (len(outcome.reasons),)
    graph = outcome.graph
    macs = [
        math.prod(shape[:2]) * node.weights.size
        for node, shape in zip(graph.nodes, graph.shapes[1:], strict=True)
        if isinstance(node, Conv)
    ]
    return 0, len(graph.tail.operators) if graph.tail else 0, len(macs), sum(macs), len(graph.nodes)


def translate(model: onnx.ModelProto, path: Path, keep_rounding: bool = False) -> Translation:
    """`keep_rounding` makes each QuantizeLinear round, to measure what dropping that changes.

    A window that slides over the input shows which axis holds its channels. If something else
    reads the input first, each axis is tried, and the one that suits the later layers is kept.
    """

    def outcome(axis: int | None) -> tuple[Translation | _Refused, list[int]]:
        draft = Draft(axis)
        try:
            result = _attempt(model, path, keep_rounding, draft)
            if _misuses_input_step(result.graph):
                result = _attempt(model, path, keep_rounding, Draft(axis, input_step=False))
        except _Refused as refused:
            return refused.with_traceback(None), draft.doubtful_axes()
        return result, draft.doubtful_axes()

    best, other_axes = outcome(None)
    for axis in other_axes:
        best = min(best, outcome(axis)[0], key=_cost)
    if isinstance(best, _Refused):
        lines = "\n  ".join([f"{path}: cannot be imported:", *dict.fromkeys(best.reasons)])
        raise UserError(f"{lines}\n{printable(best.advice)}" if best.advice else lines)
    return best
