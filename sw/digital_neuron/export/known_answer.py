"""One input and the output that the network must give for it, for the driver's self-test."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule import Program
from dn_models import inference
from dn_models.network import Network

_SPREADS = (128, 32, 8)


@dataclass(frozen=True, eq=False)
class KnownAnswer:
    """Two buffers, and a bit for each byte of the second that is not padding."""

    input: NDArray[np.uint8]
    output: NDArray[np.uint8]
    compared: NDArray[np.uint8]


def known_answer(network: Network, program: Program) -> KnownAnswer:
    """Seeded noise, of the strength that varies the outputs most: saturation would hide a fault."""
    rng = np.random.default_rng(0)
    noise = [rng.integers(128 - spread, 128 + spread, network.input_shape) for spread in _SPREADS]
    samples = np.array(noise, np.uint8)
    results = inference.run_outputs(network, samples)
    best = max(range(len(samples)), key=lambda i: sum(len(np.unique(y[i])) for y in results))

    output, compared = (np.zeros(program.output_bytes, np.uint8) for _ in range(2))
    for y, layout, start in zip(
        results, program.output_layouts, program.output_offsets, strict=True
    ):
        for byte in range(layout.element_bytes):
            places = start + layout.offsets() + byte
            output[places], compared[places] = y[best].astype(np.int64) >> 8 * byte & 0xFF, 1
    packed = program.pack_input(samples[best : best + 1])[0]
    return KnownAnswer(packed, output, np.packbits(compared, bitorder="little"))
