"""What must hold of every run, whatever was done to it."""

from collections import Counter
from collections.abc import Callable, Mapping
from itertools import islice, pairwise

from dn_models.geometry import BEAT
from dn_models.isa import Load, Store
from dn_models.registers import COUNTERS, ErrorCode, Register
from dn_tb.base.failure import BenchError, require
from dn_tb.system.env.axi_protocol import OKAY, Event
from dn_tb.system.env.decoded_program import DecodedProgram
from dn_tb.system.env.register_state import RESIDENT, START_LATENCY
from dn_tb.system.env.run_monitor import Run

_REACTION_CLOCKS = 3
"""From a fault on the bus to the last clock on which a new burst may first be offered."""
_SEQUENCER_ERRORS = {ErrorCode.BAD_HEADER, ErrorCode.BAD_CONFIG, ErrorCode.ILLEGAL_INSTRUCTION}
_CLOCK_CAUSES = COUNTERS[1:8]
_BEATS_READ = (Register.PROGRAM_BEATS, Register.WEIGHT_BEATS, Register.FEATURE_BEATS)


def presume_ending(run: Run, decoded: DecodedProgram) -> frozenset[ErrorCode]:
    """How a run can rightly have ended, for a host that never read STATUS."""
    clocks = sorted({run.start, run.over or run.start, *_handshakes(run)})
    silent = any(b - a > run.settings[Register.TIMEOUT] for a, b in pairwise(clocks))
    endings = _endings(run, decoded) | ({ErrorCode.TIMEOUT} if silent else set())
    unfinished = endings - {ErrorCode.NONE}
    return frozenset(endings if decoded.reaches_end else unfinished or endings)


def check_ending(run: Run, decoded: DecodedProgram) -> None:
    """The error is one that the program or the bus gave cause for, and none goes unreported."""
    if run.error == ErrorCode.TIMEOUT:
        _check_silence(run)
    else:
        allowed = _endings(run, decoded)
        names = sorted(code.name for code in allowed)
        require(run.error in allowed, "wrong error code", f"{run.error.name}, not {names}; {run}")
        require(not run.end or run.end.bus_idle, "interrupt with a burst open", str(run))
    if run.error == ErrorCode.NONE:
        require(decoded.reaches_end, "END was never fetched", f"beyond PC {decoded.pc}; {run}")


def _endings(run: Run, decoded: DecodedProgram) -> set[ErrorCode]:
    """All that are allowed, but for a time-out."""
    causes = set(decoded.errors)
    causes |= {ErrorCode.READ_ERROR} if run.failed_reads else set()
    causes |= {ErrorCode.WRITE_ERROR} if run.failed_writes else set()
    # An abort comes too late once END has been taken, and only the pipeline is still emptying.
    emptying = decoded.hardware.pipeline.write + _REACTION_CLOCKS
    if run.abort and run.end and run.end.clock > run.abort + emptying:
        causes.add(ErrorCode.ABORTED)
    # A run's first clocks are not busy ones, and nor is the one in which the interrupt rises.
    busy = range(run.start + START_LATENCY, run.end.clock if run.end else 2**63)
    if any(breach.clock in busy for breach in run.breaches):
        causes.add(ErrorCode.PROTOCOL_ERROR)
    allowed = (causes or {ErrorCode.NONE}) | ({ErrorCode.ABORTED} if run.abort else set())
    return allowed | ({ErrorCode.PROTOCOL_ERROR} if run.breaches else set())


def _handshakes(run: Run) -> list[int]:
    events: tuple[Event, ...] = (*run.bursts, *run.reads, *run.writes, *run.responses)
    return [event.clock for event in events]


def _check_silence(run: Run) -> None:
    if run.end and not run.presumed:
        # A handshake in the run's last busy clock would have saved it.
        last = max((at for at in _handshakes(run) if at < run.end.clock), default=run.start)
        silence = run.end.clock - last
        require(silence > run.settings[Register.TIMEOUT], "early time-out", f"{silence}; {run}")


def check_traffic(run: Run, decoded: DecodedProgram) -> None:
    """The bus carried the program's transfers and nothing else, and stopped at the first fault."""
    written = [beat.address for beat in run.writes]
    # One more than was seen, so that a missing beat shows.
    expected = list(islice(decoded.addresses(Store), len(written) + (run.error == ErrorCode.NONE)))
    require(written == expected, "wrong beats written", _first_difference(expected, written))
    require(all(beat.strobe == 2**BEAT - 1 for beat in run.writes), "partial beat", str(run))
    if run.error == ErrorCode.NONE:
        _check_reads(run, decoded)
    block = decoded.hardware.max_burst * BEAT
    long = [burst for burst in run.bursts if burst.address // block != (burst.end - 1) // block]
    require(not long, "burst past MAX_BURST", str(long))
    faults = [beat.clock for beat in run.failed_reads] + [b.clock for b in run.failed_writes]
    faults += [breach.clock for breach in run.breaches if run.error == ErrorCode.PROTOCOL_ERROR]
    if faults := faults + ([run.abort] if run.abort else []):
        late = [burst for burst in run.bursts if burst.clock > min(faults) + _REACTION_CLOCKS]
        # An address that is already on offer cannot be withdrawn.
        require(len(late) == len({burst.write for burst in late}), "burst after a fault", str(late))


def _check_reads(run: Run, decoded: DecodedProgram) -> None:
    seen = Counter(beat.address for beat in run.reads)
    loads = Counter(islice(decoded.addresses(Load), len(run.reads) + 1))
    require(not loads - seen, "load not read", f"beats at {[hex(a) for a in loads - seen][:4]}")
    fetched = sorted((seen - loads).elements())
    # Beats after END may or may not have been fetched when it is reached.
    last = min(max(decoded.entry + len(fetched), decoded.pc), decoded.header.length)
    start = run.settings[Register.PROGRAM]
    beats = () if decoded.on_chip else range(decoded.entry, last)
    expected = [start + beat * BEAT for beat in beats]
    require(fetched == expected, "wrong beats read", _first_difference(expected, fetched))


def check_steady_memory(run: Run) -> None:
    """The model takes each beat as it was first read, so nothing else may write it meanwhile."""
    found, written = run.found, {beat.address for beat in run.writes}
    for beat in run.reads:
        if beat.address not in written and beat.data != found[beat.address]:
            raise BenchError("memory changed during a run", f"at {beat.address:#x}; {run}")


def check_wiring(
    run: Run, load: Callable[[int, int], bytes] | None, heard: Mapping[Register, int]
) -> None:
    """What lies between the agents and the accelerator has changed nothing on its way.

    `load` reads the memory agent's storage, if it has any. `heard` is what the host agent read.
    """
    for register in heard.keys() & run.readings.keys():
        sides = f"{register.name} left as {run.readings[register]:#x}, came as {heard[register]:#x}"
        require(heard[register] == run.readings[register], "changed on its way", sides)
    if load is None or run.breaches:
        return
    written = {beat.address: beat.data for beat in run.writes}
    read = {beat.address: beat.data for beat in run.reads if beat.response == OKAY}
    landed = Register.STATUS in run.readings and run.error == ErrorCode.NONE
    for at, data in (read | written).items():
        if (landed or at not in written) and (held := load(at, BEAT)) != data:
            sides = f"at {at:#x} dn_top has {data.hex()}, the memory {held.hex()}"
            raise BenchError("changed on its way", sides)


def check_readings(run: Run, decoded: DecodedProgram) -> None:
    """The registers that the host read agree with the monitor, each other and the program."""
    if Register.STATUS in run.readings:
        resident = RESIDENT.of(run.readings[Register.STATUS])
        right = resident == (run.error == ErrorCode.NONE) or (run.evicted and not resident)
        require(right, "wrong RESIDENT", str(run))
    refused = decoded.errors.keys() == {run.error} <= _SEQUENCER_ERRORS
    if run.error == ErrorCode.NONE or refused:
        _require_reading(run, Register.PC, decoded.pc)
    if (clocks := _sum(run, _CLOCK_CAUSES)) is not None:
        _require_reading(run, Register.CLOCKS, clocks)
    if run.end:
        _require_reading(run, Register.CLOCKS, run.end.clock - run.start - START_LATENCY)
    # Bursts that outlive a time-out are counted with whichever run is busy at the time.
    if run.delayed or run.error == ErrorCode.TIMEOUT:
        return
    _require_reading(run, Register.WRITE_BEATS, len(run.writes))
    right = _sum(run, _BEATS_READ) in (None, len(run.reads))
    require(right, "wrong count of beats read", f"not {len(run.reads)}; {run}")
    if run.error == ErrorCode.NONE:
        for counter, expected in decoded.counters().items():
            _require_reading(run, counter, expected)


def _sum(run: Run, counters: tuple[Register, ...]) -> int | None:
    """None unless the host read them all."""
    counts = [run.readings[counter] for counter in counters if counter in run.readings]
    return sum(counts) if len(counts) == len(counters) else None


def _require_reading(run: Run, register: Register, expected: int) -> None:
    actual = run.readings.get(register, expected)
    require(
        actual == expected, f"wrong {register.name}", f"model {expected}, design {actual}; {run}"
    )


def _first_difference(expected: list[int], seen: list[int]) -> str:
    pairs = enumerate(zip(expected, seen, strict=False))
    index = next((i for i, (a, b) in pairs if a != b), min(len(expected), len(seen)))
    model, design = ([hex(a) for a in each[index : index + 2]] for each in (expected, seen))
    return f"from beat {index}: model {model}, design {design}"
