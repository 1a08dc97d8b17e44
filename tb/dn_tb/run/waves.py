"""Cut a stretch of time out of a VCD waveform."""

from pathlib import Path


def cut(source: Path, target: Path, first: int, last: int) -> None:
    """Keep the times from `first` to `last`, with every signal's value at the start."""
    before: dict[bytes, bytes] = {}
    inside = False
    with source.open("rb") as lines, target.open("wb") as kept:
        for line in lines:
            kept.write(line)
            if b"$enddefinitions" in line:
                break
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
