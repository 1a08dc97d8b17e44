"""Pass: merge the loads, stores and jobs into one stream, and set its waits.

The hardware starts instructions strictly in order, so one that must wait holds up all behind it.
Always taking the one that can start soonest puts each load as far ahead of its job as there is
room for. The order is tuned for one memory; the waits make it right for any.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from digital_neuron.schedule.cost import Memory
from digital_neuron.schedule.emitter import Queues
from digital_neuron.schedule.hazards import Task
from digital_neuron.schedule.timeline import Timeline, Waits
from dn_models.geometry import Hardware
from dn_models.isa import MAX_WAIT, End, Header, Instruction, Job, Load, Region


@dataclass(frozen=True, eq=False)
class Stream:
    """A program's instructions in their final order."""

    header: Header
    setup: tuple[Instruction, ...]
    body: tuple[Task, ...]
    clocks: int
    """Of a warm run, but for the few that loads lose to results."""

    def __str__(self) -> str:
        instructions = (*self.setup, *(task.instruction for task in self.body))
        return "\n".join(map(_listed, instructions))


def order(queues: Queues, hardware: Hardware, memory: Memory) -> Stream:
    """Every task, with the waits set in its instruction, and then END."""
    body = 1 + len(queues.setup)
    length = body + End.BEATS
    length += sum(task.instruction.BEATS for queue in queues.queues for task in queue)
    # The coefficients follow the instructions, whose length was not known until now.
    loads, *others = queues.queues
    loads = [task._replace(instruction=_moved(task.instruction, length)) for task in loads]
    header = Header(config=hardware.config, body=body, length=length)
    timeline = Timeline(hardware, header, memory, contention=False)
    first, *rest = _soonest_first((loads, *others), timeline)
    # In a cold run, the body begins when the set-up is done.
    first = first._replace(instruction=replace(first.instruction, wait_loads=0))
    tasks = (first, *rest, Task(End(), queues.queues[-1][-1].layer))
    setup = tuple(_moved(load, length) for load in queues.setup)
    return Stream(header, setup, tasks, timeline.earliest(End()))


def _soonest_first(queues: Sequence[Sequence[Task]], timeline: Timeline) -> Iterator[Task]:
    started = [0] * len(queues)

    def start(head: tuple[int, Task, Waits]) -> int:
        _, task, waits = head
        # A transfer just ahead of a job would delay it by the time that a job takes to fetch.
        head_start = 2 * Job.BEATS * isinstance(task.instruction, Job)
        return timeline.earliest(task.instruction, waits) - head_start

    while heads := list(_ready(queues, started)):
        unit, task, (loads, stores, jobs) = min(heads, key=start) if heads[1:] else heads[0]
        waiting = replace(task.instruction, wait_loads=loads, wait_stores=stores, wait_jobs=jobs)
        timeline.dispatch(waiting)
        started[unit] += 1
        yield task._replace(instruction=waiting)


def _ready(
    queues: Sequence[Sequence[Task]], started: list[int]
) -> Iterator[tuple[int, Task, Waits]]:
    """The next task of each unit, if all that it needs has at least been started."""
    for unit, queue in enumerate(queues):
        if started[unit] < len(queue):
            task = queue[started[unit]]
            loads, stores, jobs = (
                min(count - need, MAX_WAIT) if need else MAX_WAIT
                for count, need in zip(started, task.needs, strict=True)
            )
            if min(loads, stores, jobs) >= 0:
                yield unit, task, (loads, stores, jobs)


def _moved(instruction: Instruction, length: int) -> Instruction:
    if isinstance(instruction, Load) and instruction.region == Region.IMAGE:
        return replace(instruction, offset=instruction.offset + length)
    return instruction


def _listed(instruction: Instruction) -> str:
    """Its name, and the fields that are not at their defaults."""
    usual = vars(type(instruction)())
    fields = (f"{name}={int(it)}" for name, it in vars(instruction).items() if it != usual[name])
    return " ".join((type(instruction).__name__.upper(), *fields))
