"""A tail as C, by emx-onnx-cgen, made fit to stand in a header beside another network's."""

import re
import sys
from collections import defaultdict
from itertools import count
from typing import NamedTuple

import numpy as np
import onnx
from emx_onnx_cgen.compiler import Compiler, CompilerOptions
from emx_onnx_cgen.errors import CompilerError
from onnx import TensorProto, helper, numpy_helper

from digital_neuron.ir.onnx.constants import static_shape

_COMMENT = re.compile(r"/\*.*?\*/\n*", re.DOTALL)
_DECLARED_WEIGHT = re.compile(r"^extern const .*\n", re.MULTILINE)
_DEFINED = re.compile(
    r"^(?:static |EMX_NODE_FN |const EMX_UNUSED )[^=(\[\n]*?(\w+)[(\[]", re.MULTILINE
)
_TEMPORARY = re.compile(r"^    (?=\w+ tmp\d+_\w+\[)", re.MULTILINE)
_HEAP = re.compile(r"\b(?:malloc|calloc|realloc|fopen)\(")
_AFTER_SUPPRESSION = ("Mul", "ReduceSum", "Concat")
"""How frontend/tflite/operators/detection.py goes on. It takes a box numbered -1 for none."""


class NoCode(Exception):
    """Its text says why."""


class TailCode(NamedTuple):
    """The function takes the `inputs`, and then an array for each output."""

    source: str
    batch: int
    inputs: list[str]
    dtypes: list[str]


def tail_code(serialised: bytes, function: str) -> TailCode:
    """For a tail that has been vetted. Every name that it defines begins with `function`."""
    model = onnx.load_from_string(serialised)
    graph = model.graph
    inputs = [value.name for value in graph.input]
    types = (value.type.tensor_type.elem_type for value in graph.output)
    dtypes = [helper.tensor_dtype_to_np_dtype(each).name for each in types]
    _number_the_tensors(graph)
    _refuse_uneven_corners(graph)
    _pad_suppression(model)
    options = CompilerOptions(
        model_name=function,
        fp32_accumulation_strategy="fp64",
        large_temp_threshold_bytes=sys.maxsize,  # Larger ones would go on the heap.
        large_weight_threshold=0,  # None is read from a file.
    )
    try:
        source = Compiler(options).compile(model)
    except CompilerError as error:
        raise NoCode(str(error).partition("\n")[0]) from error
    if _HEAP.search(source):
        raise NoCode("one of its operators would need a heap")
    batch = graph.input[0].type.tensor_type.shape.dim[0].dim_value
    return TailCode(_made_private(source, function), batch, inputs, dtypes)


def _number_the_tensors(graph: onnx.GraphProto) -> None:
    """So that none of the user's text reaches the C."""
    numbers = count()
    names = defaultdict(lambda: f"t{next(numbers)}", {"": ""})
    for value in (*graph.input, *graph.output, *graph.initializer):
        value.name = names[value.name]
    for node in graph.node:
        node.name = node.doc_string = ""
        for tensors in (node.input, node.output):
            tensors[:] = [names[tensor] for tensor in tensors]


def _refuse_uneven_corners(graph: onnx.GraphProto) -> None:
    """Where a scale gives no whole length, onnxruntime rounds that first, and the C does not."""
    fixed = {tensor.name: tensor for tensor in graph.initializer}
    for node in graph.node:
        is_aligned = any(attribute.s == b"align_corners" for attribute in node.attribute)
        if node.op_type == "Resize" and is_aligned and any(node.input[2:3]):
            scales = fixed.get(node.input[2])
            if scales is None or (numpy_helper.to_array(scales) % 1).any():
                raise NoCode("a Resize with align_corners needs sizes, or whole scales")


def _pad_suppression(model: onnx.ModelProto) -> None:
    """In C a NonMaxSuppression gives a fixed number of rows, and the spare ones name box 0.

    So put a box that is never chosen before the others, and take 1 from each box's number.
    """
    graph = model.graph
    for at in reversed([i for i, it in enumerate(graph.node) if it.op_type == "NonMaxSuppression"]):
        node, known = graph.node[at], onnx.shape_inference.infer_shapes(model).graph
        shapes = {
            value.name: static_shape(value.type) for value in (*known.value_info, *known.input)
        }
        fixed = {tensor.name: tensor for tensor in graph.initializer}
        chosen, shape = node.output[0], shapes.get(node.input[1])
        if not (
            shape and len(node.input) == 5 and node.input[2] in fixed and _is_ours(graph, chosen)
        ):
            raise NoCode("the shape of a NonMaxSuppression's result depends on the data")
        images, classes, boxes = shape
        rows = images * classes * min(boxes, numpy_helper.to_array(fixed[node.input[2]]).item())
        extra = {
            f"{chosen}_box": np.zeros((images, 1, 4), np.float32),
            f"{chosen}_score": np.full((images, classes, 1), -np.inf, np.float32),
            f"{chosen}_one": np.array([0, 0, 1]),
        }
        graph.initializer.extend(numpy_helper.from_array(x, name) for name, x in extra.items())
        node.output[0] = padded = f"{chosen}_padded"
        graph.value_info.append(helper.make_tensor_value_info(padded, TensorProto.INT64, [rows, 3]))
        graph.node.insert(at + 1, helper.make_node("Sub", [padded, f"{chosen}_one"], [chosen]))
        for operand, first in enumerate((f"{chosen}_box", f"{chosen}_score")):
            joined, node.input[operand] = [first, node.input[operand]], f"{first}s"
            graph.node.insert(
                at, helper.make_node("Concat", joined, [f"{first}s"], axis=operand + 1)
            )


def _is_ours(graph: onnx.GraphProto, tensor: str) -> bool:
    for kind in _AFTER_SUPPRESSION:
        readers = [node for node in graph.node if tensor in node.input]
        if [node.op_type for node in readers] != [kind]:
            return False
        tensor = readers[0].output[0]
    return True


def _made_private(source: str, function: str) -> str:
    """The library writes a file of its own: with global names, and its arrays on the stack."""
    source = _DECLARED_WEIGHT.sub("", _COMMENT.sub("", source))
    source = re.sub(rf"^_Bool {function}_load\(.*?^}}\n+", "", source, flags=re.M | re.S)
    defined = set(_DEFINED.findall(source))
    source = re.sub(
        r"\b[a-z_]\w+", lambda it: f"{function}_" * (it[0] in defined) + it[0], source, flags=re.A
    )
    source = re.sub(rf"^(?=const EMX_UNUSED |void {function}\()", "static ", source, flags=re.M)
    return _TEMPORARY.sub("    static ", source).strip()
