"""Choose the layers that get two-pass weights, which is mostly on 5-bit hardware.

Each layer is judged when its turn comes, so that the network is quantised only once. Harm is the
squared error that a layer's rounding causes at the outputs, over their channels' variances.
"""

from math import ceil, prod

from digital_neuron import graph as g
from digital_neuron.quantise.statistics import Doubles
from digital_neuron.quantise.steps import Plan

BUDGET = 0.15
"""The share by which the array's steps may grow."""
LEAST_HARM = 0.04**2
"""A layer that does less keeps one pass, however cheap a second would be."""
PRICE = 0.05
"""The harm that would be worth doubling the network's steps."""
_RESIDENT_WEIGHTS = 2**18


class SecondPasses:
    """Grants second passes to the steps of a plan, as far as the budget goes."""

    def __init__(self, plan: Plan, sensitivities: list[Doubles] | None, stepped: set[int]) -> None:
        """With no `sensitivities`, only the steps in `stepped` get one."""
        self.granted: list[int] = []
        self._sensitivities, self._stepped = sensitivities, stepped
        steps = _array_steps(plan)
        total = sum(steps) or 1
        self._costs = [count / total for count in steps]
        self._left = BUDGET

    def grant(self, index: int, noise: Doubles) -> bool:
        """Whether a convolution whose one-pass weights leave `noise` gets a second pass."""
        if index in self._stepped:
            # Before a jump, noise moves a value by a whole level or not at all, so the error
            # falls only as the noise's square root.
            self.granted.append(index)
            return True
        cost = self._costs[index]
        if self._sensitivities is None or cost > self._left:
            return False
        if self._sensitivities[index] @ noise < max(LEAST_HARM, PRICE * cost):
            return False
        self._left -= cost
        self.granted.append(index)
        return True


def _array_steps(plan: Plan) -> list[int]:
    """About how many clocks one pass over each step's weights takes.

    The array takes 4 windows, 8 filters and 25 weights a clock. A dense layer uses each weight
    once, so it goes at the rate at which weights arrive, 16 a clock, if the network is too
    large to keep them on chip.
    """
    nodes = [step.node for step in plan.steps]
    streamed = sum(n.weights.size for n in nodes if isinstance(n, g.Conv)) > _RESIDENT_WEIGHTS
    steps = []
    for node, (height, width, filters) in zip(nodes, plan.shapes[1:], strict=True):
        if not isinstance(node, g.Conv):
            steps.append(0)
            continue
        depth = ceil(prod(node.weights.shape[1:]) / 25)
        computing = ceil(height * width * ceil(filters / 8) / 4) * depth
        steps.append(max(computing, node.weights.size // 16 if streamed else 0))
    return steps
