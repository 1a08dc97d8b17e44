"""Walk a model's nodes once, building a draft and collecting every refusal."""

from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import onnx
from onnx import helper

from digital_neuron.errors import UserError
from digital_neuron.graph import Graph, Head
from digital_neuron.importer import constants, ports, vetting
from digital_neuron.importer.call import Batch, Call, Value
from digital_neuron.importer.draft import Draft
from digital_neuron.importer.limits import Refusal
from digital_neuron.importer.model_file import STANDARD_DOMAINS, opset_of
from digital_neuron.importer.operators import OPERATORS
from digital_neuron.importer.operators.conversions import FLOAT_EPSILON, integer_range
from digital_neuron.importer.ordering import live_nodes, names_read
from digital_neuron.importer.runtime import type_of
from digital_neuron.importer.simplify import simplify
from digital_neuron.importer.view import Grid, View


@dataclass(frozen=True)
class Translation:
    """The graph, and what it takes to compare it with the model."""

    graph: Graph
    input_name: str
    input_shape: tuple[int, ...]
    """With the batch, which is one if it is symbolic."""
    input_dtype: np.dtype
    batch_size: int
    output_grid: Grid | None
    """Of an integer output."""
    softmax_grid: Grid | None
    """Of a QuantizeLinear after the host's step."""
    epsilon: float
    """Of the coarsest floating-point type in which the model computes."""


class _Walk:
    """The state of one translation. A value of None is the output of a refused node."""

    def __init__(self, model: onnx.ModelProto, keep_rounding: bool) -> None:
        self.opset = opset_of(model)
        self.keep_rounding = keep_rounding
        self.draft = Draft()
        self.batch = Batch(1, symbolic=True)
        self.values: dict[str, Value | None] = {}
        self.refusals: dict[str, None] = {}
        self.dtypes = {"float32"}
        self.declared = {value.name: value.type for value in model.graph.value_info}
        self.pending: deque[onnx.NodeProto] = deque()
        self.reads = Counter(output.name for output in model.graph.output)

    def refuse(self, label: str, reason: object) -> None:
        self.refusals[f"{label}: {reason}"] = None

    def enter(self, graph: onnx.GraphProto, then: Sequence[onnx.NodeProto] = ()) -> None:
        """Make a graph's nodes the next to be translated."""
        nodes = [*live_nodes(graph), *then]
        self.reads.update(name for node in nodes for name in names_read(node))
        self.pending.extendleft(reversed(nodes))
        for name, tensor in constants.stored_tensors(graph).items():
            if self.reads[name]:
                self.values[name] = constants.to_array(tensor)

    def feed(self, value: onnx.ValueInfoProto) -> None:
        """Declare an input. A second one is refused, but still lets later nodes be judged."""
        label = f"input {value.name!r}"
        if self.draft.layouts:
            self.refuse(label, "a model may have only one input")
        self.values[value.name] = None
        try:
            self.batch, shape, dtype = ports.read_input(value)
            self.values[value.name] = replace(self.draft.source(shape), dtype=dtype)
            self.dtypes.add(dtype.name)
        except Refusal as refusal:
            self.refuse(label, refusal)

    def run(self) -> None:
        while self.pending:
            node = self.pending.popleft()
            results: Sequence[Value | None]
            try:
                results = self.visit(node)
            except (Refusal, ValueError, IndexError, KeyError, TypeError) as error:
                # NumPy raises the others on shapes and settings that contradict each other.
                lead = "" if isinstance(error, Refusal) else "it is not valid ONNX: "
                self.refuse(vetting.label_of(node), f"{lead}{error}")
                results = self.stand_ins(node)
            for number, name in enumerate(node.output):
                self.values[name] = results[number] if number < len(results) else None
            for name in names_read(node):
                self.reads[name] -= 1
                if not self.reads[name]:
                    self.values.pop(name, None)

    def visit(self, node: onnx.NodeProto) -> Sequence[Value | None]:
        self.end_softmax(node)
        opset = vetting.vet(node, self.opset)
        if missing := [name for name in node.input if name and name not in self.values]:
            raise Refusal(f"nothing in the model gives its input {missing[0]!r}")
        inputs = {name: self.values[name] for name in node.input if name}
        fixed = {name: value for name, value in inputs.items() if isinstance(value, np.ndarray)}
        if node.op_type == "If":
            if len(fixed) < len(inputs):
                raise Refusal("its condition must be constant")
            self.take_branch(node, bool(fixed[node.input[0]].item()))
            return []
        if len(fixed) == len(inputs):
            return constants.fold(node, opset, fixed)
        if any(value is None for value in inputs.values()):
            if node.op_type in OPERATORS:
                vetting.understood_attributes(node)
            return self.stand_ins(node)
        results = self.compute(node, [inputs.get(name) for name in node.input])
        if extra := [name for name in node.output[len(results) :] if name and self.reads[name]]:
            raise Refusal(f"its further output {extra[0]!r} is used, and is not computed")
        return results

    def end_softmax(self, node: onnx.NodeProto) -> None:
        """Refuse a Softmax that this node shows not to be the last step."""
        if node.op_type in OPERATORS and OPERATORS[node.op_type].after_softmax:
            return
        for name in node.input:
            value = self.values.get(name)
            if isinstance(value, View) and value.softmax:
                self.refuse(value.softmax.label, "only a final Softmax can be left to the host")
                self.values[name] = replace(self.draft.source(value.shape), dtype=value.dtype)

    def take_branch(self, node: onnx.NodeProto, condition: bool) -> None:
        """PyTorch writes an If where a squeeze depends on a shape."""
        taken = "then_branch" if condition else "else_branch"
        [branch] = (attribute.g for attribute in node.attribute if attribute.name == taken)
        pairs = zip(branch.output, node.output, strict=True)
        self.enter(branch, [helper.make_node("Identity", [a.name], [b]) for a, b in pairs])

    def compute(self, node: onnx.NodeProto, inputs: list[Value | None]) -> list[Value]:
        attributes = vetting.understood_attributes(node)
        operator = OPERATORS[node.op_type]
        first = next(value for value in inputs if isinstance(value, View))
        for value in inputs:
            if isinstance(value, View) and integer_range(value.dtype) and not operator.integers:
                raise Refusal(f"it computes in {value.dtype.name}, which wraps and truncates")
        self.draft.name, label = vetting.name_of(node), vetting.label_of(node)
        outputs = len(node.output)
        call = Call(
            self.draft,
            self.batch,
            self.opset,
            label,
            inputs,
            attributes,
            outputs,
            self.keep_rounding,
        )
        result = operator.translate(call)
        results = [result] if isinstance(result, View | np.ndarray) else list(result)
        if operator.sets_type:
            self.dtypes.update(value.dtype.name for value in results)
            return results
        return [
            replace(value, dtype=first.dtype, grid=first.grid) if isinstance(value, View) else value
            for value in results
        ]

    def stand_ins(self, node: onnx.NodeProto) -> list[Value | None]:
        """Tensors of the shapes that a refused node gives, so that later nodes can be judged."""
        types = {name: self.declared[name] for name in node.output if name in self.declared}
        inputs = {name: self.values.get(name) for name in node.input if name}
        if node.domain in STANDARD_DOMAINS and all(v is not None for v in inputs.values()):
            fixed = {name: v for name, v in inputs.items() if isinstance(v, np.ndarray)}
            computed = {
                name: type_of(value.dtype, self.batch.onnx_shape(value))
                for name, value in inputs.items()
                if isinstance(value, View)
            }
            if not computed:
                return []
            with suppress(Refusal, ValueError, KeyError, TypeError):
                types |= constants.infer_outputs(node, self.opset, computed, fixed)
        return [self.stand_in(types.get(name)) for name in node.output]

    def stand_in(self, value_type: onnx.TypeProto | None) -> View | None:
        if value_type is None or not value_type.tensor_type.shape.dim:
            return None
        first, *sample = (dim.dim_value for dim in value_type.tensor_type.shape.dim)
        size = self.batch.size
        with suppress(Refusal, KeyError):
            dtype = helper.tensor_dtype_to_np_dtype(value_type.tensor_type.elem_type)
            if dtype.name in FLOAT_EPSILON and first % size == 0:
                return replace(self.draft.source((first // size or 1, *sample)), dtype=dtype)
        return None

    def finish(self, outputs: Sequence[onnx.ValueInfoProto]) -> Graph | None:
        for extra in outputs[1:]:
            self.refuse(f"output {extra.name!r}", "a model may have only one output")
        name = outputs[0].name
        view = self.values.get(name)
        if view is None and self.refusals:
            return None
        try:
            if not isinstance(view, View):
                raise Refusal("it does not depend on the input")
            self.draft.name = vetting.text(name)
            last, port, softmax = ports.output_port(self.draft, self.batch, view)
            if self.refusals:
                return None
            nodes, shapes = simplify(self.draft, last)
            head = Head(vetting.text(name), len(nodes), port, softmax)
            return Graph(ports.input_port(self.draft), (head,), nodes, shapes)
        except Refusal as refusal:
            self.refuse(f"output {name!r}", refusal)
            return None


def translate(model: onnx.ModelProto, path: Path, keep_rounding: bool = False) -> Translation:
    """`keep_rounding` makes each QuantizeLinear round, to measure what dropping that changes."""
    walk = _Walk(model, keep_rounding)
    try:
        walk.enter(model.graph)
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
        source = walk.values[inputs[0].name]
        walk.run()
        graph = walk.finish(model.graph.output)
    if graph is None:
        raise UserError("\n  ".join([f"{path}: cannot be imported:", *walk.refusals]))
    output = walk.values[model.graph.output[0].name]
    assert isinstance(source, View) and isinstance(output, View)
    return Translation(
        graph,
        inputs[0].name,
        walk.batch.onnx_shape(source),
        source.dtype,
        walk.batch.size,
        output.grid,
        output.softmax.grid if output.softmax else None,
        max(FLOAT_EPSILON.get(name, 0.0) for name in walk.dtypes),
    )
