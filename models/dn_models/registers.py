"""The register map. Made from rtl/dn_regs.rdl by `python -m dn_tools.regmap`: edit that file."""

from dataclasses import dataclass
from enum import IntEnum


class Register(IntEnum):
    """Byte offsets."""

    ID = 0x00
    CONFIG0 = 0x04
    CONFIG1 = 0x08
    CONTROL = 0x0C
    STATUS = 0x10
    IRQ_ENABLE = 0x14
    PC = 0x18
    TIMEOUT = 0x1C
    PROGRAM = 0x20
    INPUT = 0x24
    OUTPUT = 0x28
    OUTPUT_SIZE = 0x2C
    SCRATCH = 0x30
    SCRATCH_SIZE = 0x34
    CLOCKS = 0x40
    STEPS = 0x44
    IDLE_SWEEP = 0x48
    IDLE_WIDE = 0x4C
    IDLE_PIPELINE = 0x50
    IDLE_LOAD = 0x54
    IDLE_STORE = 0x58
    IDLE_DISPATCH = 0x5C
    PROGRAM_BEATS = 0x60
    WEIGHT_BEATS = 0x64
    FEATURE_BEATS = 0x68
    WRITE_BEATS = 0x6C


class ErrorCode(IntEnum):
    """The values of STATUS.ERROR."""

    NONE = 0
    BAD_HEADER = 1
    BAD_CONFIG = 2
    ILLEGAL_INSTRUCTION = 3
    READ_ERROR = 4
    WRITE_ERROR = 5
    TIMEOUT = 6
    OUT_OF_BOUNDS = 7
    ABORTED = 8
    PROTOCOL_ERROR = 9


ERROR_TEXT = {
    ErrorCode.NONE: "The run finished.",
    ErrorCode.BAD_HEADER: "PROGRAM does not point at a program of this version.",
    ErrorCode.BAD_CONFIG: "The program was made for other hardware parameters.",
    ErrorCode.ILLEGAL_INSTRUCTION: "The program holds an illegal instruction.",
    ErrorCode.READ_ERROR: "Memory answered a read with an error.",
    ErrorCode.WRITE_ERROR: "Memory answered a write with an error.",
    ErrorCode.TIMEOUT: "Nothing made progress for TIMEOUT clocks.",
    ErrorCode.OUT_OF_BOUNDS: "A store would have gone beyond OUTPUT_SIZE or SCRATCH_SIZE.",
    ErrorCode.ABORTED: "The host wrote CONTROL.ABORT.",
    ErrorCode.PROTOCOL_ERROR: "Memory gave RLAST on the wrong beat, or an answer that was not due.",
}

COUNTERS = (
    Register.CLOCKS,
    Register.STEPS,
    Register.IDLE_SWEEP,
    Register.IDLE_WIDE,
    Register.IDLE_PIPELINE,
    Register.IDLE_LOAD,
    Register.IDLE_STORE,
    Register.IDLE_DISPATCH,
    Register.PROGRAM_BEATS,
    Register.WEIGHT_BEATS,
    Register.FEATURE_BEATS,
    Register.WRITE_BEATS,
)

LOCKED_WHILE_BUSY = (
    Register.PROGRAM,
    Register.INPUT,
    Register.OUTPUT,
    Register.OUTPUT_SIZE,
    Register.SCRATCH,
    Register.SCRATCH_SIZE,
)


@dataclass(frozen=True)
class Field:
    """`access` is a UVM policy. `reset` is None where the hardware's parameters decide it."""

    register: Register
    lsb: int
    width: int
    access: str
    reset: int | None
    volatile: bool

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.lsb

    def of(self, word: int) -> int:
        """This field's value in a word read from its register."""
        return (word & self.mask) >> self.lsb


FIELDS = {
    "ID.VERSION": Field(Register.ID, 0, 16, "RO", 0x1, False),
    "ID.MAGIC": Field(Register.ID, 16, 16, "RO", 0x444E, False),
    "CONFIG0.PROGRAM_VERSION": Field(Register.CONFIG0, 0, 8, "RO", None, True),
    "CONFIG0.WEIGHT_BITS": Field(Register.CONFIG0, 8, 4, "RO", None, True),
    "CONFIG0.W_ROWS": Field(Register.CONFIG0, 12, 12, "RO", None, True),
    "CONFIG0.LOG2_FMAP_BYTES": Field(Register.CONFIG0, 24, 5, "RO", None, True),
    "CONFIG0.DEEP_PIPELINE": Field(Register.CONFIG0, 29, 1, "RO", None, True),
    "CONFIG1.LOG2_OUT_BYTES": Field(Register.CONFIG1, 0, 5, "RO", None, True),
    "CONFIG1.LOG2_SLOTS": Field(Register.CONFIG1, 8, 4, "RO", None, True),
    "CONFIG1.LOG2_PARAM_ROWS": Field(Register.CONFIG1, 12, 4, "RO", None, True),
    "CONFIG1.LOG2_PROGRAM_BEATS": Field(Register.CONFIG1, 16, 4, "RO", None, True),
    "CONFIG1.NTS_SHIFT": Field(Register.CONFIG1, 20, 2, "RO", None, True),
    "CONTROL.START": Field(Register.CONTROL, 0, 1, "WO", 0x0, True),
    "CONTROL.ABORT": Field(Register.CONTROL, 1, 1, "WO", 0x0, True),
    "CONTROL.RESET_STATE": Field(Register.CONTROL, 2, 1, "WO", 0x0, True),
    "CONTROL.SIGNED_INPUT": Field(Register.CONTROL, 3, 1, "WO", 0x0, True),
    "STATUS.BUSY": Field(Register.STATUS, 0, 1, "RO", 0x0, True),
    "STATUS.DONE": Field(Register.STATUS, 1, 1, "W1C", 0x0, True),
    "STATUS.RESIDENT": Field(Register.STATUS, 2, 1, "RO", 0x0, True),
    "STATUS.ERROR": Field(Register.STATUS, 4, 4, "RO", 0x0, True),
    "IRQ_ENABLE.DONE": Field(Register.IRQ_ENABLE, 0, 1, "RW", 0x1, False),
    "PC.POSITION": Field(Register.PC, 0, 24, "RO", 0x0, True),
    "TIMEOUT.CLOCKS": Field(Register.TIMEOUT, 0, 32, "RW", 0x100000, False),
    "PROGRAM.ADDRESS": Field(Register.PROGRAM, 4, 28, "RW", 0x0, False),
    "INPUT.ADDRESS": Field(Register.INPUT, 4, 28, "RW", 0x0, False),
    "OUTPUT.ADDRESS": Field(Register.OUTPUT, 4, 28, "RW", 0x0, False),
    "OUTPUT_SIZE.SIZE": Field(Register.OUTPUT_SIZE, 4, 28, "RW", 0x0, False),
    "SCRATCH.ADDRESS": Field(Register.SCRATCH, 4, 28, "RW", 0x0, False),
    "SCRATCH_SIZE.SIZE": Field(Register.SCRATCH_SIZE, 4, 28, "RW", 0x0, False),
    "CLOCKS.COUNT": Field(Register.CLOCKS, 0, 32, "RO", 0x0, True),
    "STEPS.COUNT": Field(Register.STEPS, 0, 32, "RO", 0x0, True),
    "IDLE_SWEEP.COUNT": Field(Register.IDLE_SWEEP, 0, 32, "RO", 0x0, True),
    "IDLE_WIDE.COUNT": Field(Register.IDLE_WIDE, 0, 32, "RO", 0x0, True),
    "IDLE_PIPELINE.COUNT": Field(Register.IDLE_PIPELINE, 0, 32, "RO", 0x0, True),
    "IDLE_LOAD.COUNT": Field(Register.IDLE_LOAD, 0, 32, "RO", 0x0, True),
    "IDLE_STORE.COUNT": Field(Register.IDLE_STORE, 0, 32, "RO", 0x0, True),
    "IDLE_DISPATCH.COUNT": Field(Register.IDLE_DISPATCH, 0, 32, "RO", 0x0, True),
    "PROGRAM_BEATS.COUNT": Field(Register.PROGRAM_BEATS, 0, 32, "RO", 0x0, True),
    "WEIGHT_BEATS.COUNT": Field(Register.WEIGHT_BEATS, 0, 32, "RO", 0x0, True),
    "FEATURE_BEATS.COUNT": Field(Register.FEATURE_BEATS, 0, 32, "RO", 0x0, True),
    "WRITE_BEATS.COUNT": Field(Register.WRITE_BEATS, 0, 32, "RO", 0x0, True),
}
