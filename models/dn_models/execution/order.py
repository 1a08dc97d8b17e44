"""Which instructions may be at work together, whatever the memory's timing."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from dn_models.isa import Instruction, Opcode


def finished_by(stream: Sequence[Instruction]) -> NDArray[np.int64]:
    """For each instruction, the index of the first that cannot start until it has finished.

    One more entry follows, a 0, so that index -1 stands for an instruction long finished.
    """
    ends = np.array([len(stream)] * len(stream) + [0])
    unfinished: dict[int, deque[int]] = {opcode: deque() for opcode in Opcode}
    for index, instruction in enumerate(stream):
        for unit, allowed in (
            (Opcode.LOAD, instruction.wait_loads),
            (Opcode.STORE, instruction.wait_stores),
            (Opcode.JOB, instruction.wait_jobs),
        ):
            while len(unfinished[unit]) > allowed:
                ends[unfinished[unit].popleft()] = index
        unfinished[instruction.opcode].append(index)
    return ends


class Rivals:
    """One unit's writes to one memory, as another unit must reckon with them.

    It looks ahead, since a write may overtake an earlier instruction as well as lag a later one.
    `writers` are the indices of that unit's instructions, and `footprint` gives their addresses.
    """

    def __init__(
        self,
        size: int,
        writers: Sequence[int],
        footprint: Callable[[int], NDArray[np.integer]],
        ends: NDArray[np.int64],
    ) -> None:
        self._waiting, self._footprint, self._ends = deque(writers), footprint, ends
        self._busy_until = np.zeros(size, np.int32)
        self._latest = -1

    def contested(self, index: int, addresses: NDArray[np.integer]) -> NDArray[np.bool_] | None:
        """Which addresses may be written while instruction `index` works. Ask in program order."""
        while self._waiting and self._waiting[0] < self._ends[index]:
            self._latest = self._waiting.popleft()
            if self._ends[self._latest] > index:
                self._busy_until[self._footprint(self._latest)] = self._ends[self._latest]
        return (
            self._busy_until.take(addresses) > index if self._ends[self._latest] > index else None
        )
