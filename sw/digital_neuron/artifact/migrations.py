"""From the description in each older version of the .dnn file to that in the next.

A step works on plain JSON data, and never changes once its version is released. It may raise
LookupError or TypeError on a description that is malformed.
"""

from collections.abc import Callable
from math import prod
from typing import Any

Tree = dict[str, Any]

_ITEM_BYTES = {"uint8": 1, "int8": 1, "int16": 2, "int32": 4, "float64": 8}


def _from_version_1(tree: Tree) -> Tree:
    """Version 1 had one output, with no name: the last layer's."""
    _place_arrays(tree)
    head = {
        "name": "output",
        "tensor": len(tree["network"]["layers"]),
        "port": tree.pop("output"),
        "softmax": tree.pop("softmax"),
    }
    return {"heads": [head], "head_encodings": [tree.pop("output_encoding")]} | tree


def _from_version_2(tree: Tree) -> Tree:
    """Version 2 had a key for each thing that the host does, where version 3 has two graphs."""
    _place_arrays(tree)
    network, port, encoding = tree["network"], tree.pop("input"), tree.pop("input_encoding")
    before: list[Tree] = []

    def then(graph: list[Tree], kind: str, name: str, source: int, **fields: Any) -> None:
        graph.append({"kind": kind, "name": name, "inputs": [source], **fields})

    order = {"indices": port["order"]}
    then(before, "rearrange", "input", 0, shape=network["input_shape"], order=order)
    if knots := encoding.pop("curve", None):
        then(before, "curve", "input", 1, knots=knots)
    then(before, "quantise", "input", len(before), encoding=encoding)

    heads, ends = tree.pop("heads"), []
    tensors: list[Tree] = []
    after: list[Tree] = []
    outputs = network.get("outputs") or [len(network["layers"])]
    if [head["tensor"] for head in heads] != outputs:
        raise ValueError("the heads are not the network's outputs")
    for head, encoding in zip(heads, tree.pop("head_encodings"), strict=True):
        name, shape, order = head["name"], head["port"]["shape"], {"indices": head["port"]["order"]}
        if encoding.pop("curve", None):
            raise ValueError("an output has a curve")
        then(after, "dequantise", name, len(tensors))
        last = len(heads) + len(after) - 1
        then(after, "rearrange", name, last, shape=shape, order=order, to_sample=True)
        if softmax := head.get("softmax"):
            is_log = {"softmax": False, "log_softmax": True}[softmax["kind"]]
            then(after, "softmax", name, last + 1, axes=softmax["axes"], logarithm=is_log)
        tensors.append({"name": name, "encoding": encoding})
        ends.append(len(heads) + len(after) - 1)
    if tail := tree.pop("tail", None):
        after.append({"kind": "tail", "name": "tail", "inputs": ends, **tail})
    host = {
        "before": {"inputs": [{"name": "input", "shape": port["shape"]}], "operations": before},
        "after": {"inputs": tensors, "operations": after, "outputs": [] if tail else ends},
    }
    return tree | {"host": host, "quality": _quality_in_words(tree["quality"])}


def _quality_in_words(old: Tree) -> Tree:
    """Version 2 kept the figures behind what `compile` said, where version 3 keeps the words."""
    errors = [output["error"] for output in old.get("outputs", ())] or old["layer_errors"][-1:]
    summary = [f"An earlier release measured an error of {max(errors):.1%} in the worst channel."]
    if old.get("synthetic"):
        summary = ["The ranges are the file's own, and the error was not measured."]
    elif old.get("classifies") is not False:
        summary.append(
            f"Top-1 was the same for {old['agreement']:.1%} of {old['checked']} samples."
        )
    if scores := old.get("scores"):
        summary.append(
            f"Accuracy on {scores['samples']} labelled calibration samples: "
            f"{scores['accuracy']:.1%}, and the float model's is {scores['float_accuracy']:.1%}."
        )
    doubts = {
        "the error was large": max(errors) > 0.15 and not old.get("synthetic"),
        "the float model had collapsed": old.get("collapse"),
        "outlying samples were left out": old["outliers"],
        "there were few samples": not (old["held_out"] or old.get("synthetic")),
        "some inputs never varied": old.get("constant_inputs"),
        "rare samples would saturate": old.get("tail_error", 0) > 0.15,
    }
    reasons = ", and ".join(reason for reason, holds in doubts.items() if holds)
    kept = {
        key: old[key] for key in ("layer_errors", "two_pass_layers", "classifies") if key in old
    }
    if kept.get("classifies") is False or old.get("synthetic"):
        kept["classifies"] = None  # It was also False for a classifier that had further outputs.
    warnings = [f"When this was compiled, {reasons}. Compile it again for advice."] * bool(reasons)
    return kept | {"error": max(errors), "summary": summary, "warnings": warnings}


def _place_arrays(data: Any, offset: int = 0) -> int:
    """Until version 3 the arrays had no offsets, and followed the order of the text."""
    if isinstance(data, dict) and set(data) == {"dtype", "shape"}:
        data["offset"] = offset
        lengths = [length for length in data["shape"][:4] if isinstance(length, int)]
        return offset + prod(lengths) * _ITEM_BYTES[data["dtype"]]
    for item in data.values() if isinstance(data, dict) else data if isinstance(data, list) else ():
        offset = _place_arrays(item, offset)
    return offset


MIGRATIONS: dict[int, Callable[[Tree], Tree]] = {1: _from_version_1, 2: _from_version_2}
