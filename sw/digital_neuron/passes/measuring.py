"""Pass: run the float layers on the calibration samples, and note what each tensor holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Doubles, Reals, Tensor
from digital_neuron.messages.errors import UserError
from digital_neuron.passes.calibration import Calibration
from digital_neuron.passes.exact_input import byte_steps
from digital_neuron.passes.flags import with_flags_set
from digital_neuron.passes.importance import with_importance
from digital_neuron.quantise.statistics import Statistics, activated, describe

_INDEPENDENT_STEPS = 100
"""A stream's steps are much alike, so its ranges get the room that so many samples would."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """`x` has the accelerator's inputs for every sample, and `byte_steps` the ways in which each
    is made of bytes. `statistics` are in the order of the graph's tensors.
    """

    graph: PartitionedGraph[Layer]
    samples: Calibration
    x: list[Reals]
    byte_steps: list[list[tuple[Doubles, Doubles]]]
    statistics: dict[Tensor, Statistics]

    def __str__(self) -> str:
        return "\n".join(
            f"t{number} {tensor.name!r}: from {seen.low.min():.4g} to {seen.high.max():.4g}, "
            f"deviation {seen.deviation.min():.3g} to {seen.deviation.max():.3g} by channel"
            for number, (tensor, seen) in enumerate(self.statistics.items())
        )


def measure(
    whole: PartitionedGraph[Layer],
    samples: Calibration,
    preprocessing: Sequence[Preprocessing],
    tick: Callable[[], object] = lambda: None,
) -> Measurement:
    """Each of the host's inputs has its `preprocessing`. `tick` is called for each layer."""
    graph, x = whole.accelerator, samples.inputs(whole.host)
    seen = [each[: samples.fitted] for each in x]
    steps = [list(byte_steps(whole.host, i, how, seen[i])) for i, how in enumerate(preprocessing)]
    more = [with_flags_set(whole, index, seen) for index in range(len(steps))]
    if samples.rare is not None:
        more.append(whole.host.send(samples.rare))
    if more := [each for each in more if len(each[0])]:
        seen = [np.concatenate(parts, dtype=np.float32) for parts in zip(seen, *more, strict=True)]
    count = min(samples.fitted, _INDEPENDENT_STEPS) if graph.state else samples.fitted
    found = {t: replace(each, samples=count) for t, each in _statistics(graph, seen, tick).items()}
    if samples.synthetic:
        found = _with_stated_ranges(graph, found)
    return Measurement(whole, samples, x, steps, with_importance(graph, found))


def heeding(graph: Graph[Layer], tensor: Tensor) -> Callable[[Reals], Reals]:
    """What is left of a tensor's values, if its only reader takes no notice of some."""
    readers = graph.readers[tensor]
    return readers[0].heeded if len(readers) == 1 and tensor not in graph.outputs else np.asarray


def _statistics(
    graph: Graph[Layer], x: Sequence[Reals], tick: Callable[[], object]
) -> dict[Tensor, Statistics]:
    found = {
        t: replace(describe(each), probe=None) for t, each in zip(graph.inputs, x, strict=True)
    }

    def visit(layer: Layer, inputs: list[Reals]) -> list[Reals]:
        sums = layer.evaluate(inputs)
        seen = describe(heeding(graph, layer.output)(output := layer.activate(sums)))
        if not (np.isfinite(seen.high - seen.low).all() and np.isfinite(sums).all()):
            raise UserError(
                f"layer {layer.name!r} gives NaN or infinity on the calibration samples: "
                "check them and the preprocessing"
            )
        if layer.activations:
            seen = activated(seen, sums, layer.slope, None if layer.needs_table else layer.bounds)
        if layer.needs_table:
            seen = replace(seen, sums=describe(sums))
        found[layer.output] = replace(seen, probe=None)
        tick()
        return [output]

    for _ in graph.walk(x, visit):
        pass
    for layer in reversed(graph.operations):
        for tensor in layer.inputs if layer.moves_bytes else ():
            seen = found[tensor]
            fewest = min(seen.peak_pixels, found[layer.output].peak_pixels)
            sums = seen.sums and replace(seen.sums, peak_pixels=fewest)
            found[tensor] = replace(seen, peak_pixels=fewest, sums=sums)
    return found


def _with_stated_ranges(
    graph: Graph[Layer], found: dict[Tensor, Statistics]
) -> dict[Tensor, Statistics]:
    stated = {tensor: replace(found[tensor], stated=tensor.stated) for tensor in graph.inputs}
    for tensor, layer in graph.makers.items():
        seen, ends = found[tensor], layer.sums.stated
        if ends is None:  # A pass has made it since.
            ends = layer.output_range([np.asarray(stated[t].stated) for t in layer.inputs])
        sums = seen.sums and replace(seen.sums, stated=ends)
        for activation in layer.activations:
            ends = activation.output_range([ends])
        stated[tensor] = replace(seen, sums=sums, stated=ends)
    return stated
