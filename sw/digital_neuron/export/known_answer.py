"""One input and the output that the network must give for it, for the driver's self-test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule import Program
from dn_models import inference
from dn_models.network import DTYPES, Network

KNOWN_STEPS = 8
"""As in dn_driver.c."""
_SPREADS = (128, 32, 8)


@dataclass(frozen=True, eq=False)
class KnownAnswer:
    """Two buffers, and a bit for each byte of the second that is not padding."""

    input: NDArray[np.uint8]
    output: NDArray[np.uint8]
    compared: NDArray[np.uint8]


def known_answer(network: Network, program: Program) -> KnownAnswer:
    """Seeded noise, of the strength that varies the outputs most: saturation would hide a fault.

    A stream gets the one input at every step, and its last output should show its state.
    """
    rng, steps = np.random.default_rng(0), KNOWN_STEPS if program.header.reset else 1

    def noise(tensor: int, spread: int) -> NDArray[np.integer]:
        unit = 2 ** (network.bits[tensor] - 8)
        codes = rng.integers((128 - spread) * unit, (128 + spread) * unit, network.shapes[tensor])
        return codes.astype(DTYPES[network.bits[tensor]])[None].repeat(steps, axis=0)

    def variety(results: Sequence[NDArray[np.integer]]) -> tuple[int, int]:
        changed = sum(bool((y[0] != y[-1]).any()) for y in results)
        return changed, sum(len(np.unique(y[-1])) for y in results)

    tries = [[noise(tensor, spread) for tensor in network.inputs] for spread in _SPREADS]
    answers = [(x, inference.run_outputs(network, *x)) for x in tries]
    inputs, results = max(answers, key=lambda answer: variety(answer[1]))

    output, compared = (np.zeros(program.output_bytes, np.uint8) for _ in range(2))
    for y, layout, start in zip(
        results, program.output_layouts, program.output_offsets, strict=True
    ):
        for byte in range(layout.element_bytes):
            places = start + layout.offsets() + byte
            output[places], compared[places] = y[-1].astype(np.int64) >> 8 * byte & 0xFF, 1
    packed = program.pack_input(*inputs)[0]
    return KnownAnswer(packed, output, np.packbits(compared, bitorder="little"))
