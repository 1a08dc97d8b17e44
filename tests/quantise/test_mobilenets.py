"""The MobileNet builders, on seeded weights with the published architectures' shapes."""

from math import prod

import numpy as np
import onnx
import pytest

from dn_tools.bench.accuracy import mobilenets

# A list for each stage, of each block's (kernel, expanded width, gate width, output width).
V2 = [
    [(3, 32, 0, 16)],
    [(3, 96, 0, 24), (3, 144, 0, 24)],
    [(3, 144, 0, 32), *[(3, 192, 0, 32)] * 2],
    [(3, 192, 0, 64), *[(3, 384, 0, 64)] * 3],
    [(3, 384, 0, 96), *[(3, 576, 0, 96)] * 2],
    [(3, 576, 0, 160), *[(3, 960, 0, 160)] * 2],
    [(3, 960, 0, 320)],
]
V3_SMALL = [
    [(3, 16, 8, 16)],
    [(3, 72, 0, 24), (3, 88, 0, 24)],
    [(5, 96, 24, 40), *[(5, 240, 64, 40)] * 2],
    [(5, 120, 32, 48), (5, 144, 40, 48)],
    [(5, 288, 72, 96), *[(5, 576, 144, 96)] * 2],
]


def seeded_weights(stages):
    rng, weights = np.random.default_rng(0), {}

    def layer(name, norm, *shape):
        weights[f"{name}.weight"] = (
            rng.standard_normal(shape, "f4") * (1.5 / prod(shape[1:])) ** 0.5
        )
        weights[f"{norm or name}.bias"] = rng.standard_normal(shape[0], "f4") / 5
        for part, value in {"weight": 1, "running_mean": 0, "running_var": 1}.items():
            if norm:
                weights[f"{norm}.{part}"] = np.full(shape[0], value, "f4")

    width = stages[0][0][1]
    layer("conv_stem", "bn1", width, 3, 3, 3)
    for stage, blocks in enumerate(stages):
        for block, (kernel, expanded, gate, output) in enumerate(blocks):
            name = f"blocks.{stage}.{block}"
            norms = iter(f"{name}.bn{number}" for number in (1, 2, 3))
            if stage:
                layer(f"{name}.conv_pw", next(norms), expanded, width, 1, 1)
            layer(f"{name}.conv_dw", next(norms), expanded, 1, kernel, kernel)
            if gate:
                layer(f"{name}.se.conv_reduce", None, gate, expanded, 1, 1)
                layer(f"{name}.se.conv_expand", None, expanded, gate, 1, 1)
            layer(f"{name}.conv_pw{'l' * bool(stage)}", next(norms), output, expanded, 1, 1)
            width = output
    if stages is V2:
        layer("conv_head", "bn2", 1280, width, 1, 1)
    else:
        layer("blocks.5.0.conv", "blocks.5.0.bn1", 576, width, 1, 1)
        layer("conv_head", None, 1024, 576, 1, 1)
    layer("classifier", None, 1000, len(weights["conv_head.weight"]))
    return weights


@pytest.mark.parametrize(
    ("build", "stages", "parameters", "million_macs"),
    [
        (mobilenets.mobilenet_v2, V2, 3_504_872, 301),
        (mobilenets.mobilenet_v3_small, V3_SMALL, 2_542_856, 57),
    ],
)
def test_a_model_has_its_architectures_size(build, stages, parameters, million_macs):
    graph = onnx.shape_inference.infer_shapes(build(seeded_weights(stages)), strict_mode=True).graph
    sizes = {t.name: prod(t.dims) for t in graph.initializer if t.dims and "running" not in t.name}
    assert sum(sizes.values()) == parameters
    pixels = {
        value.name: prod(axis.dim_value for axis in value.type.tensor_type.shape.dim[2:])
        for value in (*graph.value_info, *graph.output)
    }
    layers = [node for node in graph.node if node.op_type in ("Conv", "Gemm")]
    macs = sum(sizes[node.input[1]] * pixels[node.output[0]] for node in layers)
    assert round(macs / 1e6) == million_macs
