"""Run samples through the RTL, on every core."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim.machine import Machine, build_system
from digital_neuron.sim.verilator import job_count
from dn_models.geometry import BEAT, round_up
from dn_models.registers import COUNTERS, ERROR_TEXT, FIELDS, ErrorCode, Register

if TYPE_CHECKING:
    from digital_neuron.schedule import Program

_PAGE_BYTES = 4096
_FIRST_ADDRESS = 0x1000_0000
_ADDRESS_SPACE = 1 << 32
_MAX_LATENCY = 100_000
_POISON = b"\x5a"

Samples = NDArray[np.integer] | Sequence[NDArray[np.integer]]
"""(samples, height, width, channels) of a network's one input, or of each."""


def each_input(x: Samples) -> Sequence[NDArray[np.integer]]:
    return [x] if isinstance(x, np.ndarray) else x


@dataclass(frozen=True)
class RtlRun:
    """Each output, samples first, and the counters of a warm run and of a cold one."""

    all_outputs: tuple[NDArray[np.integer], ...]
    counters: dict[str, int]
    cold_counters: dict[str, int]

    @property
    def outputs(self) -> NDArray[np.integer]:
        """The first output alone."""
        return self.all_outputs[0]


@dataclass(frozen=True)
class Outcome:
    """How one run ended. Counters go by their registers' names, in lower case."""

    error: ErrorCode
    pc: int
    resident: bool
    output: bytes
    counters: dict[str, int]


class Host:
    """Lays a memory image and its buffers out, a guard page apart, and runs samples on it."""

    def __init__(
        self,
        machine: Machine,
        image: bytes,
        input_bytes: int,
        output_bytes: int,
        scratch_bytes: int = 0,
    ) -> None:
        self.machine = machine
        self._output_bytes = output_bytes
        self.addresses: dict[Register, int] = {}
        machine.unmap_all()
        address = _FIRST_ADDRESS
        for register, size_register, size in (
            (Register.PROGRAM, None, len(image)),
            (Register.INPUT, None, input_bytes),
            (Register.OUTPUT, Register.OUTPUT_SIZE, output_bytes),
            (Register.SCRATCH, Register.SCRATCH_SIZE, scratch_bytes),
        ):
            if address + size > _ADDRESS_SPACE:
                raise UserError("the program and its buffers do not fit in 32 bits of address")
            machine.map(address, round_up(size, BEAT), writable=size_register is not None)
            machine.write(register, address)
            if size_register is not None:
                machine.write(size_register, round_up(size, BEAT))
            self.addresses[register] = address
            address += round_up(size, _PAGE_BYTES) + _PAGE_BYTES
        machine.store(self.addresses[Register.PROGRAM], image)

    def infer(
        self, sample: bytes, max_clocks: int, counted: bool = True, reset: bool = False
    ) -> Outcome:
        """One run. An error code is an outcome; a run that does not end is a CheckError.

        Reading the counters takes clocks to simulate, so they are left out unless `counted`.
        With `reset`, the network's state starts afresh.
        """
        machine, output = self.machine, self.addresses[Register.OUTPUT]
        machine.store(self.addresses[Register.INPUT], sample)
        # The last sample's result must not be able to pass for this one's.
        machine.store(output, _POISON * self._output_bytes)
        control = FIELDS["CONTROL.START"].mask | reset * FIELDS["CONTROL.RESET_STATE"].mask
        machine.write(Register.CONTROL, control)
        finished = machine.wait_for_interrupt(max_clocks)
        result = machine.load(output, self._output_bytes) if self._output_bytes else b""
        status, pc = machine.read(Register.STATUS), machine.read(Register.PC)
        wanted = COUNTERS if counted or not finished else ()
        counters = {counter.name.lower(): machine.read(counter) for counter in wanted}
        if not finished:
            raise CheckError(f"the RTL was still busy after {max_clocks} clocks: {pc=}, {counters}")
        error = ErrorCode(FIELDS["STATUS.ERROR"].of(status))
        return Outcome(error, pc, bool(FIELDS["STATUS.RESIDENT"].of(status)), result, counters)


def start_machine(
    parameters: Mapping[str, int],
    latency: int = 16,
    *,
    seed: int | None = None,
    waves: Path | None = None,
    plusargs: Sequence[str] = (),
    announce: Callable[[], object] | None = None,
) -> Machine:
    """dn_top, just out of reset. With a `seed`, every register and RAM began with random bits.

    `announce` is called if the simulator has to be built first.
    """
    if not 1 <= latency <= _MAX_LATENCY:
        raise UserError(f"the memory's latency must be 1 to {_MAX_LATENCY} clocks, not {latency}")
    arguments = [f"+latency={latency}", *plusargs]
    if "MAX_BURST" in parameters:
        arguments.append(f"+max_burst={parameters['MAX_BURST']}")
    if seed is not None:
        # Verilator takes seeds from 1 to 2^31 - 1.
        arguments += ["+verilator+rand+reset+2", f"+verilator+seed+{seed % (2**31 - 1) + 1}"]
    if waves:
        arguments.append(f"+waves={waves}")
    return Machine(build_system(parameters, waves=bool(waves), announce=announce), arguments)


def run_rtl(
    program: "Program",
    x: Samples,
    latency: int = 16,
    jobs: int | None = None,
    progress: Callable[[int], object] | None = None,
    *,
    starts: Collection[int] = (0,),
    **options: Any,
) -> RtlRun:
    """Run every sample of `x`, in one batch. See `Simulators`."""
    with Simulators(program, latency, jobs, progress, **options) as simulators:
        outputs = simulators.run(x, {0, *starts})
        return RtlRun(outputs, simulators.warm_counters(), simulators.cold_counters)


class Simulators(ExitStack):
    """Machines that run one batch after another. `progress` is called with 1 as a sample is done.

    `options` are `start_machine`'s. A run that ends with an error code, breaks a bus rule or
    outlasts `max_clocks` (by default, far more than is predicted) raises CheckError.
    """

    def __init__(
        self,
        program: "Program",
        latency: int = 16,
        jobs: int | None = None,
        progress: Callable[[int], object] | None = None,
        *,
        max_clocks: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self._program, self._progress = program, progress
        self._start = partial(start_machine, program.hardware.parameters, latency, **options)
        self._most = 1 if options.get("waves") else jobs or job_count()
        self._max_clocks = max_clocks or _clock_limit(program, latency)
        self._hosts: list[Host] = []  # The first ran the latest sample, and holds its state.
        self._warm: set[Host] = set()
        self._done, self._lock = 0, threading.Lock()
        self._counters: dict[str, int] = {}
        self.cold_counters: dict[str, int] = {}

    def run(self, x: Samples, starts: Collection[int] = ()) -> tuple[NDArray[np.integer], ...]:
        """Each output. If the network has state, a stream begins at each sample in `starts` and
        keeps to one machine. Samples before the first go on with the last batch's last stream.
        """
        program, inputs, has_state = self._program, each_input(x), self._program.header.reset > 0
        if not (count := len(inputs[0])):
            raise ValueError("there are no samples to run")
        resets = set(starts) if has_state else set()
        firsts = sorted({0, *resets, count}) if has_state else range(count + 1)
        streams = (range(*ends) for ends in pairwise(firsts))
        # With fewer machines than samples, one of them is likely to make a second, warm, run.
        busy = min(self._most, len(firsts) - 1, (count + 1) // 2)
        sizes = (program.input_bytes, program.output_bytes, program.scratch_bytes)
        while len(self._hosts) < busy:
            self._hosts.append(Host(self.enter_context(self._start()), program.image, *sizes))
        blank = program.unpack_outputs(np.zeros((1, program.output_bytes), np.uint8))
        outputs = tuple(np.empty((count, *one.shape[1:]), one.dtype) for one in blank)

        def work(host: Host, stream: range | None) -> None:
            while stream:
                for index in stream:
                    sample = program.pack_input(*(x[index : index + 1] for x in inputs)).tobytes()
                    results = self._infer(host, sample, self._done + index, index in resets)
                    for whole, one in zip(outputs, results, strict=True):
                        whole[index] = one[0]
                    with self._lock:
                        if index == count - 1:
                            self._latest = host, sample, results
                        if self._progress:
                            self._progress(1)
                with self._lock:
                    stream = next(streams, None)

        _in_parallel({host: partial(work, host, next(streams)) for host in self._hosts[:busy]})
        self._hosts.sort(key=lambda host: host is not self._latest[0])
        self._done += count
        return outputs

    def warm_counters(self) -> dict[str, int]:
        """Those of a warm run with no reset. Ask last: it may take a further run to get them."""
        if not self._counters:
            host, sample, first = self._latest
            second = self._infer(host, sample, self._done - 1, reset=False)
            if not (self._program.header.reset or all(map(np.array_equal, first, second))):
                raise CheckError("the RTL gave two different results for one sample")
        return self._counters

    def _infer(
        self, host: Host, sample: bytes, number: int, reset: bool
    ) -> tuple[NDArray[np.integer], ...]:
        outcome = host.infer(sample, self._max_clocks, not self._counters, reset)
        if outcome.error:
            raise CheckError(
                f"the RTL stopped on sample {number} with {outcome.error.name} at PC {outcome.pc}: "
                f"{ERROR_TEXT[outcome.error]}"
            )
        with self._lock:
            if host not in self._warm:
                self.cold_counters = outcome.counters or self.cold_counters
            elif not reset:
                self._counters = self._counters or outcome.counters
            self._warm.add(host)
        return self._program.unpack_outputs(np.frombuffer(outcome.output, np.uint8)[None])


def _in_parallel(work: Mapping[Host, Callable[[], None]]) -> None:
    """The first failure, or Ctrl-C, stops every machine that is still at work."""
    with ThreadPoolExecutor(len(work)) as pool:
        futures = []
        try:
            futures += [pool.submit(task) for task in work.values()]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        except BaseException:
            for index, host in enumerate(work):
                if index >= len(futures) or not futures[index].done():
                    host.machine.kill()
            raise


def _clock_limit(program: "Program", latency: int) -> int:
    """Several times what even a first run, which loads the whole image, should take."""
    from digital_neuron.schedule import predict

    loading = len(program.image) // BEAT * (1 + latency // BEAT)
    return 4 * (predict(program, latency).clocks + loading) + 1000 * latency + 20_000
