"""Pass: visit each ONNX node once, building a draft and noting what became of the node."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import onnx
from onnx import helper

from digital_neuron.frontend import control, ports, vetting
from digital_neuron.frontend.call import MIXES_SAMPLES, Batch, Call, Value
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.ends import given_outputs
from digital_neuron.frontend.learned import (
    LEARNED,
    MEASURES,
    before_layers,
    is_recurrent,
    mean_bins,
)
from digital_neuron.frontend.model_file import opset_of
from digital_neuron.frontend.operators import OPERATORS
from digital_neuron.frontend.operators.conversions import FLOAT_EPSILON, integer_range
from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.frontend.reading import FrontEnd
from digital_neuron.frontend.state import Carried, Piece
from digital_neuron.frontend.view import View
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Misfit, Refusal
from digital_neuron.ir.onnx import constants
from digital_neuron.ir.onnx.session import type_of
from digital_neuron.ir.onnx.tail_vetting import TAIL_OPERATORS
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import UserError


@dataclass(eq=False)
class Visit:
    """What became of a node that does not give a constant."""

    node: onnx.NodeProto
    sources: list[str]
    """Its inputs that are not constant."""
    refusal: Refusal | None = None
    """Why the accelerator cannot run it."""
    emitted: Sequence[MapOperation] = ()
    """What it added to the draft."""
    weighting: Array | None = None
    """If it is written as a learned layer but only takes the mean bin of a Softmax, the bins."""

    @property
    def is_learned(self) -> bool:
        return self.node.op_type in LEARNED and self.weighting is None


class Translation:
    """An ONNX model's values as views of a draft's tensors.

    A value that the accelerator cannot compute is a stand-in or None. A value is dropped after
    its last reader, unless the host may turn out to need it.
    """

    def __init__(self, file: FrontEnd, keep_rounding: bool, draft: Draft) -> None:
        model, self.state = file.model, file.state
        self.opset = opset_of(model)
        self.keep_rounding = keep_rounding
        self.draft = draft
        self.batch = Batch(1, symbolic=True)
        self.values: dict[str, Value | None] = {}
        self.types: dict[str, onnx.TypeProto] = {}
        self.visits: list[Visit] = []
        self.producer: dict[str, Visit] = {}
        self.beyond: set[str] = set()
        """Values that come of a refused node or input."""
        self.inputs: list[str] = []
        self.bound = {*file.recurrent, *(each.output for each in self.state)}
        """Values that the accelerator must give, whether or not a learned layer follows."""
        self.outputs = given_outputs(model, self.state)
        self.bad_inputs: list[str] = []
        self.dtypes = {"float32"}
        self._declared = {v.name: v.type for v in (*model.graph.value_info, *model.graph.output)}
        self._pending: deque[onnx.NodeProto] = deque()
        self.reads = Counter(output.name for output in model.graph.output)
        self._kept: set[str] = set()
        self._inner: set[str] = set()
        self._distributions: set[str] = set()
        self._unrolled = 0
        self._enter(model.graph, self.bound | draft.choices.inner)

    def constant(self, name: str) -> Array:
        value = self.values.get(name)
        if not isinstance(value, np.ndarray):
            raise Refusal(f"nothing in the model gives {name!r}")
        return value

    def __str__(self) -> str:
        left = (
            visit.node for visit in self.visits if not self.beyond.isdisjoint(visit.node.output)
        )
        return "\n".join(
            [str(self.draft), *(f"not translated: {vetting.label_of(n)}" for n in left)]
        )

    def _type(self, name: str) -> onnx.TypeProto:
        if isinstance(value := self.values.get(name), np.ndarray):
            return type_of(value.dtype, value.shape)
        return self.types.get(name, onnx.TypeProto())

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape that the model sees."""
        if (shape := constants.static_shape(self._type(name))) is None:
            raise Refusal(f"the shape of {name!r} depends on the data")
        return shape

    def has_shape(self, name: str) -> bool:
        return constants.static_shape(self._type(name)) is not None

    def dtype(self, name: str) -> np.dtype:
        if not (kind := self._type(name).tensor_type.elem_type):
            raise Refusal(f"the type of {name!r} is not known")
        return helper.tensor_dtype_to_np_dtype(kind)

    def _enter(self, graph: onnx.GraphProto, inner: Iterable[str]) -> None:
        """Make a graph's nodes the next to be translated. A layer depends on the values `inner`."""
        nodes = live_nodes(graph)
        inner, distributions = before_layers(nodes, inner)
        self._inner |= inner
        self._distributions |= distributions
        for node in nodes:
            self.reads.update(names := names_read(node))
            self._kept.update(names if self._inner.isdisjoint(node.output) else ())
        self._pending.extendleft(reversed(nodes))
        for name, tensor in constants.stored_tensors(graph).items():
            if self.reads[name]:
                self.values[name] = constants.to_array(tensor)

    def _set(self, name: str, value: Value | None) -> None:
        self.values[name] = value
        if isinstance(value, View):
            self.types[name] = type_of(value.dtype, self.batch.onnx_shape(value))

    def feed(self, value: onnx.ValueInfoProto, has_batch: bool) -> None:
        """Declare an input that the host gives."""
        self.inputs.append(value.name)
        self.values[value.name] = None
        try:
            self.batch, shape, dtype = ports.read_input(value, has_batch)
            view = self.draft.give(vetting.text(value.name), shape)
            self._set(value.name, replace(view, dtype=dtype))
            self.dtypes.add(dtype.name)
        except Refusal as refusal:
            self.bad_inputs.append(f"input {value.name!r}: {refusal}")
            self.beyond.add(value.name)

    def recall(self, state: Carried) -> None:
        """Declare an input that is state. Its tensor is real, even if the model's is quantised."""
        initial, grid = state.initial, state.grid
        piece = Piece(state, np.arange(initial.size))
        view = self.draft.recall(vetting.text(state.input), initial.shape, piece)
        view = view.scaled(1 / grid.scale, grid.zero) if grid else view
        self._set(state.input, replace(view, dtype=initial.dtype, grid=grid))
        self.dtypes.add(initial.dtype.name)

    def run(self, left: int = 0) -> None:
        """Translate nodes until so many are left."""
        while len(self._pending) > left:
            node = self._pending.popleft()
            sources = [
                n for n in node.input if n and not isinstance(self.values.get(n), np.ndarray)
            ]
            visit, earlier = Visit(node, sources), len(self.draft.operations)
            results: Sequence[Value | None] | None = None
            try:
                results = self._visit(visit)
            except Refusal as refusal:
                visit.refusal = refusal.with_traceback(None)
            except (ValueError, IndexError, KeyError, TypeError) as error:
                # NumPy raises these on shapes and settings that contradict each other.
                visit.refusal = Misfit(f"it is not valid ONNX: {error}")
            if results is None:
                results = self._stand_ins(node)
            for number, name in enumerate(node.output):
                self._set(name, results[number] if number < len(results) else None)
            is_loop = node.op_type in control.LOOPS  # Its body's nodes have been recorded.
            if visit.refusal or not (is_loop or all(isinstance(v, np.ndarray) for v in results)):
                self._record(visit, self.draft.operations[earlier:])
            for name in names_read(node):
                self.reads[name] -= 1
                if not self.reads[name] and name not in self._kept:
                    self.values.pop(name, None)

    def _record(self, visit: Visit, emitted: Sequence[MapOperation]) -> None:
        visit.emitted = () if visit.refusal else emitted
        self.visits.append(visit)
        self.producer.update(dict.fromkeys(filter(None, visit.node.output), visit))
        if visit.refusal or not self.beyond.isdisjoint(visit.sources):
            self.beyond.update(visit.node.output)

    def _visit(self, visit: Visit) -> Sequence[Value | None] | None:
        """The node's results, or None if the accelerator does not get as far as the node."""
        node = visit.node
        self._end_softmax(node)
        opset = vetting.vet(node, self.opset)
        if missing := [name for name in node.input if name and name not in self.values]:
            raise Refusal(f"nothing in the model gives its input {missing[0]!r}")
        inputs = [self.values[name] if name else None for name in node.input]
        if node.op_type == "If":
            if visit.sources:
                raise Refusal("its condition must be constant")
            taken = control.branch(node, bool(self.constant(node.input[0]).item()))
            self._enter(taken, self._inner.intersection(node.output))
            return []
        if node.op_type in control.LOOPS:
            return self._unroll(node)
        if not visit.sources:
            return constants.fold(node, opset, {n: self.constant(n) for n in node.input if n})
        if node.op_type in MEASURES and node.input[0] in self.types:
            # Only its shape is read, so any array of that shape will do.
            inputs = [np.broadcast_to(np.False_, self.shape(node.input[0]))]
            return self._compute(node, inputs)
        if node.op_type in LEARNED and node.input[0] in self._distributions:
            visit.weighting = mean_bins(node, inputs)
            if visit.is_learned and node.input[0] not in self._inner:
                wiser = self.draft.wiser
                self.draft.wiser = replace(wiser, inner=wiser.inner | {node.input[0]})
        reached = self.beyond.isdisjoint(visit.sources)
        hosted = node.op_type in TAIL_OPERATORS or visit.weighting is not None
        if hosted and not reached and self._inner.isdisjoint(node.output):
            if node.op_type == "Softmax":
                raise Refusal(vetting.HOST_ONLY)  # The layer after it may yet prove to be learned.
            return None
        if any(self.values[name] is None for name in visit.sources):
            vetting.understood_attributes(node)
            return None
        results = self._compute(node, inputs)
        if extra := [name for name in node.output[len(results) :] if name and self.reads[name]]:
            raise Refusal(f"its further output {extra[0]!r} is used, and is not computed")
        return results

    def _end_softmax(self, node: onnx.NodeProto) -> None:
        """Refuse a Softmax that this node shows not to be the last step."""
        if node.op_type in OPERATORS and OPERATORS[node.op_type].after_softmax:
            return
        for name in node.input:
            value = self.values.get(name)
            if isinstance(value, View) and value.softmax:
                self.producer[value.softmax.name].refusal = Refusal(vetting.HOST_ONLY)
                self.values[name] = replace(self.draft.source(name, value.shape), dtype=value.dtype)
                self.beyond.add(name)

    def _unroll(self, node: onnx.NodeProto) -> list[Value | None]:
        left, first = len(self._pending), len(self.visits)
        self.bound.update(node.output)
        for graph in control.Unrolling(node, self.opset, self.values.get, self.shape):
            self._unrolled += len(graph.node)
            if self._unrolled > limits.MAX_NODES:
                raise Refusal(f"it takes the model over the limit of {limits.MAX_NODES:,} nodes")
            self.reads.update(results := [value.name for value in graph.output])
            self._enter(graph, results)
            self.run(left)
            if refused := next((visit for visit in self.visits[first:] if visit.refusal), None):
                del self.visits[first:]
                raise Refusal(
                    f"at a {vetting.text(refused.node.op_type)} within it, {refused.refusal}"
                )
            first = len(self.visits)
        return [self.values.get(name) for name in node.output]

    def _compute(self, node: onnx.NodeProto, inputs: Sequence[Value | None]) -> list[Value]:
        attributes = vetting.understood_attributes(node)
        operator = OPERATORS[node.op_type]
        views = [value for value in inputs if isinstance(value, View)]
        for view in views:
            if integer_range(view.dtype) and not operator.integers:
                raise Refusal(f"it computes in {view.dtype.name}, which wraps and truncates")
        self.draft.name = vetting.name_of(node)
        call = Call(
            self.draft,
            self.batch,
            self.opset,
            inputs,
            attributes,
            list(node.output),
            self.keep_rounding,
            not self._inner.isdisjoint(node.output),
            OPERATORS,
        )
        result = operator.translate(call)
        results = [result] if isinstance(result, View | np.ndarray) else list(result)
        if operator.sets_type:
            self.dtypes.update(value.dtype.name for value in results)
            return results
        return [
            replace(value, dtype=views[0].dtype, grid=views[0].grid)
            if isinstance(value, View)
            else value
            for value in results
        ]

    def _stand_ins(self, node: onnx.NodeProto) -> list[Value | None]:
        """Note the types of a node's results. Stand-ins for them let later nodes be judged."""
        names = [name for name in node.input if name]
        fixed = {n: v for n in names if isinstance(v := self.values.get(n), np.ndarray)}
        computed = {name: self.types[name] for name in names if name in self.types}
        types = {name: self._declared_type(name) for name in node.output}
        opset = vetting.opset_for(node, self.opset)
        if opset and computed and all(name in fixed or name in computed for name in names):
            with suppress(Refusal, ValueError, KeyError, TypeError):
                types |= constants.infer_outputs(node, opset, computed, fixed)
        self.types |= {name: kind for name, kind in types.items() if kind is not None}
        return [self._stand_in(name) if len(fixed) < len(names) else None for name in node.output]

    def _declared_type(self, name: str) -> onnx.TypeProto | None:
        """What the file says of a value, with its batch filled in."""
        if name not in self._declared:
            return None
        declared = onnx.TypeProto()
        declared.CopyFrom(self._declared[name])
        for first in declared.tensor_type.shape.dim[:1]:
            first.dim_value = max(first.dim_value, 0) or self.batch.size
        return declared

    def _stand_in(self, name: str) -> View | None:
        with suppress(Refusal, KeyError, ValueError):
            (first, *sample), dtype = self.shape(name), self.dtype(name)
            if dtype.name in FLOAT_EPSILON and first % self.batch.size == 0:
                return replace(
                    self.draft.source(name, (first // self.batch.size, *sample)), dtype=dtype
                )
        return None


def translate(file: FrontEnd, path: Path, draft: Draft, keep_rounding: bool) -> Translation:
    """`keep_rounding` makes each QuantizeLinear round, to measure what dropping that changes."""
    try:
        translation = Translation(file, keep_rounding, draft)
    except (ValueError, IndexError) as error:
        raise UserError(f"{path}: is corrupt: {error}") from error
    graph = file.model.graph
    others = {*constants.stored_tensors(graph), *(each.input for each in file.state)}
    inputs = [value for value in graph.input if value.name not in others]
    # tf2onnx leaves behind the inputs that it has turned into constants.
    inputs = [value for value in inputs if translation.reads[value.name]] or inputs[:1]
    if not inputs:
        raise UserError(f"{path}: has no input" + " besides its state" * bool(file.state))
    for value in inputs:
        translation.feed(value, draft.choices.has_batch and len(inputs) + len(file.state) == 1)
    for state in file.state:
        translation.recall(state)
    translation.run()
    mixes = any(MIXES_SAMPLES in str(visit.refusal) for visit in translation.visits)
    if mixes and translation.batch.size > 1 and (file.recurrent or is_recurrent(graph)):
        draft.wiser = replace(draft.wiser, has_batch=False)
    return translation
