"""Run a scheduled program on the instruction model, in place of the RTL."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from digital_neuron.sim.run import Samples, each_input
from dn_models.execution import Chip, Outcome, Place, Write
from dn_models.execution.doubt import BLANK
from dn_models.geometry import Hardware
from dn_models.isa import Region

if TYPE_CHECKING:
    from digital_neuron.schedule import Program

_Record = Callable[[Write], object]
_POISON = np.uint8(0x5A)


def output_bytes(program: "Program") -> NDArray[np.int64]:
    """The offsets in the output buffer that hold results. The rest is padding."""
    placed = zip(program.output_offsets, program.output_layouts, strict=True)
    starts = [(at + layout.offsets().ravel(), layout.element_bytes) for at, layout in placed]
    return np.concatenate([(at[:, None] + np.arange(size)).ravel() for at, size in starts])


class ModelledHost:
    """Runs samples on one chip, the first cold and the others warm.

    Of the scratch buffer, only the first `state_bytes` are kept from one run to the next.
    """

    def __init__(self, hardware: Hardware, image: bytes, state_bytes: int = 0) -> None:
        self._chip, self._image, self._warm = Chip(hardware), image, False
        self._state = np.full(state_bytes, _POISON, np.uint8)

    def infer(self, sample: bytes, reset: bool, record: _Record) -> Outcome:
        kept = [(Region.SCRATCH, 0, self._state.tobytes())]
        outcome = self._chip.run(
            self._image, sample, warm=self._warm, reset=reset, elsewhere=kept, record=record
        )
        values, doubts = outcome.buffers[Place.SCRATCH].contents(len(self._state))
        self._state = np.select([doubts == BLANK, doubts == 0], [self._state, values], _POISON)
        self._warm = True
        return outcome


def run_modelled(
    program: "Program",
    x: Samples,
    record: _Record = lambda _: None,
    starts: Collection[int] = (0,),
) -> tuple[NDArray[np.integer], ...]:
    """Each output for the samples `x`, of which those numbered in `starts` begin a stream.

    It raises `ProgramError` if a result rests on unwritten memory, or on a missing wait or gap.
    """
    host, needed = (
        ModelledHost(program.hardware, program.image, program.state_bytes),
        output_bytes(program),
    )
    resets, buffers = {0, *starts}, []
    for number, sample in enumerate(program.pack_input(*each_input(x))):
        outcome = host.infer(sample.tobytes(), number in resets, record)
        buffers.append(outcome.output(program.output_bytes, needed))
    return program.unpack_outputs(np.stack(buffers))
