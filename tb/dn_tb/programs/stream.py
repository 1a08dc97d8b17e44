"""Give each instruction the waits and the gap that it needs, and usually no more."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_models.execution import Place
from dn_models.isa import MAX_WAIT, Instruction, Job, Opcode

Footprint = Mapping[Place, NDArray[np.integer]]
"""The beats of each memory that an instruction touches. Any superset will do."""

_WAITS = {Opcode.LOAD: "wait_loads", Opcode.STORE: "wait_stores", Opcode.JOB: "wait_jobs"}


class Stream:
    """Waits are as loose as is safe, so that hardware which lets one more through goes wrong.

    `sizes` are the beats in each on-chip memory.
    """

    def __init__(self, rng: Generator, sizes: Mapping[Place, int], visible_after: int) -> None:
        self._rng, self._visible_after = rng, visible_after
        self.instructions: list[Instruction] = []
        self.started: Counter[int] = Counter()
        # For each unit and beat, how many of the unit's instructions there were at its last use.
        self._read, self._written = (
            {place: np.zeros((max(_WAITS) + 1, size), np.int32) for place, size in sizes.items()}
            for _ in range(2)
        )
        self._job_ends = [-visible_after]
        self._clock = 0

    def append(
        self,
        instruction: Instruction,
        reads: Footprint,
        writes: Footprint,
        after_store: int = 0,
        permits: Callable[..., bool] = lambda gap: True,
    ) -> None:
        """`after_store` counts the stores that must have finished, for the host's memory's sake.

        A job that needs a wider gap than `permits` gives it waits for the jobs before it instead.
        """
        own, needed = instruction.opcode, np.zeros(max(_WAITS) + 1, np.int32)
        needed[Opcode.STORE] = after_store
        for uses, footprint in (
            (self._written, reads),
            (self._written, writes),
            (self._read, writes),
        ):
            for place, beats in footprint.items():
                needed = np.maximum(needed, uses[place][:, beats].max(axis=1, initial=0))
        needed[own] = 0
        waits = {}
        for unit, name in _WAITS.items():
            loosest = min(self.started[unit] - int(needed[unit]), MAX_WAIT)
            loosest = loosest if needed[unit] else MAX_WAIT
            tighter = self._rng.random() < 0.15
            waits[name] = int(self._rng.integers(loosest + 1)) if tighter else loosest
        instruction = replace(instruction, **waits)
        if isinstance(instruction, Job):
            instruction = self._spaced(instruction, reads[Place.FEATURES], permits)
        self.instructions.append(instruction)
        self.started[own] += 1
        for uses, footprint in ((self._read, reads), (self._written, writes)):
            for place, beats in footprint.items():
                uses[place][own, beats] = self.started[own]

    def _spaced(self, job: Job, features: NDArray[np.integer], permits: Callable[..., bool]) -> Job:
        producer = self._written[Place.FEATURES][Opcode.JOB, features].max(initial=0)
        gap = self._job_ends[producer] + self._visible_after - 1 - self._clock
        if gap > job.gap and (self._rng.random() < 0.25 or not permits(gap=gap)):
            job = replace(job, wait_jobs=0)
        else:
            job = replace(job, gap=max(job.gap, gap))
        self._clock += job.gap + job.clocks
        self._job_ends.append(self._clock)
        return job
