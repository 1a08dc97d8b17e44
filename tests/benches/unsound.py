"""Bench tests that are wrong on purpose. They run inside the simulator."""

import os

import numpy as np

from dn_models.element import LANES
from dn_models.execution import Place
from dn_models.geometry import BEAT
from dn_models.isa import Region, Store
from dn_models.registers import Register
from dn_models.window import Window
from dn_tb.base import pins
from dn_tb.base.components import Sequence
from dn_tb.element.item import DotProduct
from dn_tb.element.tests import ElementRandom
from dn_tb.random_networks import Builder
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.seq_lib.workloads import workload
from dn_tb.system.tests.base_test import SystemTest


class LogsAnError(ElementRandom):
    name = "logs_an_error"

    def report_phase(self):
        self.env.scoreboard.logger.error("something is wrong")


class NoObjection(ElementRandom):
    name = "no_objection"

    async def run_phase(self):
        await pins.power_on(self.context.dut)
        await self.stimulus()


class AsyncCheck(ElementRandom):
    name = "async_check"

    async def check_phase(self):
        raise AssertionError("never reached")


class NoStimulus(ElementRandom):
    name = "no_stimulus"

    async def stimulus(self):
        await pins.clocks(5)


class LeftOver(ElementRandom):
    name = "left_over"

    async def stimulus(self):
        await super().stimulus()
        await pins.clocks(3)
        self.env.scoreboard.requests.write(
            DotProduct.create(x=np.ones(LANES, int), weights=np.ones(LANES, int))
        )


class Unasked(ElementRandom):
    name = "unasked"

    async def stimulus(self):
        self.env.scoreboard.responses.write(0)


class Endless(ElementRandom):
    name = "endless"
    clock_limit = 50


class UnknownBin(ElementRandom):
    name = "unknown_bin"

    def check_phase(self):
        self.env.coverage.hit("element.num_p", 1000)


class Vanishes(ElementRandom):
    name = "vanishes"

    def check_phase(self):
        os._exit(0)


class _FirstLane(Sequence):
    def items(self):
        first = np.arange(LANES) == 0
        for x, weight in self.rng.integers((0, -128), (256, 128), (300, 2)):
            yield DotProduct.create(x=first * x, weights=first * weight)


class FirstLaneOnly(ElementRandom):
    name = "first_lane_only"
    sequence_type = _FirstLane


class _Sabotage(HostSequence):
    async def body(self):
        net = Builder(self.rng, self.context.weight_bits, (2, 2, 4))
        net.conv(0, 8, Window(), wide=True)
        await self.load(workload(net.network(), self.hardware))
        await self.meddle()
        await self.finish()


class _WrongWeights(_Sabotage):
    async def meddle(self):
        code = self.workload.program.header.length * BEAT
        image = self.placement.image
        self.memory.storage.store(image.start + code, bytes(len(image) - code))
        await self.launch()


class _Scribble(_Sabotage):
    async def meddle(self):
        await self.launch()
        at = self.placement.output.stop
        self.memory.storage.store(at, bytes([self.memory.storage.load(at, 1)[0] ^ 1]))


class _StrayWrite(_Sabotage):
    async def meddle(self):
        await self.launch()
        self.env.runs.current.settings[Register.OUTPUT_SIZE] -= BEAT


class _NoInterrupt(_Sabotage):
    async def meddle(self):
        await self.write({Register.IRQ_ENABLE: 0})
        await self.launch()


class _WrongRegister(_Sabotage):
    async def meddle(self):
        self.env.register_scoreboard.state.words[Register.TIMEOUT] ^= 1
        await self.read(Register.TIMEOUT)


class _NoSuchChannel(_Sabotage):
    async def meddle(self):
        self.memory.fail("w", 1)
        await self.launch()


class _FaultTooLate(_Sabotage):
    async def meddle(self):
        self.memory.fail("b", 1000)
        await self.launch()


class _WrongState(HostSequence):
    """No network stands behind the program, and the model is misled about the outbound buffer."""

    async def body(self):
        await self.load_program(Store(region=Region.OUTPUT))
        self.env.run_scoreboard.chip.memories[Place.OUTBOUND].values[3] = 1
        await self.infer()


class WrongState(SystemTest):
    name = "wrong_state"
    sequence_type = _WrongState


class NoSuchChannel(SystemTest):
    name = "no_such_channel"
    sequence_type = _NoSuchChannel


class FaultTooLate(SystemTest):
    name = "fault_too_late"
    sequence_type = _FaultTooLate


class WrongWeights(SystemTest):
    name = "wrong_weights"
    sequence_type = _WrongWeights


class Scribble(SystemTest):
    name = "scribble"
    sequence_type = _Scribble


class StrayWrite(SystemTest):
    name = "stray_write"
    sequence_type = _StrayWrite


class NoInterrupt(SystemTest):
    name = "no_interrupt"
    sequence_type = _NoInterrupt


class WrongRegister(SystemTest):
    name = "wrong_register"
    sequence_type = _WrongRegister
