"""Export timm/resnet18.a1_in1k as ONNX, from its published weights.

    python -m dn_tools.bench.accuracy.resnet18 resnet18.onnx

The weights are by Ross Wightman, Hugo Touvron and Hervé Jégou, under Apache-2.0.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper

from digital_neuron.atomic import write_atomically
from digital_neuron.preprocessing import Preprocessing
from dn_tools.checkout import exit_status
from dn_tools.data import MissingData

REPOSITORY = "timm/resnet18.a1_in1k"
SIDE = 224
PREPROCESSING = Preprocessing(1 / 255, (0.485, 0.456, 0.406), (0.229, 0.224, 0.225))


class _Builder:
    """Collects nodes. Each is named as its module is in timm, and so is its output."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights = weights
        self.nodes: list[NodeProto] = []

    def node(self, operator: str, name: str, *inputs: str, **attributes: Any) -> str:
        self.nodes.append(helper.make_node(operator, inputs, [name], name, **attributes))
        return name

    def conv(self, x: str, name: str, norm: str, stride: int) -> str:
        pads = [self.weights[f"{name}.weight"].shape[-1] // 2] * 4
        x = self.node("Conv", name, x, f"{name}.weight", pads=pads, strides=[stride] * 2)
        parts = (f"{norm}.{part}" for part in ("weight", "bias", "running_mean", "running_var"))
        return self.node("BatchNormalization", norm, x, *parts)

    def block(self, x: str, name: str, stride: int) -> str:
        y = self.node("Relu", f"{name}.act1", self.conv(x, f"{name}.conv1", f"{name}.bn1", stride))
        y = self.conv(y, f"{name}.conv2", f"{name}.bn2", 1)
        if stride > 1:
            x = self.conv(x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
        return self.node("Relu", f"{name}.act2", self.node("Add", f"{name}.add", y, x))


def resnet18(weights: Mapping[str, np.ndarray]) -> ModelProto:
    """The model, with its batch normalisations left for the importer to fold."""
    build = _Builder(weights)
    x = build.node("Relu", "act1", build.conv("image", "conv1", "bn1", 2))
    x = build.node("MaxPool", "maxpool", x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage in (1, 2, 3, 4):
        x = build.block(x, f"layer{stage}.0", 1 if stage == 1 else 2)
        x = build.block(x, f"layer{stage}.1", 1)
    x = build.node("Flatten", "flatten", build.node("GlobalAveragePool", "global_pool", x))
    x = build.node("Gemm", "fc", x, "fc.weight", "fc.bias", transB=1)
    used = sorted({name for node in build.nodes for name in node.input} & weights.keys())
    graph = helper.make_graph(
        build.nodes,
        "resnet18",
        [helper.make_tensor_value_info("image", TensorProto.FLOAT, ["samples", 3, SIDE, SIDE])],
        [helper.make_tensor_value_info(x, TensorProto.FLOAT, ["samples", 1000])],
        [numpy_helper.from_array(weights[name], name) for name in used],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def export(path: Path) -> Path:
    """Download the weights from huggingface.co and write the model, unless it is there."""
    if not path.exists():
        try:
            from huggingface_hub import hf_hub_download
            from safetensors.numpy import load_file

            weights = load_file(hf_hub_download(REPOSITORY, "model.safetensors"))
        except (ImportError, OSError) as error:
            raise MissingData(f"the weights of {REPOSITORY} cannot be had: {error}") from error
        write_atomically(path, resnet18(weights).SerializeToString())
    return path


def main() -> int:
    """Write the model to the path given."""
    parser = argparse.ArgumentParser(description=f"Export {REPOSITORY} as ONNX.")
    parser.add_argument("output", type=Path)
    export(parser.parse_args().output)
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
