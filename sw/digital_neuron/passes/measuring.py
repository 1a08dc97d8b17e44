"""Pass: run the float layers on the calibration samples, and note what each tensor holds."""

from collections.abc import Callable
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


@dataclass(frozen=True, eq=False)
class Measurement:
    """`x` is the accelerator's input for every sample, and `byte_steps` the ways in which it is
    made of bytes. `statistics` are in the order of the graph's tensors.
    """

    graph: PartitionedGraph[Layer]
    samples: Calibration
    x: Reals
    byte_steps: list[tuple[Doubles, Doubles]]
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
    preprocessing: Preprocessing,
    tick: Callable[[], object] = lambda: None,
) -> Measurement:
    """`tick` is called for each layer."""
    graph, x = whole.accelerator, np.asarray(whole.host.send(samples.samples)[0], np.float32)
    seen = x[: samples.fitted]
    steps = list(byte_steps(whole.host, preprocessing, seen))
    if len(made_up := with_flags_set(whole, seen)):
        seen = np.concatenate([seen, made_up])
    if samples.rare is not None:
        seen = np.concatenate([seen, whole.host.send(samples.rare)[0]], dtype=np.float32)
    found = _statistics(graph, seen, tick)
    found = {tensor: replace(each, samples=samples.fitted) for tensor, each in found.items()}
    if samples.synthetic:
        found = _with_stated_ranges(graph, found)
    return Measurement(whole, samples, x, steps, with_importance(graph, found))


def _statistics(
    graph: Graph[Layer], x: Reals, tick: Callable[[], object]
) -> dict[Tensor, Statistics]:
    found = {graph.input: describe(x)}

    def visit(layer: Layer, inputs: list[Reals]) -> list[Reals]:
        sums = layer.evaluate(inputs)
        seen = describe(output := layer.activate(sums))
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

    for _ in graph.walk([x], visit):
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
    stated = {graph.input: replace(found[graph.input], stated=graph.input.stated)}
    for tensor, layer in graph.makers.items():
        seen, ends = found[tensor], layer.sums.stated
        assert ends is not None
        sums = seen.sums and replace(seen.sums, stated=ends)
        for activation in layer.activations:
            ends = activation.output_range([ends])
        stated[tensor] = replace(seen, sums=sums, stated=ends)
    return stated
