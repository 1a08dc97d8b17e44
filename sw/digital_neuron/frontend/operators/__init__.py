"""Every ONNX operator that is translated. docs/reference/operators.md is held to this table."""

from digital_neuron.frontend.call import Operator
from digital_neuron.frontend.operators import (
    activations,
    arithmetic,
    conversions,
    enlarging,
    extremes,
    joins,
    moves,
    norms,
    recurrent,
    reductions,
    windows,
)

OPERATORS: dict[str, Operator] = {
    **activations.OPERATORS,
    **arithmetic.OPERATORS,
    **conversions.OPERATORS,
    **enlarging.OPERATORS,
    **extremes.OPERATORS,
    **joins.OPERATORS,
    **moves.OPERATORS,
    **norms.OPERATORS,
    **recurrent.OPERATORS,
    **reductions.OPERATORS,
    **windows.OPERATORS,
}
