"""The registers' reference model, from the SystemRDL description and the bus alone."""

from dataclasses import dataclass

from dn_models.registers import COUNTERS, FIELDS, LOCKED_WHILE_BUSY, ErrorCode, Register
from dn_tb.base.failure import require
from dn_tb.system.env.axi_protocol import OKAY, SLVERR, Reply, Request
from dn_tb.system.env.bus_monitor import Interrupt

START, ABORT = FIELDS["CONTROL.START"].mask, FIELDS["CONTROL.ABORT"].mask
BUSY, DONE = FIELDS["STATUS.BUSY"].mask, FIELDS["STATUS.DONE"].mask
RESIDENT, ERROR = FIELDS["STATUS.RESIDENT"], FIELDS["STATUS.ERROR"]
START_LATENCY = 2
"""Clocks from the handshake that writes START to the first busy one."""

_WORD = 2**32 - 1


@dataclass(frozen=True)
class Expected:
    """A response, and the bits of the data that can be known."""

    response: int
    data: int = 0
    known: int = _WORD


def register_at(address: int) -> Register | None:
    """The register that an access reaches. The address's two lowest bits do not count."""
    return next((register for register in Register if register == address & ~3), None)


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
    """What a host knows that has seen every access and the interrupt since the last reset."""

    def __init__(self) -> None:
        self.words = dict.fromkeys(Register, 0)
        for field in FIELDS.values():
            self.words[field.register] |= (field.reset or 0) << field.lsb
        self.running = self.done = False
        self.started: int | None = None

    @property
    def masked(self) -> bool:
        return not self.words[Register.IRQ_ENABLE]

    def access(self, request: Request) -> Expected:
        register = register_at(request.address)
        if register is None:
            return Expected(SLVERR)
        return self._write(register, request) if request.write else self._read(register, request)

    def interrupt(self, seen: Interrupt) -> None:
        if seen.level and self.running:
            self.running, self.done = False, True
        expected = self.done and not self.masked
        require(seen.level == expected, "wrong interrupt", f"{seen.level:d} at clock {seen.clock}")

    def reply(self, reply: Reply) -> None:
        """With the interrupt masked, only STATUS shows that a run has ended."""
        polled = register_at(reply.request.address) == Register.STATUS and not reply.request.write
        fresh = self.started is not None and reply.request.clock > self.started
        if polled and fresh and self.running and self.masked and reply.data & DONE:
            self.running, self.done = False, True

    def _write(self, register: Register, request: Request) -> Expected:
        if self.running and register in LOCKED_WHILE_BUSY:
            return Expected(SLVERR)
        ones = request.data & written_bits(request)
        changing = written_bits(request) & field_mask(register, "RW")
        self.words[register] = self.words[register] & ~changing | ones & changing
        if register == Register.STATUS and ones & DONE:
            self.done = False
        if register == Register.CONTROL and ones & START and not self.running:
            self.running, self.done, self.started = True, False, request.clock
        return Expected(OKAY)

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
            if self.running and (self.masked or request.clock <= self.started):
                unknown |= BUSY | DONE
        return Expected(OKAY, word & ~unknown, _WORD & ~unknown)
