"""Tell the user which flags a model with several inputs seems to want."""

import logging
import math
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import SequenceMatcher
from pathlib import Path

import onnx

from digital_neuron.frontend.ends import fed_inputs
from digital_neuron.frontend.learned import MEASURES
from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.frontend.reading import FrontEnd
from digital_neuron.frontend.vetting import text
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.messages.errors import UserError
from digital_neuron.messages.printable import printable

_STATE_WORDS = re.compile(r"state|cache|hidden|prev|memory|(^|[^a-z])[hc]x?([^a-z]|$)", re.I)
_ONLY_CONVERT = ("QuantizeLinear", "DequantizeLinear", "Identity", "Cast")

_log = logging.getLogger(__name__)


def _distances(nodes: Sequence[onnx.NodeProto], source: str) -> dict[str, int]:
    """How few nodes lie between an input and each value that depends on it."""
    found = {source: 0}
    for node in nodes:
        before = [found[name] for name in names_read(node) if name in found]
        if before and node.op_type not in MEASURES:
            found |= dict.fromkeys(node.output, min(before) + (node.op_type not in _ONLY_CONVERT))
    return found


def _size(value: onnx.ValueInfoProto) -> int:
    """An open axis is taken for a batch of one."""
    return math.prod(max(dim.dim_value, 1) for dim in value.type.tensor_type.shape.dim)


def _likely_state(
    nodes: Sequence[onnx.NodeProto],
    inputs: Sequence[onnx.ValueInfoProto],
    outputs: Sequence[onnx.ValueInfoProto],
) -> dict[str, str]:
    """Each input goes with the nearest output of its size. One of each is left for the host."""
    is_named = [bool(_STATE_WORDS.search(text(value.name))) for value in inputs]
    signal, ranked = is_named.index(min(is_named)), []
    for i, value in enumerate(inputs):
        distances = _distances(nodes, value.name)
        for o, output in enumerate(outputs):
            distance = distances.get(output.name, len(nodes) if is_named[i] else None)
            if i != signal and distance is not None and _size(value) == _size(output):
                likeness = SequenceMatcher(None, text(value.name), text(output.name)).ratio()
                ranked.append((distance, -likeness, abs(i - o), output.name, value.name))
    pairs: dict[str, str] = {}
    for *_, output_name, name in sorted(ranked, key=lambda each: each[:3]):
        if output_name not in pairs and name not in pairs.values():
            pairs[output_name] = name
    return dict(list(pairs.items())[: len(outputs) - 1])


def _switches(model: onnx.ModelProto, nodes: Sequence[onnx.NodeProto]) -> dict[str, str]:
    """The inputs of one value that decide an If, each with the value that it is compared to."""
    stored, found = stored_tensors(model.graph), {}
    stored |= {n.output[0]: n.attribute[0].t for n in nodes if n.op_type == "Constant"}
    conditions = {node.input[0] for node in nodes if node.op_type.lower() == "if" and node.input}
    for value in fed_inputs(model) if conditions else ():
        reached = _distances(nodes, value.name)
        if (
            _size(value) == 1
            and len(value.type.tensor_type.shape.dim) < 2
            and conditions & reached.keys()
        ):
            tests = (n for n in nodes if n.op_type == "Equal" and reached.keys() & {*n.input})
            compared = [to_array(stored[name]) for n in tests for name in n.input if name in stored]
            found[value.name] = str(compared[0].item()) if compared else "VALUE"
    return found


def _flags(flag: str, pairs: dict[str, str]) -> str:
    words = (shlex.quote(f"{text(left)}={text(right)}") for left, right in pairs.items())
    return printable(" ".join(f"{flag} {word}" for word in words))


def _hints(file: FrontEnd) -> list[str]:
    model, named = file.model, {name for each in file.state for name in (each.input, each.output)}
    if len(inputs := [value for value in fed_inputs(model) if value.name not in named]) < 2:
        return []
    with suppress(onnx.shape_inference.InferenceError, onnx.checker.ValidationError):
        model = onnx.shape_inference.infer_shapes(model)
    nodes, hints = live_nodes(model.graph), []
    if switches := _switches(model, nodes):
        flags = _flags("--constant", switches)
        hints.append(f"An input decides which of its branches runs. Fix it with: {flags}")
    inputs = [value for value in inputs if value.name not in switches]
    outputs = [value for value in model.graph.output if value.name not in named]
    if inputs and (pairs := _likely_state(nodes, inputs, outputs)):
        flags = _flags("--state", pairs)
        hints.append(f"It seems to have state, which stays on the chip if you give: {flags}")
    return hints


@contextmanager
def suggesting_flags(path: Path, file: FrontEnd) -> Iterator[None]:
    """Add the hints to a refusal, or else give them as a notice."""
    hints = []
    with suppress(ValueError, IndexError):  # The import says what is wrong with the model.
        hints = _hints(file)
    try:
        yield
    except UserError as error:
        raise UserError("\n".join([str(error), *hints])) from error
    for hint in hints:
        _log.warning(f"{path}: {hint[0].lower()}{hint[1:]}")
