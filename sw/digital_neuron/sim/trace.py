"""The writes that the probe saw the RTL make, and the first that the instruction model disputes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dn_models.execution import Place, Write
from dn_models.execution.listing import describe
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import End, Instruction, Opcode

Numbers = NDArray[np.int64]

_ADDRESS_SPACE = 1 << 32


class Stream(NamedTuple):
    """One unit's writes, byte by byte.

    `where` is a place times 2^32 plus an address. For a load it is the place alone, and for a
    store the address on the bus alone.
    """

    where: Numbers
    values: NDArray[np.uint8]
    clocks: Numbers


Trace = Mapping[int, Stream]
"""A stream for each unit, by its opcode."""


@dataclass(frozen=True)
class Finding:
    """The first wrong instruction. `what` has the address and both values."""

    culprit: str
    pc: int
    instruction: Instruction
    what: str
    clock: int | None
    layer: str = ""

    def __str__(self) -> str:
        layer = f" in layer {self.layer!r}" if self.layer else ""
        clock = "" if self.clock is None else f", on clock {self.clock}"
        return (
            f"the {self.culprit} is at fault{layer}, at PC {self.pc}{clock}\n"
            f"  {self.what}\n"
            f"  {describe(self.instruction)}"
        )


class TraceFile:
    """Follows the file that a running simulator writes. A clock is `period` of its time."""

    def __init__(self, path: Path, period: int) -> None:
        self._path, self._period, self._offset = path, period, path.stat().st_size

    def take(self, since: int = 0) -> Trace:
        """What has been written since the last call, from clock `since` on."""
        lines: dict[str, list[list[str]]] = defaultdict(list)
        with self._path.open(encoding="ascii") as file:
            file.seek(self._offset)
            for kind, *fields in map(str.split, file.read().splitlines()):
                if int(fields[0], 16) >= since * self._period:
                    lines[kind].append(fields)
            self._offset = file.tell()
        return {
            Opcode.JOB: self._results(lines["result"]),
            Opcode.LOAD: self._beats(lines["load"], _column(lines["load"], 1) * _ADDRESS_SPACE, 0),
            Opcode.STORE: self._stores(lines["burst"], lines["store"]),
        }

    def _results(self, lines: list[list[str]]) -> Stream:
        data = _data(lines)
        rows, lanes = np.nonzero(_column(lines, 3)[:, None] >> np.arange(data.shape[1]) & 1)
        places = np.where(_column(lines, 1), Place.OUTBOUND, Place.FEATURES)
        starts = places * _ADDRESS_SPACE + _column(lines, 2)
        return Stream(starts[rows] + lanes, data[rows, lanes], self._clocks(lines)[rows])

    def _stores(self, bursts: list[list[str]], beats: list[list[str]]) -> Stream:
        spans = zip(_column(bursts, 1), _column(bursts, 2), strict=True)
        starts = [at + BEAT * beat for at, last in spans for beat in range(last + 1)]
        return self._beats(beats[: len(starts)], np.array(starts[: len(beats)], np.int64), 1)

    def _beats(self, lines: list[list[str]], starts: Numbers, step: int) -> Stream:
        where = starts[:, None] + step * np.arange(BEAT)
        return Stream(where.ravel(), _data(lines).ravel(), self._clocks(lines).repeat(BEAT))

    def _clocks(self, lines: list[list[str]]) -> Numbers:
        return _column(lines, 0) // self._period


def _column(lines: list[list[str]], index: int) -> Numbers:
    return np.array([int(fields[index], 16) for fields in lines], np.int64)


def _data(lines: list[list[str]]) -> NDArray[np.uint8]:
    """The last field of each line, lowest byte first."""
    data = np.frombuffer(bytes.fromhex("".join(fields[-1] for fields in lines)), np.uint8)
    return data.reshape(len(lines), len(data) // max(len(lines), 1))[:, ::-1]


def clock_of(trace: Trace, writes: Sequence[Write], write: Write, byte: int) -> int | None:
    """When the RTL wrote one byte of one of the model's `writes`, if it got so far."""
    unit = write.instruction.opcode
    earlier = (each for each in writes if each.pc < write.pc and each.instruction.opcode == unit)
    index = byte + sum(len(each.values) for each in earlier)
    clocks = trace[unit].clocks if unit in trace else ()
    return int(clocks[index]) if index < len(clocks) else None


def blame_rtl(
    writes: Sequence[Write], trace: Trace, bases: Mapping[Place, int], hardware: Hardware
) -> Finding | None:
    """The earliest write on which the RTL and the instruction model differ, if any.

    `bases` are the addresses of the output and scratch buffers. A byte that is undefined in the
    model may have any value.
    """
    findings = []
    for unit, seen in trace.items():
        own = [each for each in writes if each.instruction.opcode == unit]
        if unit == Opcode.JOB:
            outbound = seen.where // _ADDRESS_SPACE == Place.OUTBOUND
            size = np.where(outbound, hardware.out_bytes, hardware.fmap_bytes)
            place, address = np.divmod(seen.where, _ADDRESS_SPACE)
            seen = seen._replace(where=place * _ADDRESS_SPACE + address % size)
        if finding := _first_difference(own, seen, bases, writes[-1] if writes else None):
            findings.append(finding)
    if timed := [finding for finding in findings if finding.clock is not None]:
        return min(timed, key=lambda finding: finding.clock or 0)
    # A write never came, and nor did those that waited for it. The design stopped after its last.
    stopped = max(int(seen.clocks.max(initial=0)) for seen in trace.values())
    first = min(findings, key=lambda finding: finding.pc, default=None)
    return first and replace(first, clock=stopped)


def _first_difference(
    writes: Sequence[Write], seen: Stream, bases: Mapping[Place, int], last: Write | None
) -> Finding | None:
    done = 0
    for write in writes:
        where, values, clocks = (each[done : done + len(write.values)] for each in seen)
        count, done = len(values), done + len(write.values)
        misplaced = where != _where(write, bases)[:count]
        wrong = misplaced | (values != write.values[:count]) & (write.doubts[:count] == 0)
        byte = int(wrong.argmax()) if wrong.any() else count
        if byte == len(write.values):
            continue
        due = f"{write.place.at(write.addresses[byte])}: the instruction model writes"
        due += f" {write.values[byte]}"
        if byte == count:
            return Finding("RTL", write.pc, write.instruction, f"{due}, the RTL nothing", None)
        instead = f" to {_name(write.instruction, where[byte])}" if misplaced[byte] else ""
        what = f"{due}, the RTL {values[byte]}{instead}"
        return Finding("RTL", write.pc, write.instruction, what, int(clocks[byte]))
    if len(seen.values) == done:
        return None
    last = writes[-1] if writes else last
    pc, instruction = (last.pc, last.instruction) if last else (1, End())
    what = f"the instruction model writes no more, the RTL {len(seen.values) - done} bytes"
    return Finding("RTL", pc, instruction, what, int(seen.clocks[done]))


def _where(write: Write, bases: Mapping[Place, int]) -> Numbers:
    addresses = write.addresses.astype(np.int64)
    if write.instruction.opcode == Opcode.STORE:
        return (bases[write.place] + addresses) % _ADDRESS_SPACE
    return write.place * _ADDRESS_SPACE + addresses * (write.instruction.opcode == Opcode.JOB)


def _name(instruction: Instruction, where: int) -> str:
    place, address = divmod(int(where), _ADDRESS_SPACE)
    if instruction.opcode == Opcode.STORE:
        return f"bus address {address:#x}"
    return Place(place).at(address) if instruction.opcode == Opcode.JOB else Place(place).name
