"""DeiT-Tiny as ONNX, from timm's published weights, by H. Touvron and others under Apache-2.0."""

from itertools import count, takewhile

import numpy as np
from onnx import ModelProto

from dn_tools.bench.accuracy.timm import Builder, Weights

REPOSITORY = "timm/deit_tiny_patch16_224.fb_in1k"
_HEAD_DEPTH = 64


def deit(weights: Weights) -> ModelProto:
    """The model for these weights, for one sample at a time."""
    width, _, patch, _ = weights["patch_embed.proj.weight"].shape
    integers = {"flat": [0, width, -1], "by head": [0, -1, 3, width // _HEAD_DEPTH, _HEAD_DEPTH]}
    integers |= {"joined": [0, -1, width]}
    reals = {"scale": _HEAD_DEPTH**-0.5, "root": 0.5**0.5, "half": 0.5, "one": 1}
    build = Builder(
        {**weights, **{f"part {n}": np.array(n) for n in range(3)}}
        | {name: np.array(value) for name, value in integers.items()}
        | {name: np.array(value, np.float32) for name, value in reals.items()}
    )
    x = build.biased("Conv", "image", "patch_embed.proj", strides=[patch] * 2)
    x = build.node("Transpose", "patches", build.node("Reshape", "map", x, "flat"), perm=[0, 2, 1])
    x = build.node(
        "Add", "tokens", build.node("Concat", "all", "cls_token", x, axis=1), "pos_embed"
    )
    names = (f"blocks.{number}" for number in count())
    for name in takewhile(lambda name: f"{name}.norm1.weight" in weights, names):
        x = build.node(
            "Add",
            f"{name}.add1",
            x,
            _attention(build, _norm(build, x, f"{name}.norm1"), f"{name}.attn"),
        )
        x = build.node(
            "Add", f"{name}.add2", x, _mlp(build, _norm(build, x, f"{name}.norm2"), f"{name}.mlp")
        )
    x = build.node("Gather", "class token", _norm(build, x, "norm"), "part 0", axis=1)
    return build.classifier(x, "head", "deit", samples=1)


def _norm(build: Builder, x: str, name: str) -> str:
    return build.biased("LayerNormalization", x, name, epsilon=1e-6)


def _dense(build: Builder, x: str, name: str) -> str:
    build.weights[f"{name}.matrix"] = build.weights[f"{name}.weight"].T
    x = build.node("MatMul", name, x, f"{name}.matrix")
    return build.node("Add", f"{name}.add", x, f"{name}.bias")


def _attention(build: Builder, x: str, name: str) -> str:
    x = build.node("Reshape", f"{name}.heads", _dense(build, x, f"{name}.qkv"), "by head")
    x = build.node("Transpose", f"{name}.parts", x, perm=[2, 0, 3, 1, 4])
    q, k, v = (build.node("Gather", f"{name}.{'qkv'[n]}", x, f"part {n}") for n in range(3))
    k = build.node("Transpose", f"{name}.keys", k, perm=[0, 1, 3, 2])
    x = build.node("MatMul", f"{name}.scores", build.node("Mul", f"{name}.queries", q, "scale"), k)
    x = build.node("MatMul", f"{name}.values", build.node("Softmax", f"{name}.softmax", x), v)
    x = build.node("Transpose", f"{name}.by token", x, perm=[0, 2, 1, 3])
    return _dense(build, build.node("Reshape", f"{name}.joined", x, "joined"), f"{name}.proj")


def _mlp(build: Builder, x: str, name: str) -> str:
    x = _dense(build, x, f"{name}.fc1")
    gate = build.node("Erf", f"{name}.erf", build.node("Mul", f"{name}.scaled", x, "root"))
    gate = build.node(
        "Mul", f"{name}.gate", build.node("Add", f"{name}.raised", gate, "one"), "half"
    )
    return _dense(build, build.node("Mul", f"{name}.act", x, gate), f"{name}.fc2")
