"""The front end for TFLite files, whose interpreter is LiteRT.

`flatbuffer` reads the file, `conversion` writes it as ONNX with the help of `operators`, and
`tolerance` says how far each converted operator may be from `litert`.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from digital_neuron.frontend import ends, stepwise
from digital_neuron.frontend.ordering import live_nodes
from digital_neuron.frontend.state import Values, closed_loop
from digital_neuron.frontend.tflite import litert, tolerance
from digital_neuron.frontend.tflite.conversion import Conversion, unique_names
from digital_neuron.frontend.tflite.flatbuffer import Subgraph, Tensor, Unreadable, read_subgraph
from digital_neuron.frontend.tflite.operators import RECURRENT
from digital_neuron.frontend.tflite.operators.control import resource_name
from digital_neuron.frontend.tflite.operators.detection import POSTPROCESS
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx.session import CannotRun, by_name, session
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import UserError


def _declared(tensor: Tensor, is_asked: bool = False) -> ends.Lengths:
    """The file stores 1 for the length of a dynamic axis, unless it was told of another."""
    return [
        None if axis in tensor.dynamic_axes and (is_asked or length == 1) else length
        for axis, length in enumerate(tensor.shape)
    ]


def _zeros(tensor: Tensor, shape: tuple[int, ...]) -> Array:
    """Real zeros as the tensor stores them."""
    return np.full(shape, grid.zero if (grid := tensor.grid) else 0, tensor.dtype)


def _scale(tensor: Tensor) -> float:
    return grid.scale if (grid := tensor.grid) else 1.0


class TfliteFile:
    interpreter = "LiteRT"

    def __init__(self, path: Path, content: bytes, wishes: ends.Ends) -> None:
        self.files = [path]
        self._path, self._content = path, content
        try:
            self._graph = graph = read_subgraph(content)
            self._read_ends(graph, wishes)
            self._conversion = conversion = Conversion(
                graph, self._shapes, self._fixed, self._fed_back, wishes.keep_state
            )
        except Unreadable as error:
            raise UserError(f"{path}: {error}") from error
        except Refusal as refusal:
            raise UserError(f"{path}: cannot be imported: {refusal}") from refusal
        state = list(conversion.state.values())
        self.model, self.state = ends.cut(path, conversion.model, wishes.cut_at, state)
        ends.drop_unread_inputs(self.model)
        self._numbers = {conversion.names[number]: number for number in conversion.operators}
        operators = conversion.operators.items()
        self.recurrent = [conversion.names[n] for n, each in operators if each.kind in RECURRENT]

    def _read_ends(self, graph: Subgraph, wishes: ends.Ends) -> None:
        path, names, tensors = self._path, unique_names(graph), graph.tensors
        inputs, outputs = ({names[n]: n for n in side} for side in (graph.inputs, graph.outputs))
        aliases = [
            {a: names[n] for a, n in side.items() if n < len(names)} for side in graph.aliases
        ]
        declared = (
            {name: _declared(tensors[n]) for name, n in s.items()} for s in (inputs, outputs)
        )
        asked, state, constants = wishes.by_own_names(path, next(declared), next(declared), aliases)
        is_alone = len(inputs) == 1 and not any(each.kind in RECURRENT for each in graph.operators)
        self.aliases, self._inputs, self._shapes = aliases[0], inputs, dict[int, tuple[int, ...]]()
        for name, number in inputs.items():
            lengths = _declared(tensors[number], name in asked)
            if name in asked or name not in (*state.values(), *constants):
                lengths = ends.fixed_shape(path, name, lengths, asked.get(name), is_alone)
            self._shapes[number] = tuple(length or 1 for length in lengths)
            limits.check_elements(self._shapes[number], limits.MAX_PADDED_ELEMENTS)
        self._fed_back = {inputs[name]: outputs[output] for output, name in state.items()}
        self._fixed = {
            n: ends.constant_for(path, name, constants[name], self._shapes[n], tensors[n].dtype)
            for name, n in inputs.items()
            if name in constants
        }

    def _effects(self) -> list[int]:
        """The operators that have no output, and on which the state that is left depends."""
        operators, state = self._graph.operators, self._conversion.state
        live = {key for key, each in state.items() if each in self.state}
        handles = {
            number
            for each in operators
            if each.kind == "VAR_HANDLE"
            and (resource_name(each.options) in live or resource_name(each.options) not in state)
            for number in each.outputs
        }
        return [
            number
            for number, each in enumerate(operators)
            if each.kind == "CALL_ONCE"
            or (each.kind == "ASSIGN_VARIABLE" and each.inputs[0] in handles)
        ]

    def _interpret(
        self, batches: Sequence[Values], starts: Collection[int], numbers: Sequence[int]
    ) -> litert.Results:
        tensors, conversion = self._graph.tensors, self._conversion
        afresh = {
            n: _zeros(t, t.shape)
            for n, t in enumerate(tensors)
            if t.is_variable and t in conversion.variables.afresh
        }
        fed_back = {}
        for number, output in self._fed_back.items():
            now, then = tensors[number], tensors[output]
            if conversion.state.get(number) in self.state:
                initial, zero = _zeros(now, self._shapes[number]), float(_zeros(then, ()))
                fed_back[number] = output, _scale(then) / _scale(now), initial, zero
        try:
            return litert.run(
                self._content,
                [
                    {self._inputs[n]: x for n, x in b.items()} | self._fixed | afresh
                    for b in batches
                ],
                numbers,
                starts=set(starts if self.state else ()),
                effects=self._effects(),
                fed_back=fed_back,
                is_recurrent=bool(self.state or self.recurrent),
            )
        except litert.Refused as refusal:
            raise CannotRun(refusal) from refusal

    def _tensors(
        self, batches: Sequence[Values], starts: Collection[int], names: Sequence[str]
    ) -> list[dict[int, Array]]:
        """LiteRT's real values of these tensors, by number, for each batch."""
        operators, tensors = self._conversion.operators, self._graph.tensors
        widened = (n for op in self._graph.operators if op.kind == "DEQUANTIZE" for n in op.inputs)
        if any(tensors[number].is_pruned for number in widened):
            raise CannotRun("its DEQUANTIZE would read pruned weights as if they were dense")
        numbers = [self._numbers[name] for name in names]
        detections = {operators[n].outputs for n in numbers if operators[n].kind == POSTPROCESS}
        numbers = list(dict.fromkeys([*numbers, *(n for outputs in detections for n in outputs)]))
        results = self._interpret(batches, starts, numbers)
        seen = [{n: tensors[n].real(y) for n, y in zip(numbers, ys, strict=True)} for ys in results]
        for values in seen:
            for *rows, count in detections:
                for number in rows:  # LiteRT leaves the rows beyond the count as they were.
                    values[number][:, int(values[count].item()) :] = 0
        return seen

    def run(self, batches: Sequence[Values], starts: Collection[int] = (0,)) -> list[Values]:
        names = ends.given_outputs(self.model, self.state)
        if not self._numbers.keys() >= set(names):
            # A cut within an operator, as before its activation, is no tensor of LiteRT's.
            steps = closed_loop(
                by_name(self.model, session(self.model)), self.state, batches, starts
            )
            return [{name: values[name] for name in names} for values in steps]
        results = self._tensors(batches, starts, names)
        return [{name: values[self._numbers[name]] for name in names} for values in results]

    def check_conversion(self, batches: Sequence[Values], starts: Collection[int] = (0,)) -> None:
        """The state that the model is fed is LiteRT's, wherever that is a tensor of the file."""
        conversion, values = self._conversion, self._conversion.values
        wanted = {name for node in live_nodes(self.model.graph) for name in node.output}
        if not (names := [name for name in self._numbers if name in wanted]):
            return
        theirs = self._tensors(batches, starts, names)
        for number, array in theirs[0].items():
            if (value := values[number]).shape != array.shape:
                raise stepwise.differs(
                    self._path, value.name, f"is {value.shape}, not {array.shape}"
                )
        seen = [{values[n].name: y.astype(values[n].dtype) for n, y in t.items()} for t in theirs]
        following = [each.output for each in self.state]
        steps = stepwise.Steps(self._path, conversion.model, seen[0], following)
        pending = zip(theirs, seen, strict=True)

        def step(feeds: Values) -> Values:
            tensors, named = next(pending)
            known = dict(tensors)
            for name, number in self._inputs.items():
                if name in feeds:
                    is_real = number in self._fed_back
                    known[number] = (
                        feeds[name] if is_real else conversion.tensors[number].real(feeds[name])
                    )
            allowed = {values[n].name: tolerance.allowed(conversion, n, known) for n in tensors}
            return steps.check(feeds, named, allowed)

        for _ in closed_loop(step, self.state, batches, starts):
            pass
