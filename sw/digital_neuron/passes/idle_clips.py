"""Pass: drop the clips that would cost a layer and do next to nothing.

A model in QuantizeLinear form has one at the range of every tensor, its input included.
"""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer, MapOperation
from digital_neuron.ir.ops import Add, Clip, Conv, Gate
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals, Tensor
from digital_neuron.passes.calibration import Calibration
from digital_neuron.passes.folding import fold
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.repeats import sharing_weights


def drop_idle_clips(
    whole: PartitionedGraph[MapOperation], samples: Calibration
) -> PartitionedGraph[MapOperation]:
    """Drop each costly clip that changes the samples less than one more rounding would.

    A clip that a requantiser applies for nothing stays, and so does one at an output. Synthetic
    samples may well pass a range that real ones keep within.
    """
    graph = whole.accelerator
    clips = {tensor for tensor, each in graph.makers.items() if isinstance(each, Clip)}
    # In an unrolled cell any clip costs, since each step has its own and the steps then differ.
    is_unrolled = bool(sharing_weights(graph))
    chains = [{clip} for clip in clips] if is_unrolled else _costly_chains(fuse(graph))
    chains = [chain for chain in chains if chain <= clips and chain.isdisjoint(graph.heads)]
    undecided, idle = set().union(*chains), set()
    values = graph.values(samples.inputs(whole.host, samples.fitted))
    while undecided:
        tensor, x = next(values)
        for clip in graph.readers[tensor]:
            if isinstance(clip, Clip) and clip.output in undecided:
                undecided.remove(clip.output)
                if _is_idle(_relu_part(clip) if samples.synthetic else clip, x):
                    idle.add(clip.output)
    dropped = {tensor for chain in chains if chain <= idle for tensor in chain}
    graph = graph.without(dropped)
    return replace(whole, accelerator=fold(graph) if is_unrolled and dropped else graph)


def _costly_chains(fused: Graph[Layer]) -> list[set[Tensor]]:
    """The outputs of clips that take a layer, as a gate's do, or keep an Add out of a Conv."""
    chains = []
    for layer in fused.operations:
        is_copy = isinstance(layer, Add) and (layer.gains == 1).all() and not layer.bias.any()
        is_barrier = isinstance(layer, Conv) and any(map(_is_pair, fused.readers[layer.output]))
        is_costly = isinstance(layer, Gate) or (len(layer.inputs) == 1 and (is_copy or is_barrier))
        if is_costly and not layer.needs_table:
            chains.append({clip.output for clip in layer.activations})
    return chains


def keeps_add_out(fused: Graph[Layer], layer: Layer) -> bool:
    """Whether a convolution could take its one reader as a residual, but for its activations."""
    readers = fused.readers[layer.output]
    return isinstance(layer, Conv) and len(readers) == 1 and _is_pair(readers[0])


def _is_pair(layer: Layer) -> bool:
    return isinstance(layer, Add) and len(layer.inputs) == 2


def _relu_part(clip: Clip) -> Clip:
    """What a clip does besides stating a quantised file's range: a bound of 0 may be a Relu."""
    if not isfinite(clip.high - clip.low):
        return clip
    return replace(clip, low=-inf if clip.low else 0, high=inf if clip.high else 0)


def _is_idle(clip: Clip, x: Reals) -> bool:
    """Whether it takes off less than rounding each channel to 256 steps would add."""
    clipped = np.clip(x, np.float32(clip.low), np.float32(clip.high))
    step = np.ptp(clipped, axis=(0, 1, 2)) / 255
    taken = np.square(x - clipped).mean(axis=(0, 1, 2), dtype=np.float64)
    in_steps = np.divide(taken, step**2, out=np.zeros_like(taken), where=taken > 0)
    return bool(in_steps.mean() <= 1 / 12)
