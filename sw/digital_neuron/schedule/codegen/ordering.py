"""Pass: merge the loads, stores and jobs into one stream, and set its waits.

The hardware starts instructions strictly in order, so one that must wait holds up all behind it.
Always taking the one that can start soonest puts each load as far ahead of its job as there is
space for. A load may overtake one that is needed sooner only if it is done before that could start.
The order is tuned for one memory; the waits make it right for any.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from math import inf
from operator import getitem, gt

from digital_neuron.schedule.codegen.reset import Reset
from digital_neuron.schedule.cost import Memory
from digital_neuron.schedule.tasks import Queue, Queues, Stream, Task
from digital_neuron.schedule.timeline import Timeline, Waits
from dn_models.geometry import Hardware
from dn_models.isa import MAX_WAIT, End, Header, Instruction, Job, Load, Region

_NO_STATE = Reset()
_LOADS = (Queue.FEATURES, Queue.ROWS, Queue.TABLES)


def order(queues: Queues, hardware: Hardware, memory: Memory, reset: Reset = _NO_STATE) -> Stream:
    """Every task, with the waits set in its instruction, and then END."""
    body = 1 + len(queues.setup) + reset.beats
    length = body + End.BEATS
    length += sum(task.instruction.BEATS for queue in queues.queues for task in queue)
    # The coefficients follow the instructions, whose length was not known until now.
    placed = [[_placed(task, length) for task in queue] for queue in queues.queues]
    header = Header(config=hardware.config, body=body, length=length)
    header = replace(header, reset=reset.beats, state_in_memory=reset.in_memory)
    timeline = Timeline(hardware, header, memory)
    first, *rest = _Merge(placed, timeline)
    clocks = timeline.earliest(End())
    # In a cold run, the body begins when the set-up is done.
    first = first._replace(instruction=replace(first.instruction, wait_loads=0))
    tasks = (first, *rest, Task(End(), placed[Queue.JOBS][-1].layer))
    setup = tuple(_moved(it, length) for it in (*queues.setup, *reset.code))
    return Stream(
        header, setup, tasks, clocks, timeline.first_step, clocks - timeline.last_step, reset.data
    )


class _Merge:
    def __init__(self, queues: Sequence[Sequence[Task]], timeline: Timeline) -> None:
        self._queues, self._timeline = queues, timeline
        self._started = [0] * len(queues)
        self._loads_started = 0
        self._places: list[list[int]] = [[0] for _ in _LOADS]
        """For each queue of loads, how many loads of any kind it takes to include its first n."""
        jobs = (task.instruction for task in queues[Queue.JOBS])
        self._job_clocks = [0, *accumulate(job.clocks for job in jobs if isinstance(job, Job))]

    def __iter__(self) -> Iterator[Task]:
        while heads := list(self._candidates()):
            _, queue, task, (loads, stores, jobs) = min(heads)
            ready = replace(task.instruction, wait_loads=loads, wait_stores=stores, wait_jobs=jobs)
            self._timeline.dispatch(ready)
            self._started[queue] += 1
            if queue in _LOADS:
                self._loads_started += 1
                self._places[queue].append(self._loads_started)
            yield task._replace(instruction=ready)

    def _candidates(self) -> Iterator[tuple[int, Queue, Task, Waits]]:
        """The tasks that may come next, each with the clock in which it would start."""
        timeline = self._timeline
        heads = [
            (tasks[started], queue)
            for queue, tasks, started in zip(Queue, self._queues, self._started, strict=True)
            if started < len(tasks)
        ]
        wanted = inf  # when a load that is needed sooner than the rest could have the bus
        for task, queue in sorted(heads, key=lambda head: head[0].serial):
            instruction, waits = task.instruction, self._waits(task)
            if waits is None:
                wanted = min(wanted, self._not_before(task)) if queue in _LOADS else wanted
                continue
            start = timeline.earliest(instruction, waits)
            if isinstance(instruction, Load):
                if wanted == inf or timeline.busy_until(instruction, start) <= wanted:
                    yield start, queue, task, waits
                wanted = min(wanted, start)
            else:
                # A transfer just ahead of a job would delay it by the time of the job's fetch.
                yield start - 2 * Job.BEATS * (queue == Queue.JOBS), queue, task, waits

    def _waits(self, task: Task) -> Waits | None:
        """None unless all that it needs has at least been started."""
        needs, started = task.needs, self._started
        if any(map(gt, needs, started)):
            return None
        load = max(map(getitem, self._places, needs))
        stores, jobs = needs[Queue.STORES], needs[Queue.JOBS]
        return (
            min(self._loads_started - load, MAX_WAIT) if load else MAX_WAIT,
            min(started[Queue.STORES] - stores, MAX_WAIT) if stores else MAX_WAIT,
            min(started[Queue.JOBS] - jobs, MAX_WAIT) if jobs else MAX_WAIT,
        )

    def _not_before(self, load: Task) -> int:
        """When the jobs that a load waits for would end, if nothing held them up."""
        jobs, started = load.needs[Queue.JOBS], self._started[Queue.JOBS]
        if stores := load.needs[Queue.STORES]:
            jobs = max(jobs, self._queues[Queue.STORES][stores - 1].needs[Queue.JOBS])
        return self._timeline.last_step + self._job_clocks[jobs] - self._job_clocks[started]


def _placed(task: Task, length: int) -> Task:
    moved = _moved(task.instruction, length)
    return task if moved is task.instruction else task._replace(instruction=moved)


def _moved(instruction: Instruction, length: int) -> Instruction:
    if isinstance(instruction, Load) and instruction.region == Region.IMAGE:
        return replace(instruction, offset=instruction.offset + length)
    return instruction
