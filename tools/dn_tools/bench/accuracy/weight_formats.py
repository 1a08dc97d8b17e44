"""The paper's Table I: LeNet-5's accuracy in five weight formats, by its recipe and by ours."""

from math import ceil, log2
from typing import Any

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.passes.fusing import fuse
from digital_neuron.pipeline import quantise, read_model
from digital_neuron.quantise.codebooks import Codebook, codebook_of, finest
from dn_models import inference
from dn_models import network as n
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.compiling import input_bytes
from dn_tools.bench.accuracy.scoring import classes_of, float_classes, percent

_FLOAT_PUBLISHED = 99.10
_ROWS = (
    ("8-bit integers", 8, False, 99.10),
    ("5-bit integers", 5, False, 98.95),
    ("5 bits, 2 PSI", 5, True, 98.92),
    ("8 bits, 3 PSI", 8, True, 99.10),
)
"""Format, bits, whether only PSI values are allowed, and the paper's top-1."""


def paper_recipe(graph: Graph, bits: int, codebook: Codebook, one: float) -> n.Network:
    """Weights times 2**(bits - 1), to the nearest value; as many bits dropped from each sum.

    Every tensor then has the input's scale, in which the byte `one` is 1.0. The graph must be
    made of convolutions, Relu and max pools.
    """
    dropped = bits - 1
    layers: list[n.Layer] = []
    fused = fuse(graph)
    for node in fused.operations:
        inputs = tuple(fused.numbers[tensor] for tensor in node.inputs)
        if isinstance(node, ops.MaxPool):
            layers.append(n.MaxPool(node.name, inputs, node.window))
            continue
        assert isinstance(node, ops.Conv)
        weights = codebook.nearest(node.weights * 2**dropped).astype(np.int32)
        bias = np.rint(node.bias * one * 2**dropped).astype(np.int32)
        drop = n.Requant(np.full_like(bias, 4), np.full_like(bias, dropped + 2))
        requant = drop if node.activations else None
        layers.append(n.Conv(node.name, inputs, weights, bias, requant, node.window))
    height, width, channels = graph.input.shape
    return n.Network(bits, (height, width, channels), tuple(layers))


def measure(case: Case) -> list[dict[str, Any]]:
    """A row for each format, over the whole test set on the integer model."""
    graph = read_model(case.model).graph
    calibration = case.preprocessing.apply(case.calibration)
    pixels = case.x.reshape(-1, *graph.accelerator.input.shape)
    exact = percent(float_classes(case), case.labels)
    # The paper does not give its pixels' scale. As bytes, every activation above 1.0 saturates.
    # With headroom, they lose as many low bits as it takes for none to saturate in calibration.
    hidden = [y for _, y in graph.accelerator.values(graph.host.send(calibration))][:-1]
    headroom = ceil(log2(max(float(tensor.max()) for tensor in hidden)))

    def by_recipe(bits: int, codebook: Codebook, shift: int) -> float | None:
        sums = inference.run(
            paper_recipe(graph.accelerator, bits, codebook, 255 / 2**shift), pixels >> shift
        )
        return percent(sums.argmax(axis=3).ravel(), case.labels)

    recipes = dict.fromkeys(("paper_recipe", "paper_recipe_headroom", "ours"), exact)
    rows: list[dict[str, Any]] = [{"format": "FP32", "published": _FLOAT_PUBLISHED, **recipes}]
    for name, bits, is_psi, published in _ROWS:
        half = 2 ** (bits - 1)
        codebook = finest(bits, 1) if is_psi else codebook_of(np.arange(-half, half))
        compiled = quantise(graph, calibration, bits, case.preprocessing, weight_codebook=codebook)
        ours = inference.run(compiled.network, input_bytes(compiled, case.x))
        rows.append(
            {
                "format": name,
                "published": published,
                "paper_recipe": by_recipe(bits, codebook, 0),
                "paper_recipe_headroom": by_recipe(bits, codebook, headroom),
                "ours": percent(classes_of(compiled, ours), case.labels),
            }
        )
    return rows
