"""Sequences for the four ways in which a run starts, on a program that has state."""

from itertools import product

import numpy as np

from dn_models.geometry import BEAT
from dn_models.isa import End, Header, Instruction, Job, Load, Region, Store, Target
from dn_models.packing import pack_params
from dn_models.registers import ErrorCode, Register
from dn_tb.base.failure import require
from dn_tb.programs.operands import UNIT_SCALE, product_job
from dn_tb.system.env.register_state import RESET_STATE, SIGNED_INPUT, START
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.seq_lib.programs import assemble

_BUFFER_BYTES = 4096
_FACTOR, _STATE = 0, 256
"""Where they lie, in the input buffer and in the feature map."""
_PARAMS, _HIGH_BYTES = 512, 1024


class Starts(HostSequence):
    """Each run multiplies the state by a vector, and stores it. No weights are ever loaded."""

    async def body(self) -> None:
        cases = list(product((False, True), repeat=2))
        for in_memory, paged in cases[: self.context.length(len(cases), 1)]:
            await self._load(in_memory, self.hardware.program_beats * paged)
            await self._step(reset_state=True, resets=True)
            for reset_state in (False, True, False):
                await self._step(reset_state, resets=reset_state)
            await self._make_cold()
            await self._step(reset_state=False, resets=not in_memory)
        if not self.context.shortened:
            await self._stray_bits()

    async def _load(self, in_memory: bool, padding: int) -> None:
        hardware, line = self.hardware, self.hardware.line
        vector = Load(region=Region.INPUT, beats=-(-line // BEAT))
        set_up = (
            vector,
            Load(
                region=Region.INPUT,
                target=Target.PARAMS,
                offset=_PARAMS // BEAT,
                beats=hardware.param_beats,
            ),
        )
        first = Load(
            region=Region.INPUT, offset=_STATE // BEAT, beats=vector.beats, local=_STATE // BEAT
        )
        reset = (*[Job(ys=2)] * (1 + padding // Job.BEATS), first)
        gap = hardware.pipeline.visible_after - 1
        step = product_job(hardware, _STATE, _FACTOR, wait_loads=0, gap=gap, out_base=_STATE)
        again = product_job(hardware, _STATE, _FACTOR, wait_loads=0, outbound=1)
        store = Store(region=Region.OUTPUT, beats=vector.beats, wait_jobs=0)
        body = (again.in_planes(line), step.in_planes(_HIGH_BYTES), store, End())
        beats = _beats(reset)
        image = assemble(
            hardware,
            *set_up,
            *reset,
            *body,
            state_in_memory=in_memory,
            reset=beats,
            body=1 + _beats(set_up) + beats,
        )
        await self.load_image(image, *[_BUFFER_BYTES] * 3)
        # Odd factors never make a byte 0 for good.
        self._factor, self._first = 2 * self.rng.integers(1, 128, (2, line)) + 1
        for offset, data in (
            (_FACTOR, self._factor.astype(np.uint8).tobytes()),
            (_STATE, self._first.astype(np.uint8).tobytes()),
            (_PARAMS, pack_params([0] * line, [UNIT_SCALE] * line, hardware)),
        ):
            self.memory.storage.store(self.placement.input.start + offset, data)

    async def _make_cold(self) -> None:
        await self.write({Register.PROGRAM: self.placement.image.start})

    async def _step(self, reset_state: bool, resets: bool) -> None:
        self.shuffle_timing()
        await self.launch(reset_state=reset_state)
        await self._require(resets)

    async def _require(self, resets: bool) -> None:
        run = await self.finish(ErrorCode.NONE)
        self._state: np.ndarray = (self._first if resets else self._state) * self._factor % 256
        seen = list(b"".join(beat.data for beat in run.writes)[: self.hardware.line])
        require(seen == self._state.tolist(), "wrong state", f"{seen}, not {self._state}; {run}")
        loaded = run.readings[Register.WEIGHT_BEATS]
        require(not (run.warm and loaded), "a warm run loaded weights", str(run))

    async def _stray_bits(self) -> None:
        """These do nothing without START, nor during a run that has yet to come to them."""
        await self._make_cold()
        await self.write({Register.CONTROL: RESET_STATE | SIGNED_INPUT})
        self.memory.stalls.hold("ar")
        await self.launch()
        await self.write({Register.CONTROL: START | RESET_STATE | SIGNED_INPUT})
        self.steady_timing()
        await self._require(resets=False)


class LateFetches(HostSequence):
    async def body(self) -> None:
        room = self.hardware.program_beats
        tail = (Job(ys=3), Job(ys=5), End())
        filler = [End()] * (room - Header.BEATS - _beats(tail))
        image = assemble(
            self.hardware, *filler, *tail, reset=Job.BEATS, body=room - _beats(tail[1:])
        )
        await self.load_image(image, *[BEAT] * 3)
        for reset_state in (False, False, False, True, True, False):
            await self.infer(reset_state=reset_state)


def _beats(instructions: tuple[Instruction, ...]) -> int:
    return sum(each.BEATS for each in instructions)
