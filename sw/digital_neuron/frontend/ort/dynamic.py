"""Dynamic quantisation, which finds a scale for each tensor as it comes.

The quantiser writes DynamicQuantizeLinear, a layer on its integers, and a product with its scale.
The scale cancels, so without the rounding it may as well be 1: the integers are then the floats.
"""

from collections.abc import Sequence

import onnx

from digital_neuron.frontend.ort.expansion import Expansion

_LINEAR = ("ConvInteger", "MatMulInteger", "Cast", "Identity", "Reshape", "Transpose", "Flatten")
"""Operators whose result is in proportion to their first input."""


def without_rounding(e: Expansion) -> list[str]:
    return [e.input(0), e.Identity(1.0), e.Identity(0.0)]


def scaled_values(nodes: Sequence[onnx.NodeProto], outputs: Sequence[str]) -> set[str] | None:
    """The values that depend on a dynamic scale, or None if somewhere it does not cancel."""
    powers: dict[str, int] = {}
    for node in nodes:
        given = [powers.get(name, 0) for name in node.input]
        if node.op_type == "DynamicQuantizeLinear":
            powers.update(zip(node.output, (-1, 1, -1), strict=False))
        elif not any(given):
            continue
        elif node.op_type == "Mul":
            powers.update(dict.fromkeys(node.output, sum(given)))
        elif node.op_type == "MatMulIntegerToFloat":
            powers.update(dict.fromkeys(node.output, sum(given[:4])))
        elif node.op_type in _LINEAR:
            powers.update(dict.fromkeys(node.output, given[0]))
        else:
            return None
    scaled = {name for name, power in powers.items() if power}
    return scaled if scaled.isdisjoint(outputs) else None
