"""Choose the layers that get two-pass weights, which is mostly on 5-bit hardware.

Each layer is judged when its turn comes, so that the network is quantised only once. Harm is the
squared error that a layer's rounding causes at the outputs, over their channels' variances.
"""

from collections.abc import Callable
from functools import cache
from math import ceil, prod

from digital_neuron.ir import graph as g
from digital_neuron.quantise.statistics import Doubles
from digital_neuron.quantise.steps import Plan

BUDGET = 0.15
"""The share by which the array's steps may grow."""
LEAST_HARM, LEAST_GATE_HARM = 0.04**2, 0.015**2
"""A layer that does less keeps one pass, however cheap a second would be."""
PRICE = 0.05
"""The harm that would be worth doubling the network's steps."""
_RESIDENT_WEIGHTS = 2**18


class SecondPasses:
    """Grants second passes to the steps of a plan, as far as the budget goes."""

    def __init__(
        self,
        plan: Plan,
        weight_bits: int,
        sensitivities: Callable[[], list[Doubles]],
        stepped: set[int],
    ) -> None:
        """`stepped` are the steps whose activations jump."""
        self.granted: list[int] = []
        self._plan, self._weight_bits = plan, weight_bits
        self._sensitivities, self._stepped = cache(sensitivities), stepped
        steps = _array_steps(plan)
        total = sum(steps) or 1
        self._costs = [count / total for count in steps]
        self._left = BUDGET

    def grant(self, index: int, noise: Doubles) -> bool:
        """Whether a convolution or a gate whose one-pass factors leave `noise` gets a second."""
        cost, is_gate = self._costs[index], isinstance(self._plan.steps[index].node, g.Gate)
        if index in self._stepped:
            # Before a jump, noise moves a value by a whole level or not at all, so the error
            # falls only as the noise's square root.
            pays = True
        elif is_gate and self._weight_bits == 5:
            # One pass has 14 levels, and no other weight can make up for a gate's.
            pays = bool(noise.any())
        elif cost <= self._left and (is_gate or self._weight_bits == 5):
            least = LEAST_GATE_HARM if is_gate else LEAST_HARM
            pays = float(self._sensitivities()[index] @ noise) >= max(least, PRICE * cost)
            self._left -= cost * pays
        else:
            pays = False
        self.granted += [index] if pays else []
        return pays


def _array_steps(plan: Plan) -> list[int]:
    """About how many clocks one pass over each step's weights takes.

    The array takes 4 windows, 8 filters and 25 weights a clock. A dense layer uses each weight
    once, so it goes at the rate at which weights arrive, 16 a clock, if the network is too
    large to keep them on chip. A gate gives 32 results a clock.
    """
    nodes = [step.node for step in plan.steps]
    streamed = sum(n.weights.size for n in nodes if isinstance(n, g.Conv)) > _RESIDENT_WEIGHTS
    steps = []
    for node, (height, width, filters) in zip(nodes, plan.shapes[1:], strict=True):
        if not isinstance(node, g.Conv):
            steps.append(ceil(height * width * filters / 32) if isinstance(node, g.Gate) else 0)
            continue
        depth = ceil(prod(node.weights.shape[1:]) / 25)
        computing = ceil(height * width * ceil(filters / 8) / 4) * depth
        steps.append(max(computing, node.weights.size // 16 if streamed else 0))
    return steps
