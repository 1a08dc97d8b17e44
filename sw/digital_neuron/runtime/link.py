"""The serial link to a board's standard firmware: one request, and then one answer.

Each is a SLIP frame (RFC 1055) of little-endian words, any bytes, and the CRC-32 of them all. The
first word says what is asked, or how it went. While the firmware receives or runs, it sends empty
frames, so that a slow board can be told from a dead one.
"""

import struct
import zlib
from enum import IntEnum

import serial

from digital_neuron.messages.errors import CheckError, UserError

PROTOCOL = 1
BAUD = 1_000_000
MOST_BYTES = 4096
"""After the words of one frame."""
PATIENCE_SECONDS = 3.0

_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_LONGEST_FRAME = 2 * (MOST_BYTES + 64)
_HOW_TO_LOAD = "is the bitstream loaded, and server.bin running?"


class Request(IntEnum):
    """tools/dn_tools/soc/firmware/server.c says what each takes and gives."""

    HELLO = 1
    WRITE = 2
    READ = 3
    OPEN = 4
    RUN = 5


class Answer(IntEnum):
    DONE = 0
    DAMAGED = 1
    REFUSED = 2


def framed(content: bytes) -> bytes:
    """The first END closes whatever an earlier program left unfinished."""
    checked = content + _crc(content)
    return _END + checked.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


def unframed(frame: bytes) -> bytes | None:
    """The content of the bytes between two ENDs, or None if they are damaged."""
    checked = frame.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    content = checked[:-4]
    return content if len(content) >= 4 and checked[-4:] == _crc(content) else None


def _crc(content: bytes) -> bytes:
    return struct.pack("<I", zlib.crc32(content))


class Link:
    """A board that does not answer at all is a UserError, and one that fails later a CheckError."""

    def __init__(self, port: str) -> None:
        self.port, self._has_answered, self._received = port, False, b""
        try:
            self._serial = serial.Serial(
                port, BAUD, timeout=PATIENCE_SECONDS, write_timeout=PATIENCE_SECONDS, exclusive=True
            )
        except (OSError, ValueError) as error:
            cause = error.__context__ if isinstance(error.__context__, OSError) else error
            reason = getattr(cause, "strerror", None) or error
            raise UserError(f"{port}: cannot be opened as a serial port: {reason}") from error

    def close(self) -> None:
        self._serial.close()

    def ask(self, request: Request, *words: int, data: bytes = b"") -> bytes:
        """What follows the first word of the answer."""
        try:
            self._serial.write(framed(struct.pack(f"<{1 + len(words)}I", request, *words) + data))
            answer = unframed(self._frame())
        except OSError as error:
            raise self._fault(f"the link failed: {error}") from error
        if answer is None:
            raise self._fault("a byte was damaged on its way from the board")
        outcome = int.from_bytes(answer[:4], "little")
        if outcome == Answer.DAMAGED:
            raise CheckError(f"{self.port}: a byte was damaged on its way to the board")
        if outcome != Answer.DONE:
            raise self._fault(f"the board refused a {request.name}")
        self._has_answered = True
        return answer[4:]

    def _frame(self) -> bytes:
        while True:
            frame, end, rest = self._received.lstrip(_END).partition(_END)
            self._received = rest if end else frame
            if end or len(frame) > _LONGEST_FRAME:
                return frame
            if not (more := self._serial.read(self._serial.in_waiting or 1)):
                silence = f"has said nothing for {PATIENCE_SECONDS:g} seconds"
                raise self._fault(f"the board {'broke off, and ' * bool(frame)}{silence}")
            self._received += more

    def _fault(self, text: str) -> Exception:
        if self._has_answered:
            return CheckError(f"{self.port}: {text}")
        return UserError(f"{self.port}: {text}; {_HOW_TO_LOAD}")
