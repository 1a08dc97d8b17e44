"""Build ONNX models from the weights that timm publishes on huggingface.co."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.files.atomic import write_atomically
from dn_tools.data import MissingData, data_path
from dn_tools.fetch.downloads import Unavailable, hub_weights

SIDE = 224
PREPROCESSING = Preprocessing(1 / 255, (0.485, 0.456, 0.406), (0.229, 0.224, 0.225))

Weights = Mapping[str, np.ndarray]


class Builder:
    """Collects nodes. Each is named as its module is in timm, and so is its output."""

    def __init__(self, weights: Weights) -> None:
        self.weights = dict(weights)
        self.nodes: list[NodeProto] = []

    def node(self, operator: str, name: str, *inputs: str, **attributes: Any) -> str:
        self.nodes.append(helper.make_node(operator, inputs, [name], name, **attributes))
        return name

    def conv(self, x: str, name: str, norm: str, stride: int = 1, depthwise: bool = False) -> str:
        """A convolution that keeps the map's size, and its batch normalisation."""
        filters, _, _, kernel = self.weights[f"{name}.weight"].shape
        window = {"pads": [kernel // 2] * 4, "strides": [stride] * 2}
        x = self.node(
            "Conv", name, x, f"{name}.weight", group=filters if depthwise else 1, **window
        )
        parts = (f"{norm}.{part}" for part in ("weight", "bias", "running_mean", "running_var"))
        return self.node("BatchNormalization", norm, x, *parts)

    def biased(self, operator: str, x: str, name: str, **attributes: Any) -> str:
        return self.node(operator, name, x, f"{name}.weight", f"{name}.bias", **attributes)

    def classifier(
        self, x: str, name: str, graph_name: str, samples: int | str = "samples"
    ) -> ModelProto:
        """End with the dense layer `name`. Batch normalisations are left for the importer."""
        x = self.biased("Gemm", self.node("Flatten", "flatten", x), name, transB=1)
        read = {tensor for node in self.nodes for tensor in node.input}
        graph = helper.make_graph(
            self.nodes,
            graph_name,
            [helper.make_tensor_value_info("image", TensorProto.FLOAT, [samples, 3, SIDE, SIDE])],
            [helper.make_tensor_value_info(x, TensorProto.FLOAT, [samples, 1000])],
            [
                numpy_helper.from_array(self.weights[k], k)
                for k in sorted(read & self.weights.keys())
            ],
        )
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def export(repository: str, build: Callable[[Weights], ModelProto], path: Path) -> Path:
    """Write the model, unless it is there. Raises MissingData."""
    if not path.exists():
        try:
            from safetensors.numpy import load_file

            weights = load_file(_weights_file(repository))
        except (ImportError, Unavailable) as error:
            raise MissingData(f"the weights of {repository} cannot be had: {error}") from error
        write_atomically(path, build(weights).SerializeToString())
    return path


def _weights_file(repository: str) -> Path:
    try:
        return data_path(f"{repository}.safetensors")
    except MissingData:
        return hub_weights(repository)
