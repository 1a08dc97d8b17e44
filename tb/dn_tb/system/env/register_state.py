"""The registers' reference model, from the SystemRDL description and the bus alone."""

from dataclasses import dataclass

from dn_models.registers import COUNTERS, FIELDS, LOCKED_WHILE_BUSY, ErrorCode, Register
from dn_tb.base.failure import require
from dn_tb.system.env.axi_protocol import OKAY, SLVERR, Reply, Request
from dn_tb.system.env.bus_monitor import Interrupt

START, ABORT = FIELDS["CONTROL.START"].mask, FIELDS["CONTROL.ABORT"].mask
RESET_STATE = FIELDS["CONTROL.RESET_STATE"].mask
SIGNED_INPUT = FIELDS["CONTROL.SIGNED_INPUT"].mask
BUSY, DONE = FIELDS["STATUS.BUSY"].mask, FIELDS["STATUS.DONE"].mask
RESIDENT, ERROR = FIELDS["STATUS.RESIDENT"], FIELDS["STATUS.ERROR"]
START_LATENCY = 2
"""Clocks from the handshake that writes START to the first busy one."""

_WORD = 2**32 - 1


@dataclass(frozen=True)
class Expected:
    """A response, or None if it may be either, and the bits of the data that can be known."""

    response: int | None
    data: int = 0
    known: int = _WORD


def register_at(address: int) -> Register | None:
    """The register that an access reaches. The address's bits 7 to 2 alone count."""
    return next((register for register in Register if register == address & 0xFC), None)


def field_mask(register: Register, *policies: str) -> int:
    """The bits of the register's fields, or of those with one of these access policies."""
    fields = [field for field in FIELDS.values() if field.register == register]
    return sum(field.mask for field in fields if not policies or field.access in policies)


def error_of(status: int) -> ErrorCode:
    require(ERROR.of(status) in list(ErrorCode), "no such error code", f"STATUS is {status:#x}")
    return ErrorCode(ERROR.of(status))


def written_bits(request: Request) -> int:
    return sum(0xFF << 8 * byte for byte in range(4) if request.strobe >> byte & 1)


class RegisterState:
    """What a host knows that has seen every access and the interrupt since the last reset.

    `running` stays true until something shows that the run has ended. `program_written` says that
    PROGRAM has been written, or reset, since the last start.
    """

    def __init__(self) -> None:
        self.words = dict.fromkeys(Register, 0)
        for field in FIELDS.values():
            self.words[field.register] |= (field.reset or 0) << field.lsb
        self.running = self.done = False
        self.program_written = True
        self.started: int | None = None
        self._cleared_unseen: int | None = None
        self._maybe_refused: Request | None = None

    @property
    def masked(self) -> bool:
        return not self.words[Register.IRQ_ENABLE]

    @property
    def may_have_ended(self) -> bool:
        """The interrupt would not have shown it: it is masked, or DONE was cleared while it was."""
        return self.running and (self.masked or self._cleared_unseen is not None)

    def access(self, request: Request) -> Expected:
        register = register_at(request.address)
        if register is None:
            return Expected(SLVERR)
        return self._write(register, request) if request.write else self._read(register, request)

    def interrupt(self, seen: Interrupt) -> None:
        if seen.level and self.running:
            self._end(done=True)
        expected = self.done and not self.masked
        require(seen.level == expected, "wrong interrupt", f"{seen.level:d} at clock {seen.clock}")

    def reply(self, reply: Reply) -> None:
        """With no interrupt, STATUS shows that a run has ended, and so does an accepted address."""
        request, register = reply.request, register_at(reply.request.address)
        if request is self._maybe_refused and register is not None and reply.response == OKAY:
            _require_traceable(self._cleared_unseen is None, "DONE was cleared", request)
            self._end(done=True)
            self._store(register, request)
        polled = register == Register.STATUS and not request.write
        if polled and self.running and request.clock > (self.started or 0):
            self._poll(reply)

    def _poll(self, reply: Reply) -> None:
        busy, done = bool(reply.data & BUSY), bool(reply.data & DONE)
        possible = busy != done or (not busy and self._cleared_unseen is not None)
        require(possible, "wrong register value", f"STATUS is {reply.data:#x}; for {reply.request}")
        if not busy:
            self._end(done)
        elif reply.request.clock > (self._cleared_unseen or 0):
            self._cleared_unseen = None

    def _end(self, done: bool) -> None:
        self.running, self.done, self._cleared_unseen = False, done, None

    def _write(self, register: Register, request: Request) -> Expected:
        if self.may_have_ended and register in LOCKED_WHILE_BUSY:
            self._maybe_refused = request
            return Expected(None)
        if self.running and register in LOCKED_WHILE_BUSY:
            return Expected(SLVERR)
        self._store(register, request)
        ones = request.data & written_bits(request)
        if register == Register.STATUS and ones & DONE:
            self.done = False
            self._cleared_unseen = request.clock if self.may_have_ended else None
        if register == Register.CONTROL and ones & START:
            _require_traceable(not self.may_have_ended, "START was written", request)
            if not self.running:
                self.running, self.done, self.program_written = True, False, False
                self.started = request.clock
        return Expected(OKAY)

    def _store(self, register: Register, request: Request) -> None:
        changing = written_bits(request) & field_mask(register, "RW")
        self.words[register] = self.words[register] & ~changing | request.data & changing
        self.program_written |= register == Register.PROGRAM and bool(request.strobe)

    def _read(self, register: Register, request: Request) -> Expected:
        word, unknown = self.words[register], 0
        if register in (Register.CONFIG0, Register.CONFIG1):
            unknown = field_mask(register)
        elif self.started is None:
            pass
        elif register in (Register.PC, *COUNTERS):
            unknown = field_mask(register)
        elif register == Register.STATUS:
            word, unknown = BUSY * self.running | DONE * self.done, RESIDENT.mask | ERROR.mask
            if self.may_have_ended or (self.running and request.clock <= self.started):
                unknown |= BUSY | DONE
        return Expected(OKAY, word & ~unknown, _WORD & ~unknown)


def _require_traceable(known: bool, what: str, request: Request) -> None:
    why = "before STATUS or the interrupt had shown that the last run was over"
    require(known, "cannot follow the firmware", f"{what} {why}; at clock {request.clock}")
