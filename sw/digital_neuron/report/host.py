"""Say what the accelerator gives, and what the host still has to do to get the model's outputs."""

import math
from collections import Counter
from collections.abc import Mapping

from digital_neuron.artifact.compiled import CompiledNetwork

_MOST_HEADS = 6


def head_shapes(compiled: CompiledNetwork) -> dict[str, tuple[int, ...]]:
    """What the accelerator gives, by name, in the file's layout."""
    return {head.name: head.shape for head in compiled.heads}


def host_operators(compiled: CompiledNetwork) -> tuple[str, ...]:
    """The operators that follow the accelerator's part, in order."""
    softmaxes = ("Log" * head.softmax[1] + "Softmax" for head in compiled.heads if head.softmax)
    return (*softmaxes, *(compiled.host.tail.operators if compiled.host.tail else ()))


def describe_host(compiled: CompiledNetwork, host: str = "The host") -> list[str]:
    """One sentence for the accelerator, and one for `host` if it has anything to do."""
    most = _MOST_HEADS if compiled.host.tail else math.inf  # Without a tail they are the outputs.
    lines = [f"The accelerator gives {list_outputs(head_shapes(compiled), most)}."]
    if counts := Counter(host_operators(compiled)):
        steps = ", ".join(f"{name} x{n}" if n > 1 else name for name, n in counts.items())
        outputs = list_outputs(compiled.host.output_shapes)
        lines.append(f"{host} must apply the tail ({steps}) to get {outputs}.")
    return lines


def list_outputs(shapes: Mapping[str, tuple[int, ...]], most: float = math.inf) -> str:
    """As in `'boxes' (4420x4), 'scores' (4420x2)`. More than `most` are cut short."""
    listed = [f"{name!r} ({'x'.join(map(str, shape)) or 1})" for name, shape in shapes.items()]
    if len(listed) > most:
        return f"{len(listed)} tensors, from {listed[0]} to {listed[-1]}"
    return ", ".join(listed)
