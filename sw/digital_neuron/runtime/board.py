"""A board on a serial port, as something that takes one batch after another."""

import struct
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import accumulate
from statistics import median_high
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.runtime.link import MOST_BYTES, PROTOCOL, Link, Request
from digital_neuron.schedule import Memory, Program
from dn_models.geometry import MAX_NTS, round_up
from dn_models.isa import VERSION
from dn_models.registers import ERROR_TEXT, FIELDS, ErrorCode

_LINE = 32
"""Buffers are whole lines of the board's cache."""
_LOGARITHMS = {"FMAP_BYTES": "CONFIG0"} | dict.fromkeys(
    ("OUT_BYTES", "SLOTS", "PARAM_ROWS", "PROGRAM_BEATS"), "CONFIG1"
)


class _Hello(NamedTuple):
    protocol: int
    identity: int
    config0: int
    config1: int
    hertz: int
    memory_bytes: int
    latency: int
    bytes_in_100_clocks: int


class Board(AbstractContextManager["Board"]):
    """`parameters` are those of `dn_top` that its registers show, and `memory` is the SoC's."""

    def __init__(self, port: str) -> None:
        self._link = Link(port)
        try:
            self._hello = hello = self._greet()
        except BaseException:
            self._link.close()
            raise
        self.hertz = hello.hertz
        self.memory = Memory(hello.latency, hello.bytes_in_100_clocks / 100)
        self.parameters = _parameters({"CONFIG0": hello.config0, "CONFIG1": hello.config1})
        self._clocks: list[int] = []
        self._runs = 0

    def __exit__(self, *_: object) -> None:
        self._link.close()

    def _greet(self) -> _Hello:
        answer, port = self._link.ask(Request.HELLO), self._link.port
        if answer[:4] != struct.pack("<I", PROTOCOL):
            raise UserError(f"{port}: the board's server.bin is of another release: build it again")
        hello = _Hello(*struct.unpack("<8I", answer))
        if any(
            FIELDS[it].of(hello.identity) != FIELDS[it].reset for it in ("ID.MAGIC", "ID.VERSION")
        ):
            raise UserError(f"{port}: wrong bitstream: it has no Digital Neuron")
        if (version := FIELDS["CONFIG0.PROGRAM_VERSION"].of(hello.config0)) != VERSION:
            raise UserError(
                f"{port}: wrong bitstream: it runs programs of version {version}, and this release "
                f"writes version {VERSION}"
            )
        return hello

    def require(self, parameters: Mapping[str, int]) -> None:
        """Raise UserError unless the board agrees with these."""
        for name, value in parameters.items():
            if (built := self.parameters.get(name, value)) != value:
                raise UserError(
                    f"{self._link.port}: wrong bitstream: it has {name}={built}, and this run "
                    f"needs {value}"
                )

    def load(
        self, program: Program, sent: Callable[[int], object], ran: Callable[[int], object]
    ) -> None:
        """`sent` is told how many bytes of the image have gone, and `ran` how many samples."""
        needed = (len(program.image), program.input_bytes, program.output_bytes)
        sizes = [round_up(size, _LINE) for size in (*needed, program.scratch_bytes)]
        _, self._input, self._output, _, end = accumulate(sizes, initial=0)
        if end > self._hello.memory_bytes:
            raise UserError(
                f"{self._link.port}: the network and its buffers take {end:,} bytes, and the board "
                f"has room for {self._hello.memory_bytes:,}"
            )
        self._program, self._ran = program, ran
        self._write(0, program.image, sent)
        self._link.ask(Request.OPEN, *sizes)

    def run(
        self, x: Sequence[NDArray[np.integer]], starts: Collection[int] = ()
    ) -> tuple[NDArray[np.integer], ...]:
        """Each output. A stream begins at each sample in `starts`."""
        program, buffers = self._program, []
        for index in range(len(x[0])):
            sample = program.pack_input(*(each[index : index + 1] for each in x))
            self._write(self._input, sample.tobytes())
            self._infer(reset=program.header.reset > 0 and index in starts)
            buffers.append(np.frombuffer(self._read(self._output, program.output_bytes), np.uint8))
            self._ran(self._runs)
        return program.unpack_outputs(np.stack(buffers))

    def warm_counters(self) -> dict[str, int]:
        """The median of the warm runs with no reset. Ask last: it may take a further run."""
        if not self._clocks:
            self._infer(reset=False)
        return {"clocks": median_high(self._clocks)}

    def _infer(self, reset: bool) -> None:
        result, error, clocks = struct.unpack("<iII", self._link.ask(Request.RUN, reset))
        if result:
            why = f"{ErrorCode(error).name}: {ERROR_TEXT[error]}" if error else f"result {result}"
            raise CheckError(f"{self._link.port}: the board stopped on sample {self._runs}: {why}")
        if self._runs and not reset:
            self._clocks.append(clocks)
        self._runs += 1

    def _write(self, at: int, data: bytes, sent: Callable[[int], object] = lambda _: None) -> None:
        for start in range(0, len(data), MOST_BYTES):
            sent(start)
            self._link.ask(Request.WRITE, at + start, data=data[start : start + MOST_BYTES])
        sent(len(data))

    def _read(self, at: int, size: int) -> bytes:
        parts = (
            (at + start, min(MOST_BYTES, size - start)) for start in range(0, size, MOST_BYTES)
        )
        return b"".join(self._link.ask(Request.READ, *part) for part in parts)


def _parameters(words: Mapping[str, int]) -> dict[str, int]:
    def field(register: str, name: str) -> int:
        return FIELDS[f"{register}.{name}"].of(words[register])

    return {
        **{name: field("CONFIG0", name) for name in ("WEIGHT_BITS", "W_ROWS", "DEEP_PIPELINE")},
        **{name: 1 << field(register, f"LOG2_{name}") for name, register in _LOGARITHMS.items()},
        "NTS": MAX_NTS >> field("CONFIG1", "NTS_SHIFT"),
    }
