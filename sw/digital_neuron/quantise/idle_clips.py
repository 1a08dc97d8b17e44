"""Find the clips that would cost a layer and do next to nothing.

A model in QuantizeLinear form has one at the range of every tensor, its input included.
"""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from digital_neuron.ir import graph as g
from digital_neuron.ir.evaluate import tensors
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.tensor import Reals
from digital_neuron.quantise.fusing import fuse
from digital_neuron.quantise.steps import Activation, Plan


def idle_clips(graph: Graph, x: Reals, synthetic: bool) -> set[g.Node]:
    """Each costly clip that changes samples `x` less than one more rounding would.

    A clip that a requantiser applies for nothing is not among them, nor is one at an output.
    `synthetic` samples may well pass a range that real ones keep within.
    """
    last = {graph.nodes[head.tensor - 1] for head in graph.heads}
    chains = [chain for chain in _costly_chains(fuse(graph)) if last.isdisjoint(chain)]
    if not chains:
        return set()
    readers: dict[int, list[g.Clip]] = {}
    for clip in (node for chain in chains for node in chain if isinstance(node, g.Clip)):
        readers.setdefault(clip.inputs[0], []).append(clip)
    idle = {
        clip
        for index, tensor in zip(range(max(readers) + 1), tensors(graph, x), strict=False)
        for clip in readers.get(index, ())
        if _is_idle(_relu_part(clip) if synthetic else clip, tensor)
    }
    return {node for chain in chains if idle.issuperset(chain) for node in chain}


def _costly_chains(plan: Plan) -> list[tuple[Activation, ...]]:
    """The activations that are a step by themselves, or keep an Add out of a convolution."""
    summed = {
        tensor
        for step in plan.steps
        if isinstance(step.node, g.Add) and len(step.inputs) == 2
        for tensor in step.inputs
    }
    chains = []
    for output, step in enumerate(plan.steps, start=1):
        node = step.node
        is_copy = isinstance(node, g.Add) and (node.gains == 1).all() and not node.bias.any()
        is_barrier = isinstance(node, g.Conv) and output in summed
        if step.activations and len(step.inputs) == 1 and (is_copy or is_barrier):
            chains.append(step.activations)
    return [chain for chain in chains if all(isinstance(node, g.Clip) for node in chain)]


def _relu_part(clip: g.Clip) -> g.Clip:
    """What a clip does besides stating a quantised file's range: a bound of 0 may be a Relu."""
    if not isfinite(clip.high - clip.low):
        return clip
    return replace(clip, low=-inf if clip.low else 0, high=inf if clip.high else 0)


def _is_idle(clip: g.Clip, x: Reals) -> bool:
    """Whether it takes off less than rounding each channel to 256 steps would add."""
    clipped = np.clip(x, np.float32(clip.low), np.float32(clip.high))
    step = np.ptp(clipped, axis=(0, 1, 2)) / 255
    taken = np.square(x - clipped).mean(axis=(0, 1, 2), dtype=np.float64)
    in_steps = np.divide(taken, step**2, out=np.zeros_like(taken), where=taken > 0)
    return bool(in_steps.mean() <= 1 / 12)
