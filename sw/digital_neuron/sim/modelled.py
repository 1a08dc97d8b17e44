"""Run a scheduled program on the instruction model, in place of the RTL."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dn_models.execution import Chip, Write

if TYPE_CHECKING:
    from digital_neuron.schedule import Program


def output_bytes(program: "Program") -> NDArray[np.int64]:
    """The offsets in the output buffer that hold results. The rest is padding."""
    placed = zip(program.output_offsets, program.output_layouts, strict=True)
    starts = [(at + layout.offsets().ravel(), layout.element_bytes) for at, layout in placed]
    return np.concatenate([(at[:, None] + np.arange(size)).ravel() for at, size in starts])


def run_modelled(
    program: "Program", x: NDArray[np.uint8], record: Callable[[Write], object] = lambda _: None
) -> tuple[NDArray[np.integer], ...]:
    """Each output for the samples `x` (N, H, W, C). The first run is cold and the others warm.

    It raises `ProgramError` if a result rests on unwritten memory, or on a missing wait or gap.
    """
    chip, needed = Chip(program.hardware), output_bytes(program)
    buffers = []
    for number, sample in enumerate(program.pack_input(x)):
        outcome = chip.run(program.image, sample.tobytes(), warm=number > 0, record=record)
        buffers.append(outcome.output(program.output_bytes, needed))
    return program.unpack_outputs(np.stack(buffers))
