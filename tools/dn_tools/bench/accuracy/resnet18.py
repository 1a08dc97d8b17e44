"""Export timm/resnet18.a1_in1k as ONNX, from its published weights.

    python -m dn_tools.bench.accuracy.resnet18 resnet18.onnx

The weights are by Ross Wightman, Hugo Touvron and Hervé Jégou, under Apache-2.0.
"""

import argparse
import sys
from pathlib import Path

from onnx import ModelProto

from dn_tools.bench.accuracy import timm
from dn_tools.checkout import exit_status

REPOSITORY = "timm/resnet18.a1_in1k"


def _block(build: timm.Builder, x: str, name: str, stride: int) -> str:
    y = build.node("Relu", f"{name}.act1", build.conv(x, f"{name}.conv1", f"{name}.bn1", stride))
    y = build.conv(y, f"{name}.conv2", f"{name}.bn2")
    if stride > 1:
        x = build.conv(x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
    return build.node("Relu", f"{name}.act2", build.node("Add", f"{name}.add", y, x))


def resnet18(weights: timm.Weights) -> ModelProto:
    """The model for these weights."""
    build = timm.Builder(weights)
    x = build.node("Relu", "act1", build.conv("image", "conv1", "bn1", 2))
    x = build.node("MaxPool", "maxpool", x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage in (1, 2, 3, 4):
        x = _block(build, x, f"layer{stage}.0", 1 if stage == 1 else 2)
        x = _block(build, x, f"layer{stage}.1", 1)
    return build.classifier(build.node("GlobalAveragePool", "global_pool", x), "fc", "resnet18")


def main() -> int:
    """Write the model to the path given."""
    parser = argparse.ArgumentParser(description=f"Export {REPOSITORY} as ONNX.")
    parser.add_argument("output", type=Path)
    timm.export(REPOSITORY, resnet18, parser.parse_args().output)
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
