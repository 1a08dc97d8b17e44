"""Cut a stretch of time out of a VCD waveform."""

import re
from pathlib import Path

_TIMESCALE = re.compile(rb"\$timescale\s+(\d+)\s*([npf])s")
_IN_A_NANOSECOND = {b"n": 1, b"p": 10**3, b"f": 10**6}


def cut(source: Path, target: Path, first: int, last: int) -> None:
    """Keep the nanoseconds from `first` to `last`, with every signal's value at the start."""
    before: dict[bytes, bytes] = {}
    inside = False
    with source.open("rb") as lines, target.open("wb") as kept:
        head = bytearray()
        for line in lines:
            head += line
            if b"$enddefinitions" in line:
                break
        kept.write(head)
        if scale := _TIMESCALE.search(head):
            steps = _IN_A_NANOSECOND[bytes(scale[2])] // int(scale[1])
            first, last = first * steps, last * steps
        for line in lines:
            if line.startswith(b"#"):
                if int(line[1:]) > last:
                    break
                if not inside and int(line[1:]) >= first:
                    line, inside = b"".join((line, *before.values())), True
            if inside:
                kept.write(line)
            elif line[:1] not in b"#$\n":
                before[line.split()[-1] if b" " in line else line[1:].strip()] = line
