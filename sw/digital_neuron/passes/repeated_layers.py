"""Lower the steps of an unrolled recurrence as one."""

from collections.abc import Hashable
from dataclasses import replace
from math import ceil

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Reals
from digital_neuron.passes.encodings import Encodings
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.lowering import Lowered, Lowering

_EXAMPLE_PIXELS = 4096


class RepeatedLayers:
    """A layer that repeats is fitted once, to examples from all its steps."""

    def __init__(self, chosen: Encodings) -> None:
        measured = chosen.measured
        self._sets = {layer: layers for layers in chosen.repeats for layer in layers}
        self._examples: dict[Layer, list[list[Reals]]] = {each[0]: [] for each in chosen.repeats}
        self._lowered: dict[Hashable, Lowered] = {}
        random, fitted = np.random.RandomState(0), measured.samples.fitted

        def visit(layer: Layer, inputs: list[Reals]) -> list[Reals]:
            if layers := self._sets.get(layer):
                count = ceil(_EXAMPLE_PIXELS / len(layers) / layer.output.pixels)
                rows = random.permutation(fitted)[:count]
                self._examples[layers[0]].append([x[rows] for x in inputs])
            return layer.run(inputs)

        if self._sets:
            for _ in measured.graph.accelerator.walk([x[:fitted] for x in measured.x], visit):
                pass

    def lower(self, layer: Layer, task: Lowering) -> Lowered:
        """Any other layer is lowered as the task says."""
        if layer not in self._sets:
            return layer.lower(task)
        first = self._sets[layer][0]
        key = first, *((e.scale.tobytes(), e.offset.tobytes(), e.zero) for e in task.encodings)
        if key not in self._lowered:
            real = [np.concatenate(parts) for parts in zip(*self._examples[first], strict=True)]
            values = [each.encode(x) for each, x in zip(task.encodings, real, strict=True)]
            wanted = layer.evaluate(list(map(Encoding.decode, task.encodings, values)))
            self._lowered[key] = layer.lower(replace(task, values=values, wanted=wanted))
        made = self._lowered[key]
        if made.helpers:  # They are numbered for one place in the network.
            return layer.lower(task)
        return replace(made, layer=replace(made.layer, name=layer.name, inputs=task.inputs))
