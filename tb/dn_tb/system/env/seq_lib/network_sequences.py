"""Sequences that run networks."""

import itertools

from digital_neuron import examples
from digital_neuron.schedule import StatePlace
from dn_models.geometry import MAX_NTS, Hardware
from dn_models.isa import Job
from dn_models.network import Network
from dn_models.registers import Register
from dn_models.window import Window
from dn_tb.base.corners import pick
from dn_tb.base.failure import require
from dn_tb.random_networks import PAPER_CASES, Builder, paper_cases
from dn_tb.system.env.run_monitor import Run
from dn_tb.system.env.seq_lib import directed_networks, stream_networks
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.seq_lib.workloads import Workload, random_workload, relocated, workload

PAPER_LENET_CLOCKS = 2384
_PLACES: tuple[StatePlace, ...] = ("chip", "memory")


class NetworkSequence(HostSequence):
    async def run_network(self, network: Network, paper: bool = False) -> Run:
        await self.load(relocated(self.rng, workload(network, self.hardware, paper)))
        return await self.infer()


class RandomNetworks(HostSequence):
    async def body(self) -> None:
        for clocks in (150,) if self.context.shortened else (600, 1500):
            state = pick(self.rng, _PLACES)
            await self._run(random_workload(self.rng, self.hardware, clocks, state))

    async def _run(self, drawn: Workload) -> None:
        await self.load(relocated(self.rng, drawn) if self.rng.random() < 0.75 else drawn)
        for _ in range(self.context.length(2, 1) + bool(drawn.network.state)):
            self.shuffle_timing()
            reset_state, signed_input = (self.rng.random(2) < (0.2, 0.4)).tolist()
            await self.infer(reset_state=reset_state, signed_input=signed_input)


class EveryMode(HostSequence):
    async def body(self) -> None:
        modes, strides = directed_networks.MODES, directed_networks.STRIDES
        for case in itertools.product(modes, strides, (False, True)):
            drawn = directed_networks.in_mode(self.rng, self.hardware, *case)
            await self.load(relocated(self.rng, drawn))
            await self.infer()


class EveryLayer(NetworkSequence):
    async def body(self) -> None:
        for networks in (
            directed_networks.every_layer,
            directed_networks.moving_layers,
            directed_networks.thin_layers,
            directed_networks.attention,
        ):
            for network in networks(self.rng, self.context.weight_bits):
                await self.run_network(network)


class EveryStream(NetworkSequence):
    async def body(self) -> None:
        bits = self.context.weight_bits
        for network in (
            stream_networks.every_width(self.rng, bits),
            stream_networks.every_view(self.rng, bits),
        ):
            await self.run_network(network)
        network, other = (
            stream_networks.every_state(self.rng, bits),
            Builder(self.rng, bits, (1, 1, 8)),
        )
        other.dense(0, 8)
        for place in _PLACES:
            stream = relocated(self.rng, workload(network, self.hardware, state=place))
            await self.load(stream)
            for reset in (True, False, False, True, False):
                await self.infer(reset_state=reset)
            kept = self.memory.storage.load(
                self.placement.scratch.start, stream.program.state_bytes
            )
            await self.run_network(other.network())
            await self.load(stream, kept)
            await self.infer()


class EveryScale(NetworkSequence):
    async def body(self) -> None:
        bits = self.context.weight_bits
        for limits in ((0, 255), (0, 255), (85, 170), (170, 213), (42, 85)):
            await self.run_network(directed_networks.every_scale(self.rng, bits, *limits))
        await self.run_network(directed_networks.every_entry(self.rng, bits))


class TooLarge(NetworkSequence):
    async def body(self) -> None:
        for network in directed_networks.too_large(self.rng, self.context.weight_bits):
            await self.run_network(network)
        await self.infer()


class PaperCases(NetworkSequence):
    async def body(self) -> None:
        for name, network in paper_cases(self.rng, self.context.weight_bits, rows=6).items():
            counts = (await self.run_network(network, paper=True)).readings
            height, width, filters = network.shapes[-1]
            # The dense layer has no case of its own, and must simply keep every lane busy.
            rate = (
                PAPER_CASES[name][2]
                if name in PAPER_CASES
                else Hardware().lanes * filters / network.macs
            )
            rate *= self.hardware.nts / MAX_NTS
            steps, due = counts[Register.STEPS], height * width * filters / rate
            require(steps == due, "not at the paper's rate", f"{name}: {steps} steps, not {due}")
            self._check_sweeps(name, network, counts[Register.IDLE_SWEEP])

    def _check_sweeps(self, name: str, network: Network, filling: int) -> None:
        """Only a strip's first result waits for the X-bus. Each later one needs one new row."""
        if name in PAPER_CASES and self.workload:
            jobs = (each for each in self.workload.program.body if isinstance(each, Job))
            strips = sum(job.groups * job.passes * job.xs for job in jobs)
            due = strips * (PAPER_CASES[name][0] - 1)
            require(filling <= due, "sweep reloads", f"{name}: {filling} clocks, over {due}")


class LeNet(HostSequence):
    async def body(self) -> None:
        compiled = examples.compile_lenet(self.context.weight_bits)
        x = compiled.quantise_input(compiled.preprocessing.apply(examples.digits()[0]))
        await self.load(workload(compiled.network, self.hardware))
        cold, warm = [await self.infer(x[i]) for i in self.rng.choice(len(x), 2, replace=False)]
        buffers = self.placement
        require(cold.readings[Register.WEIGHT_BEATS], "no weights read", str(cold))
        strays = [
            burst
            for burst in warm.bursts
            if burst.address not in (buffers.output if burst.write else buffers.input)
        ]
        # With one NT a row holds so few weights that LeNet-5 needs more than the w bank has.
        resident = not strays or self.hardware.nts == 1
        require(resident, "more than the input and output crossed the bus", str(strays))
        clocks = warm.readings[Register.CLOCKS]
        most = PAPER_LENET_CLOCKS * MAX_NTS // self.hardware.nts
        require(clocks <= most, "slower than the paper", f"{clocks} clocks")


class PartlyWritten(NetworkSequence):
    async def body(self) -> None:
        net = Builder(self.rng, self.context.weight_bits, (3, 3, 3))
        net.conv(0, 5, Window((2, 3), pads=(1, 1, 0, 1)))
        await self.run_network(net.network())
        await self.reset()
        net = Builder(self.rng, self.context.weight_bits, (2, 1, 3))
        net.dense(0, 3, wide=True)
        await self.run_network(net.network())
