"""Choose the layers that get two-pass weights on 5-bit hardware."""

from collections.abc import Sequence
from math import ceil, prod

from dn_models.network import Conv, Network

ACCURATE = 0.05
"""A network whose output error is below this keeps one pass everywhere."""
BUDGET = 0.10
"""The share by which the array's steps may grow."""
GAIN = 0.9
"""Two passes are kept only if the measured error falls below this share of what it was."""
_LEAST_RETURN = 2.0
"""A layer's share of the harm must be this many times its share of the steps."""
_LEAST_HARM = 0.005


def array_steps(network: Network) -> list[int]:
    """About how many clocks one pass over each layer's weights takes.

    The array takes 4 windows, 8 filters and 25 weights a clock. A dense layer uses each weight
    once, so it goes at the rate at which weights arrive, 16 a clock, if the network is too
    large to keep them on chip.
    """
    convolutions = [layer for layer in network.layers if isinstance(layer, Conv)]
    streamed = sum(layer.weights.size for layer in convolutions) > 2**18
    steps = []
    for layer, (height, width, filters) in zip(network.layers, network.shapes[1:], strict=True):
        if not isinstance(layer, Conv):
            steps.append(0)
            continue
        depth = ceil(prod(layer.weights.shape[1:]) / 25)
        computing = ceil(height * width * ceil(filters / 8) / 4) * depth
        steps.append(max(computing, layer.weights.size // 16 if streamed else 0))
    return steps


def choose(network: Network, harms: Sequence[float], output_error: float) -> tuple[int, ...]:
    """The layers whose weights do most harm for the fewest clocks, as far as the budget goes."""
    if network.weight_bits != 5 or output_error <= ACCURATE or not any(harms):
        return ()
    steps = array_steps(network)
    all_harm, all_steps = sum(harms), sum(steps)
    shares = {i: (harms[i] / all_harm, steps[i] / all_steps) for i in range(len(steps)) if steps[i]}
    chosen, spent = [], 0.0
    for index in sorted(shares, key=lambda i: -shares[i][0] / shares[i][1]):
        harm, cost = shares[index]
        if harm >= max(_LEAST_RETURN * cost, _LEAST_HARM) and spent + cost <= BUDGET:
            chosen.append(index)
            spent += cost
    return tuple(sorted(chosen))
