"""The program format. docs/design/program.md explains the fields; a test holds them to `dn_isa.vh`.

Fields are packed from bit 0 in the order in which they are declared.
"""

from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple, Self

from dn_models.geometry import BEAT

MAGIC = 0x4E44
VERSION = 4
MAX_WAIT = 15
COORDINATE_LIMIT = 2**19
"""Rows and columns, in bytes, must stay within plus and minus this."""
PLANE_UNIT = 4
"""The two planes of a 16-bit result are a multiple of so many bytes apart."""


class Opcode(IntEnum):
    LOAD = 1
    STORE = 2
    JOB = 3
    END = 4


class Target(IntEnum):
    FEATURES = 0
    WEIGHTS = 1
    PARAMS = 2
    TABLE = 3


class Region(IntEnum):
    IMAGE = 0
    INPUT = 1
    OUTPUT = 2
    SCRATCH = 3


class Feed(IntEnum):
    RUN = 0
    BYTES = 1
    CHANNEL = 2
    RING5 = 3
    RING7 = 4
    RING9 = 5
    DEPTHWISE = 6
    PRODUCT = 7


class Reduce(IntEnum):
    EACH = 0
    MAX = 1
    NT = 2
    PAIR = 3
    ALL = 4
    FOLD = 5


class Pairs(IntEnum):
    NONE = 0
    OF8 = 1
    OF16 = 2


Kind = Literal["plain", "count", "modular"]
"""A count is stored less one. A modular field wraps, and so may be given as negative."""


def _bits(width: int, default: int = 0, kind: Kind = "plain") -> Any:
    return field(default=default, metadata={"width": width, "kind": kind})


def _count(width: int) -> Any:
    return _bits(width, 1, "count")


def _modular(width: int) -> Any:
    return _bits(width, 0, "modular")


class Field(NamedTuple):
    name: str
    low: int
    width: int
    kind: Kind


@cache
def bit_fields(record: type) -> tuple[Field, ...]:
    """Where each field of a record lies."""
    found, low = [], 0
    for item in fields(record):
        found.append(Field(item.name, low, item.metadata["width"], item.metadata["kind"]))
        low += item.metadata["width"]
    return tuple(found)


def max_count(record: type, name: str) -> int:
    """The largest value of a count."""
    return next(1 << item.width for item in bit_fields(record) if item.name == name)


@dataclass(frozen=True)
class Record:
    """A whole number of beats of bit fields."""

    BEATS: ClassVar[int] = 1

    @classmethod
    def layout(cls: type) -> tuple[Field, ...]:
        return bit_fields(cls)

    def encode(self) -> bytes:
        """The record's bytes. A value that does not fit its field is an error."""
        word = 0
        for name, low, width, kind in self.layout():
            value = int(getattr(self, name)) - (kind == "count")
            if kind == "modular":
                value %= 1 << width
            if not 0 <= value < 1 << width:
                raise ValueError(f"{name} = {getattr(self, name)} does not fit {width} bits")
            word |= value << low
        return word.to_bytes(self.BEATS * BEAT, "little")

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """The record at the start of `data`. Modular fields come back unsigned."""
        word = int.from_bytes(data[: cls.BEATS * BEAT], "little")
        return cls(
            *(
                (word >> low) % (1 << width) + (kind == "count")
                for _, low, width, kind in cls.layout()
            )
        )


@dataclass(frozen=True)
class Header(Record):
    """Beat 0. The reset code is the `reset` beats before `body`, and `length` is in beats too."""

    magic: int = _bits(16, MAGIC)
    version: int = _bits(4, VERSION)
    config: int = _bits(46)
    state_in_memory: int = _bits(1)
    reset: int = _bits(13)
    body: int = _bits(24)
    length: int = _bits(24)

    def entry(self, warm: bool, reset: bool = False) -> int:
        """The first beat that a run fetches. `reset` is CONTROL.RESET_STATE."""
        return self.body - reset * self.reset if warm else 0

    def skipped(self, reset: bool = False) -> range:
        """The beats whose instructions a run passes over, if it comes to them."""
        return range(self.body - self.reset * (self.state_in_memory and not reset), self.body)


@dataclass(frozen=True)
class Instruction(Record):
    """It starts once no more than so many earlier loads, stores and jobs are unfinished."""

    opcode: int = _bits(4)
    wait_loads: int = _bits(4, MAX_WAIT)
    wait_stores: int = _bits(4, MAX_WAIT)
    wait_jobs: int = _bits(4, MAX_WAIT)


@dataclass(frozen=True)
class End(Instruction):
    """Waits for everything, and ends the run."""

    opcode: int = _bits(4, Opcode.END)


@dataclass(frozen=True)
class Transfer(Instruction):
    """`rows` rows of `beats` beats: `stride` apart in memory, and end to end on chip."""

    target: int = _bits(2)
    region: int = _bits(2)
    offset: int = _bits(28)
    beats: int = _count(16)
    rows: int = _count(14)
    stride: int = _bits(24)
    local: int = _bits(14)
    six_bits: int = _bits(1)
    reserved: int = _bits(11)

    @property
    def extent(self) -> int:
        """Beats of memory from the first to the last, inclusive."""
        return (self.rows - 1) * self.stride + self.beats


@dataclass(frozen=True)
class Load(Transfer):
    opcode: int = _bits(4, Opcode.LOAD)


@dataclass(frozen=True)
class Store(Transfer):
    opcode: int = _bits(4, Opcode.STORE)


@dataclass(frozen=True)
class Job(Instruction):
    """One loop nest: group, line, tap, depth, x, y."""

    BEATS: ClassVar[int] = 4

    opcode: int = _bits(4, Opcode.JOB)
    gap: int = _bits(4)
    feed: int = _bits(3)
    reduce: int = _bits(3)
    shift: int = _bits(3)
    wide: int = _bits(1)
    use_table: int = _bits(1)
    outbound: int = _bits(1)
    pairs: int = _bits(2)
    pad: int = _bits(8)
    low: int = _bits(8)
    high: int = _bits(8, 255)
    offsets: int = _bits(21)
    mask: int = _bits(32)
    span: int = _bits(8, 256, "count")
    narrow: int = _bits(2)
    resume: int = _bits(1)
    finish: int = _bits(1)
    keep: int = _bits(1)
    hold: int = _bits(1)
    parts: int = _count(2)
    pool_rows: int = _count(4)
    fill: int = _bits(4)
    skip: int = _bits(4)
    w_row: int = _bits(12)
    param_row: int = _bits(10)
    groups: int = _count(10)
    lines: int = _count(9)
    taps: int = _count(9)
    depths: int = _count(9)
    xs: int = _count(10)
    ys: int = _count(14)
    base: int = _modular(18)
    group_step: int = _modular(18)
    depth_step: int = _modular(18)
    out_base: int = _modular(18)
    out_group_step: int = _modular(18)
    out_x_step: int = _modular(18)
    out_y_step: int = _modular(18)
    row: int = _modular(20)
    column: int = _modular(20)
    row_limit: int = _bits(20)
    column_limit: int = _bits(20)
    line_step: int = _modular(20)
    tap_step: int = _modular(20)
    x_step: int = _modular(20)
    y_step: int = _modular(20)
    table: int = _bits(2)
    reserved: int = _bits(2)

    def in_planes(self, distance: int) -> Self:
        """The same with results of 16 bits, whose high bytes are `distance` past the low ones."""
        units, left = divmod(distance, PLANE_UNIT)
        if left:
            raise ValueError(f"planes cannot be {distance} bytes apart")
        return replace(self, parts=2, low=units % 256, high=units // 256 % 256)

    @property
    def planes(self) -> bool:
        """Whether results have 16 bits."""
        return self.parts > 1 and not self.wide

    @property
    def plane_step(self) -> int:
        """From the low byte of such a result to its high byte."""
        return PLANE_UNIT * (256 * self.high + self.low)

    @property
    def weight_rows(self) -> int:
        """How many times it reads a row of weights."""
        if self.feed == Feed.PRODUCT:
            return 0
        return 1 if self.hold else self.groups * self.passes

    @property
    def passes(self) -> int:
        """Rows of weights that one group goes through."""
        return self.lines * self.taps * self.depths

    @property
    def steps(self) -> int:
        """Runs read, whether or not they are computed on."""
        return self.groups * self.passes * self.xs * self.ys

    @property
    def result_rows(self) -> range:
        """The steps down a strip that compute."""
        return range(self.fill, self.ys, self.skip + 1)

    @property
    def written_rows(self) -> range:
        """Those of them that complete a pool, and so write in the last pass."""
        return self.result_rows[self.pool_rows - 1 :: self.pool_rows]

    @property
    def clocks(self) -> int:
        """How long the job holds the engine."""
        results = self.finish * self.groups * self.xs * len(self.result_rows)
        return self.steps + results * (self.parts - 1)


_BY_OPCODE: dict[int, type[Instruction]] = {
    Opcode.LOAD: Load,
    Opcode.STORE: Store,
    Opcode.JOB: Job,
    Opcode.END: End,
}


def decode(image: bytes) -> tuple[Header, list[Instruction]]:
    """The header and the instructions of a well-formed program."""
    header = Header.decode(image)
    instructions, pc = [], 1
    while pc < header.length:
        data = image[pc * BEAT : (pc + Job.BEATS) * BEAT]
        instructions.append(_BY_OPCODE[Instruction.decode(data).opcode].decode(data))
        pc += instructions[-1].BEATS
    return header, instructions
