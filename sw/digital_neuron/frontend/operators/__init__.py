"""Every ONNX operator that is translated. docs/reference/operators.md is held to this table."""

from digital_neuron.frontend.call import Operator
from digital_neuron.frontend.operators import (
    activations,
    arithmetic,
    attention,
    conversions,
    enlarging,
    extremes,
    joins,
    matrices,
    moves,
    norms,
    recurrent,
    reductions,
    softmax,
    windows,
)

OPERATORS: dict[str, Operator] = {
    **activations.OPERATORS,
    **arithmetic.OPERATORS,
    **attention.OPERATORS,
    **conversions.OPERATORS,
    **enlarging.OPERATORS,
    **extremes.OPERATORS,
    **joins.OPERATORS,
    **matrices.OPERATORS,
    **moves.OPERATORS,
    **norms.OPERATORS,
    **recurrent.OPERATORS,
    **reductions.OPERATORS,
    **softmax.OPERATORS,
    **windows.OPERATORS,
}
