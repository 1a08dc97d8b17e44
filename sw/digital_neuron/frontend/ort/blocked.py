"""The layers that the optimiser writes at its highest level, on x86.

Their tensors claim the shape (N, C, H, W), but lie as (N, C / block, H, W, block), with the
channels padded to whole blocks. A block is as long as the vectors of the processor that the
optimiser ran on. The file does not record it, so we take this machine's, as onnxruntime does.
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import onnx.parser

from digital_neuron.frontend.ort.expansion import CONV_ATTRIBUTES, Expansion, Rule, pool
from digital_neuron.frontend.ort.fused import activated
from digital_neuron.ir.onnx.session import CannotRun, session

DOMAIN = "com.microsoft.nchwc"
_PROBE = f"""
    <ir_version: 7, opset_import: ["" : 13, "{DOMAIN}" : 1]>
    probe (float[1, 4, 1, 1] x) => (float[1, ?, 1, 1] y) {{ y = {DOMAIN}.ReorderInput(x) }}
"""


@cache
def block() -> int:
    """The channels in a block here: those to which onnxruntime pads a few."""
    try:
        [y] = session(onnx.parser.parse_model(_PROBE))({"x": np.zeros((1, 4, 1, 1), np.float32)})
    except CannotRun as error:
        raise ValueError("onnxruntime has no blocked layout on this processor") from error
    return int(y.shape[1])


def _plain(e: Expansion, x: str) -> str:
    x = e.Transpose(e.Reshape(x, [0, -1, 0, 0, block()]), perm=[0, 2, 3, 1, 4])
    return e.Transpose(e.Reshape(x, [0, 0, 0, -1]), perm=[0, 3, 1, 2])


def _blocked(e: Expansion, x: str) -> str:
    x = e.Reshape(e.Transpose(x, perm=[0, 2, 3, 1]), [0, 0, 0, -1, block()])
    return e.Reshape(e.Transpose(x, perm=[0, 3, 1, 2, 4]), [0, -1, 0, 0])


def _reorder_input(e: Expansion) -> str:
    x = e.Transpose(e.input(0), perm=[0, 3, 1, 2]) if e.attribute("channels_last") else e.input(0)
    readers = [node for node in e.source.readers[e.node.output[0]] if node.op_type == "Conv"]
    if readers:  # Pools take only whole blocks, and a convolution's weights say what it takes.
        conv = Expansion(e.source, readers[0])
        channels = conv.constant(1).shape[1] * conv.attribute("group", 1)
        x = e.Pad(x, pads=[0, 0, 0, 0, 0, block(), 0, 0])
        x = e.Slice(x, starts=[0], ends=[channels], axes=[1])
    return _blocked(e, x)


def _reorder_output(e: Expansion) -> str:
    y = e.Slice(_plain(e, e.input(0)), starts=[0], ends=[e.attribute("channels")], axes=[1])
    return e.Transpose(y, perm=[0, 2, 3, 1]) if e.attribute("channels_last") else y


def _conv(e: Expansion) -> str:
    """Filters lie in blocks, and so do the channels that they read, if those fill a block."""
    stored, size = e.constant(1), block()
    filters, depth, height, width = stored.shape
    inner = size if depth >= size else 1
    weights = stored.reshape(filters // size, depth // inner, height, width, inner, size)
    weights = weights.transpose(0, 5, 1, 4, 2, 3).reshape(stored.shape)
    is_thin = depth < size and e.attribute("group", 1) == 1  # It reads a plain tensor.
    x = e.input(0) if is_thin else _plain(e, e.input(0))
    y = e.Conv(x, weights, e.input(2), **e.attributes(*CONV_ATTRIBUTES))
    return _blocked(e, activated(e, e.Add(y, _plain(e, e.input(3))) if e.input(3) else y))


def _pool(e: Expansion, kind: str) -> str:
    return _blocked(e, pool(e, kind, _plain(e, e.input(0))))


def _upsample(e: Expansion) -> str:
    x, scales = _plain(e, e.input(0)), [float(factor) for factor in e.attribute("scales")]
    settings = {"scales": scales, "mode": e.attribute("mode", "nearest")}
    if e.source.opset < 11:
        return _blocked(e, e.add("Upsample" if e.source.opset < 10 else "Resize", x, **settings))
    convention = e.attribute("coordinate_transformation_mode", "asymmetric")
    settings |= {"coordinate_transformation_mode": convention, "nearest_mode": "floor"}
    return _blocked(e, e.Resize(x, np.zeros(0, np.float32), **settings))


def joins(nodes: Sequence[onnx.NodeProto]) -> set[str]:
    """The outputs of the plain Concat nodes that join blocked tensors."""
    blocked, found = set[str](), set[str]()
    for node in nodes:
        if node.op_type != "ReorderOutput" and (node.domain == DOMAIN or blocked & {*node.input}):
            blocked.update(node.output)
            if node.op_type == "Concat" and [a.i for a in node.attribute] == [1]:
                found.update(node.output)
    return found


def join(e: Expansion) -> str:
    return _blocked(e, e.Concat(*(_plain(e, x) for x in e.node.input), axis=1))


RULES: dict[str, Rule] = {
    "ReorderInput": _reorder_input,
    "ReorderOutput": _reorder_output,
    "Conv": _conv,
    "Upsample": _upsample,
    **{
        kind: partial(_pool, kind=kind)
        for kind in ("MaxPool", "AveragePool", "GlobalMaxPool", "GlobalAveragePool")
    },
}
