"""Find the convolutions that TensorFlow dilates by dealing pixels out to a batch, and back again.

It writes SPACE_TO_BATCH_ND, the convolution and BATCH_TO_SPACE_ND. A 1-D convolution is a 2-D one
on a single row, so it also has a reshape on either side.
"""

from collections.abc import Iterator

from digital_neuron.frontend.tflite.flatbuffer import ABSENT, Operator, Subgraph

DILATED = " between SPACE_TO_BATCH_ND and BATCH_TO_SPACE_ND"
"""Ends the kind of a convolution that has taken in the two, with their settings as inputs 3-5."""
UNPAIRED = {
    "SPACE_TO_BATCH_ND": "the operator is supported only just before a convolution, as dilation",
    "BATCH_TO_SPACE_ND": "the operator is supported only just after a convolution, as dilation",
}
_RESHAPES = ("EXPAND_DIMS", "SQUEEZE", "RESHAPE")


def with_dilations(graph: Subgraph) -> Iterator[Operator]:
    """The operators, with a dilated convolution in place of the BATCH_TO_SPACE_ND that ends it."""
    producers = {number: operator for operator in graph.operators for number in operator.outputs}

    def before(operator: Operator | None, *kinds: str) -> Operator | None:
        earlier = producers.get(operator.inputs[0]) if operator and operator.inputs else None
        return earlier if earlier and earlier.kind in kinds and earlier.inputs else None

    def past_reshape(operator: Operator | None) -> Operator | None:
        """The reshape before the operator, if that only adds or drops a height of one."""
        if reshape := before(operator, *_RESHAPES):
            ends = (graph.tensors[n].shape for n in (reshape.inputs[0], reshape.outputs[0]))
            row, image = sorted(ends, key=len)
            if len(row) == 3 and image == (row[0], 1, *row[1:]):
                return reshape
        return operator

    for operator in graph.operators:
        conv = before(past_reshape(operator), "CONV_2D", "DEPTHWISE_CONV_2D")
        deal = before(past_reshape(conv), "SPACE_TO_BATCH_ND")
        if conv and deal and operator.kind == "BATCH_TO_SPACE_ND":
            weights, bias = (*conv.inputs, ABSENT, ABSENT)[1:3]
            inputs = (deal.inputs[0], weights, bias, *deal.inputs[1:], *operator.inputs[2:])
            operator = Operator(conv.kind + DILATED, inputs, operator.outputs, conv.options)
        yield operator
