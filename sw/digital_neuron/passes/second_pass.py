"""Choose the layers that get two-pass weights, which is mostly on 5-bit hardware.

Each layer is judged when its turn comes, so that the network is quantised only once. Harm is the
squared error that a layer's rounding causes at the outputs, over their channels' variances.
"""

from collections.abc import Callable, Container, Mapping
from functools import cache

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.ops import Conv
from digital_neuron.ir.tensor import Doubles, Tensor

BUDGET = 0.15
"""The share by which the array's steps may grow."""
LEAST_HARM, LEAST_GATE_HARM = 0.04**2, 0.015**2
"""A layer that does less keeps one pass, however cheap a second would be."""
PRICE = 0.05
"""The harm that would be worth doubling the network's steps."""
_BEYOND_HELP = 16**2
"""A second pass leaves a sixteenth of the noise. Where a network magnifies even that beyond its
outputs' own size, as one that rounds at every layer does, nothing is gained."""
_RESIDENT_WEIGHTS = 2**18
"""A network of more is taken to load its weights in every run."""


class SecondPasses:
    """Grants second passes to the layers of a graph, as far as the budget goes."""

    def __init__(
        self,
        graph: Graph[Layer],
        weight_bits: int,
        sensitivities: Callable[[], Mapping[Layer, Doubles]],
        needy: Container[Tensor],
    ) -> None:
        """The layers that make `needy` tensors get a second pass at any cost."""
        self.granted: list[Layer] = []
        self._weight_bits, self._needy = weight_bits, needy
        self._sensitivities = cache(sensitivities)
        weights = sum(each.weights.size for each in graph.operations if isinstance(each, Conv))
        steps = {each: each.array_steps(weights > _RESIDENT_WEIGHTS) for each in graph.operations}
        total = sum(steps.values()) or 1
        self._costs = {layer: count / total for layer, count in steps.items()}
        self._left = BUDGET

    def grant(self, layer: Layer, noise: Doubles) -> bool:
        """Whether a convolution or a gate whose one-pass factors leave `noise` gets a second."""
        cost, is_gate = self._costs[layer], layer.has_computed_factors
        if layer.output in self._needy:
            pays = True
        elif is_gate and self._weight_bits == 5:
            # One pass has 14 levels, and no other weight can make up for a gate's.
            pays = bool(noise.any())
        elif cost <= self._left and (is_gate or self._weight_bits == 5):
            least = LEAST_GATE_HARM if is_gate else LEAST_HARM
            harm = float(self._sensitivities()[layer] @ noise)
            pays = harm >= max(least, PRICE * cost) and not (is_gate and harm > _BEYOND_HELP)
            self._left -= cost * pays
        else:
            pays = False
        self.granted += [layer] if pays else []
        return pays
