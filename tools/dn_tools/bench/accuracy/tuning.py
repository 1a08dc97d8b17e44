"""Show what halving and doubling each of the quantiser's constants does to the error.

    python -m dn_tools.bench.accuracy.tuning

No sample here is one that a published figure is scored on. The real networks are measured on the
held-out part of their calibration data, and the random ones have seeds of their own.
"""

import sys
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.ir.ops import add
from digital_neuron.pipeline import quantise, read_model
from digital_neuron.quantise import (
    fitting,
    ranges,
    rounding,
    statistics,
    table_groups,
    units,
)
from dn_tools.bench.accuracy import cases, spreads
from dn_tools.checkout import exit_status
from dn_tools.table import markdown

SEEDS = range(24)
_NETWORKS = {cases.LENET: 300, "cifar10_mlperf_resnet8_nhwc": 60, "mnist_tf2onnx_mlp": 300}
"""With how many calibration samples. The keyword spotter's are scored, so it is not here."""
_CONSTANTS = (
    (rounding, "_DAMPING"),
    (rounding, "_SCARCITY_DAMPING"),
    (rounding, "_LEAST_DAMPING"),
    (fitting, "_UNIT_SPAN"),
    (ranges, "_FEWEST_PIXELS"),
    (statistics, "_LEAST_SLOPE"),
    (statistics, "_EXCESS_SAMPLES"),
    (table_groups, "PRICE"),
    (units, "_GAIN_TOLERANCE"),
    (add, "_TOLERANCE"),
)


def _scaled(value: object, factor: float) -> object:
    if isinstance(value, dict):
        return {key: each * factor for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(each**factor for each in value)
    assert isinstance(value, int | float)
    return type(value)(value * factor)


def _real_networks() -> list[Callable[[], float]]:
    def error(compile_it: Callable[[], CompiledNetwork]) -> float:
        return compile_it().quality.layer_errors[-1]

    measures: list[Callable[[], float]] = []
    for name, count in _NETWORKS.items():
        case = cases.load(name)
        graph = read_model(case.model).graph
        x = case.preprocessing.apply(case.calibration[:count].reshape(-1, *graph.input.shape))
        for bits in (8, 5):
            measures.append(partial(error, partial(quantise, graph, x, bits, case.preprocessing)))
    return measures


def main() -> int:
    """Print each change's effect on the geometric mean of the errors."""
    real = _real_networks()

    def errors() -> np.ndarray:
        groups = [measure() for measure in real], [spreads.trial(seed).found for seed in SEEDS]
        return np.array([np.exp(np.log(np.maximum(group, 1e-3)).mean()) for group in groups])

    usual, rows = errors(), []
    for module, name in _CONSTANTS:
        changes = []
        for factor in (0.5, 2):
            with patch.object(module, name, _scaled(getattr(module, name), factor)):
                changes += [f"{change:+.1%}" for change in errors() / usual - 1]
        rows.append([f"{module.__name__.rpartition('.')[2]}.{name}", *changes])
    columns = ["Constant", "Halved: real", "Halved: random", "Doubled: real", "Doubled: random"]
    print(markdown(columns, rows))
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
