"""Tests on the compiled harness, which is fast enough for long loops and large memories."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import CheckError
from digital_neuron.schedule import schedule
from digital_neuron.sim.diagnosis import blame, take_step
from digital_neuron.sim.modelled import ModelledHost
from digital_neuron.sim.replay import patience
from digital_neuron.sim.run import Host
from digital_neuron.sim.trace import Finding, blame_rtl
from dn_models import inference
from dn_models.execution import Chip, Place, Write
from dn_models.execution.fetch import fetch
from dn_models.execution.nest import Nest
from dn_models.geometry import BEAT
from dn_models.isa import End, Header, Instruction, Job, Load, Region, Target, max_count
from dn_models.packing import pack_params
from dn_models.registers import Register
from dn_tb.base.failure import BenchError, require
from dn_tb.base.harness import HarnessTest
from dn_tb.cover.aims import aim
from dn_tb.programs import coverage
from dn_tb.programs.activity import check_activity
from dn_tb.programs.fields import LOOP_STEPS
from dn_tb.programs.generator import EXTREMES, ON_THE_HARNESS, RandomProgram, random_program
from dn_tb.programs.operands import UNIT_SCALE, product_job
from dn_tb.random_layers import random_network
from dn_tb.random_networks import random_inputs
from dn_tb.stimulus import scope
from dn_tb.stimulus.item import constrained
from dn_tb.system.env.register_state import RESET_STATE, SIGNED_INPUT, START, error_of
from dn_tb.system.env.seq_lib.programs import assemble

PROGRAMS = 50
"""For each seed and weight format."""
_ENOUGH_CLOCKS = 500_000
"""Constraints can make every program long, and then the test stops early."""
_STEPS = 120
_NETWORKS = 4
_ATTEMPTS = 10
_MOST_UNDEFINED_PER_CENT = 25
_WRITTEN = {Region.OUTPUT: Place.OUTPUT, Region.SCRATCH: Place.SCRATCH}


class ProgramTest(HarnessTest):
    """Runs whole programs, and compares every write and the step counters with the model's,
    and the RAMs' accesses and the registers' clocks with those that are due."""

    def load(self, program: RandomProgram) -> None:
        machine = self.machine
        machine.unmap_all()
        for region, offset, data in ((Region.IMAGE, 0, program.image), *program.contents):
            machine.map(program.address(region, offset), len(data))
            machine.store(program.address(region, offset), data)
        for region, beats in program.written:
            machine.map(program.address(region, beats.start * BEAT), len(beats) * BEAT, True)
        for register, value in program.registers.items():
            machine.write(register, value)

    def check(
        self, chip: Chip, program: RandomProgram, warm: bool, name: str, control: int = 0
    ) -> None:
        """`control` is written with START."""
        machine, writes = self.machine, list[Write]()
        reset, signed = bool(control & RESET_STATE), bool(control & SIGNED_INPUT)
        chip.run(
            program.image,
            warm=warm,
            reset=reset,
            signed=signed,
            elsewhere=program.contents,
            record=writes.append,
        )
        ended, broken, activity = False, "", machine.activity()
        try:
            machine.write(Register.CONTROL, START | control)
            ended = machine.wait_for_interrupt(patience(writes, self.hardware))
        except CheckError as error:
            broken = str(error)
        bases = {place: program.bases[region] for region, place in _WRITTEN.items()}
        _require_none(blame_rtl(writes, self.trace.take(), bases, self.hardware), name)
        require(not broken, "design stopped the harness", f"{name}: {broken}")
        require(ended, "hang", name)
        code = error_of(machine.read(Register.STATUS))
        require(not code, "unexpected end", f"{name}: {code.name}")
        self._count(writes, name)
        stream = [each.instruction for each in fetch(program.image, self.hardware, warm, reset)]
        dropped = 0 if warm else len(Header.decode(program.image).skipped(reset))
        check_activity(activity, machine.activity(), stream, self.hardware, name, dropped)

    def check_stream(self, *stream: Instruction, data: bytes = b"") -> None:
        """One cold run of these instructions, with `data` in the input buffer."""
        bases = {region: (region + 1) << 20 for region in Region}
        contents = [(Region.INPUT, 0, data)] if data else []
        image, sizes = assemble(self.hardware, *stream), dict.fromkeys(_WRITTEN, 0)
        self.load(program := RandomProgram(image, bases, sizes, contents, []))
        self.check(Chip(self.hardware), program, False, self.name)
        require(not self.tally["undefined per cent"], "too little was compared", self.name)

    def _count(self, writes: Sequence[Write], name: str) -> None:
        jobs = [write for write in writes if isinstance(write.instruction, Job)]
        nests = [Nest(w.instruction, self.hardware) for w in jobs if isinstance(w.instruction, Job)]
        for counter, due in (
            (Register.STEPS, sum(nest.computing_steps for nest in nests)),
            (Register.IDLE_SWEEP, sum(nest.filling_steps for nest in nests)),
            (Register.IDLE_WIDE, sum(nest.wide_clocks for nest in nests)),
        ):
            seen = self.machine.read(counter)
            require(seen == due, f"wrong {counter.name}", f"{name}: model {due}, design {seen}")
        self.tally["clocks"] += self.machine.read(Register.CLOCKS)
        self.tally["transactions"] += len(writes)
        # Each job counts alike, since one long one can write more than all the others.
        shares = [np.mean(write.doubts != 0) for write in jobs if len(write.values)]
        self.tally["results"] += len(shares)
        self.tally["undefined per cent"] += sum(ceil(100 * share) for share in shares)
        for point, seen_bin in coverage.hits(writes, self.hardware):
            self.hit(point, seen_bin)


def _require_none(finding: Finding | None, name: str) -> None:
    if finding:
        raise BenchError("wrong result", f"{name}: {finding}")


class RandomPrograms(ProgramTest):
    extremes: ClassVar[int] = len(EXTREMES)
    """How many of the programs take a count to its largest."""

    def run(self) -> None:
        rng, tally, chip = self.rng, self.tally, Chip(self.hardware)
        extremes = rng.permutation(EXTREMES).tolist()[: self.extremes]
        for number, extreme in enumerate([""] * (PROGRAMS - len(extremes)) + extremes):
            program = random_program(rng, chip, _STEPS, extreme=extreme, limits=ON_THE_HARNESS)
            self.load(program)
            # Stalls would multiply the clocks of a long transfer.
            self.machine.stall(0 if extreme or rng.random() < 0.3 else int(rng.integers(1, 2**32)))
            for warm in (False, True)[: 1 + (rng.random() < 0.25 or extreme == "program")]:
                # A run that passes over some loads has less to compare.
                reset = rng.random() < (0.5 if warm else 0.8) or (bool(extreme) and not warm)
                signed = number % 5 == 4
                name = f"{'warm' if warm else 'cold'} program {number}"
                name += reset * ", RESET_STATE" + signed * ", SIGNED_INPUT"
                self.check(chip, program, warm, name, reset * RESET_STATE | signed * SIGNED_INPUT)
            tally["programs"] += 1
            if tally["clocks"] > _ENOUGH_CLOCKS and scope.current().directives:
                break
        undefined, results = tally["undefined per cent"], tally["results"]
        if undefined >= _MOST_UNDEFINED_PER_CENT * results:
            detail = f"{undefined // max(results, 1)} % of {results} jobs' results are undefined"
            raise scope.shortfall("too little was compared", detail)


class FastPrograms(RandomPrograms):
    """Random programs on the default hardware. Each count is at its largest in one of them."""

    name = "fast_programs"
    bench = "fast"


class FastModes(ProgramTest):
    """Random programs that are aimed at each mode of a job in turn, until all have been seen."""

    name = "fast_modes"
    bench = "fast"
    quick = False
    random = False
    each_format = False

    def run(self) -> None:
        chip = Chip(self.hardware)
        for point in (coverage.MODE, coverage.PRODUCT, coverage.FACTORS, coverage.PLANES):
            for name in point.bins:
                self._fill(chip, point.name, name)

    def _fill(self, chip: Chip, point: str, name: str) -> None:
        aimed = aim(point, name)
        assert aimed
        for _ in range(_ATTEMPTS):
            if name in self.hits[point]:
                return
            with constrained(aimed.constraints):
                program = random_program(self.rng, chip, _STEPS, limits=ON_THE_HARNESS)
            self.load(program)
            self.check(chip, program, False, f"a program for {name}", RESET_STATE)
        require(name in self.hits[point], "too little was compared", f"{point}: {name}")


class FastSaturation(ProgramTest):
    """Each single bit of a sum meets each shift, in results of 8 and of 16 bits, and each byte
    meets both ends of many clips."""

    name = "fast_saturation"
    bench = "fast"
    random = False
    each_format = False

    def run(self) -> None:
        shifts, sums = np.meshgrid(np.arange(32), 1 << np.arange(32))
        self._requantise(sums, shifts, [(0, 255)])
        for sign in (1, -1):
            self._requantise(sign * sums, shifts, [(0, 255)], parts=2)
        self._requantise(sums - 1, shifts + 32 * 3, [(0, 255)], parts=2)
        levels = np.arange(256)
        # Half of the clips have their ends the wrong way round.
        self._requantise(levels, np.full(256, UNIT_SCALE), [(it, 255 - it) for it in range(256)])

    def _requantise(
        self, sums: NDArray, scales: NDArray, clips: Sequence[tuple[int, int]], parts: int = 1
    ) -> None:
        """A job for each clip. Its weights are 0, so the sums are its biases."""
        hardware = self.hardware
        rows = sums.size // hardware.accumulators
        weights = Load(region=Region.INPUT, target=Target.WEIGHTS, beats=hardware.weight_beats)
        params = replace(
            weights, target=Target.PARAMS, offset=weights.beats, beats=rows * hardware.param_beats
        )
        job = Job(groups=rows, hold=1, finish=1, mask=2**32 - 1, out_group_step=hardware.line)
        jobs = (replace(job, low=low, high=high, parts=parts, wait_loads=0) for low, high in clips)
        data = bytes(weights.beats * BEAT) + pack_params(sums, scales, hardware)
        self.check_stream(weights, params, *jobs, End(), data=data)


class FastProducts(ProgramTest):
    """Every byte times every byte, with the second vector at every alignment."""

    name = "fast_products"
    bench = "fast"
    random = False

    def run(self) -> None:
        hardware, line = self.hardware, self.hardware.line
        vectors = bytes(range(256)) * 2
        features = Load(region=Region.INPUT, beats=len(vectors) // BEAT)
        params = replace(
            features, target=Target.PARAMS, offset=features.beats, beats=hardware.param_beats
        )
        loops = {"xs": 256 // line, "x_step": line, "out_x_step": line}
        jobs = (
            product_job(hardware, 0, b, outbound=1, wait_loads=0, **loops).in_planes(256)
            for b in range(256)
        )
        data = vectors + pack_params([0] * line, [UNIT_SCALE] * line, hardware)
        self.check_stream(features, params, *jobs, End(), data=data)


class FastIdle(ProgramTest):
    """Nothing is read or clocked once a run has ended, though more of the program is on chip."""

    name = "fast_idle"
    bench = "fast"
    random = False
    each_format = False

    def run(self) -> None:
        self.check_stream(Job(ys=200), End(), *[End()] * 20)


class FastLoops(ProgramTest):
    """A loop whose field has a single bit set is not taken for one that runs once."""

    name = "fast_loops"
    bench = "fast"
    random = False
    each_format = False

    def run(self) -> None:
        for loop in LOOP_STEPS:
            bits = range((max_count(Job, loop) - 1).bit_length())
            self.check_stream(*(Job(**{loop: 1 + 2**bit}) for bit in bits), End())


class RotatingPrograms(RandomPrograms):
    """The same with the paper's rotating weights, RAMs of one port, and tiny memories."""

    name = "rotating_programs"
    bench = "rotating"
    quick = False
    each_format = False
    extremes = 0


class LargestPrograms(RandomPrograms):
    """The same with every memory at its largest, where the top address bits decide results."""

    name = "largest_programs"
    bench = "largest"
    quick = False
    random = False
    each_format = False


class DrawnPrograms(RandomPrograms):
    """The same on parameters that the seed draws."""

    name = "drawn_programs"
    bench = "drawn"
    quick = False
    extremes = 2


class DrawnNetworks(HarnessTest):
    """Random networks on parameters that the seed draws, cold and warm, under random stalls."""

    name = "drawn_networks"
    bench = "drawn"
    quick = False

    def run(self) -> None:
        rng, hardware = self.rng, self.hardware
        for number in range(_NETWORKS):
            network = random_network(rng, hardware.weight_bits)
            program = schedule(network, hardware, state="memory" if number % 3 == 0 else "chip")
            model = ModelledHost(hardware, program.image, program.state_bytes)
            self.machine.reset()
            sizes = (program.input_bytes, program.output_bytes, program.scratch_bytes)
            host, stream = Host(self.machine, program.image, *sizes), inference.Stream(network)
            bases = {place: host.addresses[Register[place.name]] for place in _WRITTEN.values()}
            inputs = random_inputs(rng, network, 3 if network.state else 2)
            for step, packed in enumerate(program.pack_input(*inputs)):
                sample, writes, outcome = packed.tobytes(), list[Write](), None
                model.infer(sample, step == 0, writes.append)
                self.machine.stall(int(rng.integers(2**32)) * (step > 0))
                with suppress(CheckError):
                    outcome = host.infer(sample, patience(writes, hardware), reset=step == 0)
                name, due = f"network {number}", take_step(stream, *(x[step] for x in inputs))
                _require_none(blame(program, due, writes, self.trace.take(), bases), name)
                require(outcome and not outcome.error, "unexpected end", f"{name}: {outcome}")
                self.tally["transactions"] += len(writes)
