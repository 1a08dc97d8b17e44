"""One input and the output that the network must give for it, for the driver's self-test."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule import Program
from dn_models import inference
from dn_models.network import DTYPES, Network

_FEW_STEPS = 8
MOST_STEPS = 64
_LONG_SPREADS = (128, 256, 1024) * 16
"""Noise beyond the range stops at its ends."""
_SPREADS = (128, 32, 8)

Tensors = Sequence[NDArray[np.integer]]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class KnownAnswer:
    """Two buffers, and a bit for each byte of the second that is not padding.

    A stream takes the input for so many `steps`. They are 0 for a network with no state.
    """

    input: NDArray[np.uint8]
    output: NDArray[np.uint8]
    compared: NDArray[np.uint8]
    steps: int


def known_answer(network: Network, program: Program) -> KnownAnswer:
    """Seeded noise, of the strength that varies the outputs most: saturation would hide a fault.

    A stream gets the one input at every step, and its last output should show its state.
    """
    rng, has_state = np.random.default_rng(0), program.header.reset > 0

    def noise(tensor: int, spread: int) -> NDArray[np.integer]:
        unit = 2 ** (network.bits[tensor] - 8)
        codes = rng.integers((128 - spread) * unit, (128 + spread) * unit, network.shapes[tensor])
        return codes.clip(0, 256 * unit - 1).astype(DTYPES[network.bits[tensor]])[None]

    def attempt(spread: int, steps: int) -> tuple[tuple[int, ...], Tensors, Tensors]:
        inputs = [noise(tensor, spread).repeat(steps, axis=0) for tensor in network.inputs]
        results = inference.run_outputs(network, *inputs)
        changed = sum(int(np.abs(y[-1].astype(np.int64) - y[0]).sum()) for y in results)
        return (changed > 0, sum(len(np.unique(y[-1])) for y in results), changed), inputs, results

    short = (attempt(spread, _FEW_STEPS if has_state else 1) for spread in _SPREADS)
    best = max(short, key=itemgetter(0))
    if has_state and not best[0][0]:  # A detector is slow to stir, and most noise leaves it at 0.
        long = (attempt(spread, MOST_STEPS) for spread in _LONG_SPREADS)
        best = max(chain([best], long), key=itemgetter(0))
        if not best[0][0]:
            _log.warning("no noise moves this network's outputs, so its self-test shows little")
    _, inputs, results = best

    output, compared = (np.zeros(program.output_bytes, np.uint8) for _ in range(2))
    for y, layout, start in zip(
        results, program.output_layouts, program.output_offsets, strict=True
    ):
        for byte in range(layout.element_bytes):
            places = start + layout.offsets() + byte
            output[places], compared[places] = y[-1].astype(np.int64) >> 8 * byte & 0xFF, 1
    packed = program.pack_input(*inputs)
    return KnownAnswer(
        packed[0], output, np.packbits(compared, bitorder="little"), len(packed) * has_state
    )
