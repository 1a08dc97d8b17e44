"""Instructions on their way into a program: first in queues, and then as one stream."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from digital_neuron.schedule.tiles import Results
from dn_models.isa import Header, Instruction, Load, Transfer


class Queue(IntEnum):
    """Loads have three, so that one that must wait need not hold up those of another kind."""

    FEATURES = 0
    ROWS = 1
    TABLES = 2
    STORES = 3
    JOBS = 4


class Task(NamedTuple):
    """An instruction, and how many of each queue must be finished before it."""

    instruction: Instruction
    layer: int
    needs: tuple[int, ...] = ()
    serial: int = 0
    """Its place among all, in the order in which they were emitted."""
    results: Results | None = None


@dataclass(frozen=True, eq=False)
class Queues:
    """The loads of the set-up, and the body's instructions in their queues."""

    setup: list[Load]
    queues: tuple[list[Task], ...]

    def __str__(self) -> str:
        counts = (f"{queue.name.lower()}: {len(self.queues[queue]):,}" for queue in Queue)
        return "\n".join((f"set-up: {len(self.setup)}", *counts))


@dataclass(frozen=True, eq=False)
class Stream:
    """A program's instructions in their final order."""

    header: Header
    setup: tuple[Instruction, ...]
    """With the code that resets the state."""
    body: tuple[Task, ...]
    clocks: int
    """Until END starts, in a warm run."""
    lead_in: int
    """Clocks before the first job."""
    lead_out: int
    """Clocks after the last."""
    data: bytes = b""
    """What the reset code loads. It follows the coefficients."""

    @property
    def beats(self) -> int:
        """Those that a warm run loads and stores."""
        instructions = (task.instruction for task in self.body)
        return sum(it.rows * it.beats for it in instructions if isinstance(it, Transfer))

    def __str__(self) -> str:
        instructions = (*self.setup, *(task.instruction for task in self.body))
        return "\n".join(map(_listed, instructions))


def _listed(instruction: Instruction) -> str:
    """Its name, and the fields that are not at their defaults."""
    usual = vars(type(instruction)())
    fields = (f"{name}={int(it)}" for name, it in vars(instruction).items() if it != usual[name])
    return " ".join((type(instruction).__name__.upper(), *fields))
