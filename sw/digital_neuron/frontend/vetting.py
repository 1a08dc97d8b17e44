"""What can be held against a node without knowing its inputs."""

from typing import Any

import onnx
from onnx import helper

from digital_neuron.frontend.control import LOOPS
from digital_neuron.frontend.model_file import STANDARD_DOMAINS
from digital_neuron.frontend.operators import OPERATORS
from digital_neuron.ir.limits import Fault, Refusal
from digital_neuron.ir.onnx.constants import FOLDED_ONLY
from digital_neuron.ir.onnx.tail_vetting import TAIL_OPERATORS

HOST_ONLY = "only the host runs this operator, and only after the last layer"
_ADVICE = {
    "QLinear": "quantise the model in QDQ form, or give the float model",
    "ConvInteger": "give the float model",
    "MatMulInteger": "give the float model",
    "DynamicQuantize": "give the float model",
    "Fused": "give the model as it was before onnxruntime optimised it",
    "QGemm": "quantise the model in QDQ form, or give the float model",
    "ZipMap": "export with zipmap=False",
}
_KNOWN = {*OPERATORS, *TAIL_OPERATORS, *FOLDED_ONLY, *LOOPS, "If"}


def text(name: str | bytes) -> str:
    """Protocol buffers hand over a string that is not UTF-8 as bytes."""
    return name.decode(errors="replace") if isinstance(name, bytes) else name


def name_of(node: onnx.NodeProto) -> str:
    """A node with no name goes by its output's."""
    return text(node.name or next(iter(node.output), ""))


def label_of(node: onnx.NodeProto) -> str:
    domain = "" if node.domain in STANDARD_DOMAINS else f"{text(node.domain)}."
    return f"{name_of(node)!r} ({repr(domain + text(node.op_type))[1:-1]})"


def opset_for(node: onnx.NodeProto, opset: int) -> int | None:
    """The standard opset that defines the node, if one does."""
    if node.domain == "com.microsoft" and node.op_type in ("QuantizeLinear", "DequantizeLinear"):
        return 21  # onnxruntime's quantiser writes these for the integer types that 21 added.
    return opset if node.domain in STANDARD_DOMAINS else None


def vet(node: onnx.NodeProto, model_opset: int) -> int:
    """The node's opset. Refuses an unknown operator, and a node that breaks its definition."""
    kind, opset = text(node.op_type), opset_for(node, model_opset)
    if node.domain == "tflite":
        raise Fault(text(node.doc_string) or "the operator is not supported")
    if opset is None or kind not in _KNOWN:
        advice = [f": {words}" for start, words in _ADVICE.items() if kind.startswith(start)]
        raise Fault("the operator is not supported" + "".join(advice))
    if not onnx.defs.has(kind, opset):
        raise Fault(f"the operator does not exist in opset {opset}")
    schema = onnx.defs.get_schema(kind, opset)
    defined = schema.attributes
    if unknown := [repr(a.name) for a in node.attribute if a.name not in defined]:
        raise Fault(f"opset {opset} gives it no attribute {' or '.join(unknown)}")
    given = {attribute.name: attribute.type for attribute in node.attribute}
    for name, definition in defined.items():
        if definition.required and name not in given:
            raise Fault(f"its attribute {name!r} is missing")
        if name in given and given[name] != definition.type.value:  # type: ignore[attr-defined]
            raise Fault(f"its attribute {name!r} has the wrong type")
    if not schema.min_input <= len(node.input) <= schema.max_input:
        raise Fault(f"it cannot have {len(node.input)} inputs")
    if not schema.min_output <= len(node.output) <= schema.max_output:
        raise Fault(f"it cannot have {len(node.output)} outputs")
    return opset


def understood_attributes(node: onnx.NodeProto) -> dict[str, Any]:
    """The attributes of a vetted node that works on computed values."""
    if node.op_type not in OPERATORS:
        on_host = node.op_type in TAIL_OPERATORS
        raise Refusal(HOST_ONLY if on_host else "the operator is supported on constants only")
    operator, attributes = OPERATORS[node.op_type], {}
    for attribute in node.attribute:
        name, value = attribute.name, helper.get_attribute_value(attribute)
        attributes[name] = value = text(value) if isinstance(value, bytes) else value
        if name in operator.only:
            if value not in operator.only[name]:
                raise Refusal(f"{name}={value!r} is not supported")
        elif name not in operator.attributes.split():
            raise Refusal(f"its attribute {name!r} is not supported")
    return attributes
