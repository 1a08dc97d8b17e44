"""Merge the loads, stores and jobs into one stream.

The hardware starts instructions strictly in order, so one that must wait holds up all behind it.
Always taking the one that can start soonest puts each load as far ahead of its job as there is
room for. The order is tuned for the reference memory; the waits make it right for any.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from digital_neuron.schedule.hazards import Task
from digital_neuron.schedule.isa import MAX_WAIT, Job
from digital_neuron.schedule.timeline import Timeline


def in_order(queues: Sequence[Sequence[Task]], timeline: Timeline) -> Iterator[Task]:
    """Every task, with the waits set in its instruction."""
    started = [0] * len(queues)
    while heads := list(_ready(queues, started)):
        # A transfer just ahead of a job would delay it by the time that a job takes to fetch.
        unit, task = min(
            heads,
            key=lambda head: (
                timeline.earliest(head[1].instruction)
                - 2 * Job.BEATS * isinstance(head[1].instruction, Job)
            ),
        )
        timeline.dispatch(task.instruction)
        started[unit] += 1
        yield task


def _ready(queues: Sequence[Sequence[Task]], started: list[int]) -> Iterator[tuple[int, Task]]:
    """The next task of each unit, if all that it needs has at least been started."""
    for unit, queue in enumerate(queues):
        if started[unit] < len(queue):
            task = queue[started[unit]]
            spare = [count - need for count, need in zip(started, task.needs, strict=True)]
            if min(spare) >= 0:
                loads, stores, jobs = (
                    min(extra, MAX_WAIT) if need else MAX_WAIT
                    for extra, need in zip(spare, task.needs, strict=True)
                )
                waiting = replace(
                    task.instruction, wait_loads=loads, wait_stores=stores, wait_jobs=jobs
                )
                yield unit, replace(task, instruction=waiting)
