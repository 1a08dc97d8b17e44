"""Split a text table into rows, however a spreadsheet or a script saved it."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.limits import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, describe_bytes
from digital_neuron.samples.streams import open_bytes

_MARKS = (  # UTF-32 first, because its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 1 << 16
_SNIFFED_LINES = 20
_SEPARATORS = "\t;|,"  # the comma last: beside any of the others it is a decimal comma
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_QUOTED = re.compile(r'"[^"]*"')
_OPENING_QUOTE = re.compile(r'(^|[\t;|, ])"')
_MAX_CELL_LINES = 20
_INVISIBLE = "\ufeff\u200b\x1a"
_COMMENTS = ("# ", "```")


class Row(NamedTuple):
    """The trimmed cells of one line, less any empty ones at its end."""

    line: int
    cells: list[str]


def read_rows(path: Path, max_bytes: int) -> Iterator[Row]:
    """Every row that has something in it, one at a time."""
    lines = _records(read_lines(path, max_bytes))
    head = list(itertools.islice(lines, _SNIFFED_LINES))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0][1], re.IGNORECASE)):
        separator, head = declared[1], head[1:]
    else:
        separator = _find_separator([text for _, text in head])
    for line, text in itertools.chain(head, lines):
        try:
            cells = _split(text, separator)
        except csv.Error as error:
            raise UserError(f"{path}: line {line}: {error}") from error
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def quote_cell(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Numbers are the same in every code page, and a file name that is misread matches no
        # image, which is reported.
        return "cp1252"
    return "utf-8"


def read_lines(path: Path, max_bytes: int) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that is neither empty nor a comment."""
    too_large = UserError(f"{path}: is larger than the limit of {describe_bytes(max_bytes)}")
    with open_bytes(path) as stream:
        if path.stat().st_size > max_bytes:
            raise too_large
        encoding = _encoding(stream.read(_SNIFFED_BYTES))
        stream.seek(0)
        file = io.TextIOWrapper(cast(IO[bytes], stream), encoding, errors="replace")
        characters = idle = 0
        for line, raw in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if _CONTROL.search(raw, 0, _SNIFFED_BYTES):
                raise UserError(f"{path}: is not .npy, .npz, IDX, text, PNG, JPEG or BMP")
            if len(raw) == MAX_LINE_CHARACTERS:
                raise UserError(f"{path}: line {line} is over {len(raw):,} characters long")
            if (characters := characters + len(raw)) > max_bytes:
                raise too_large
            text = raw.rstrip("\n")
            for character in _INVISIBLE:
                text = text.replace(character, "")
            if text.strip(_SEPARATORS + " ") and not text.lstrip().startswith(_COMMENTS):
                yield line, text
            elif (idle := idle + 1) > MAX_IDLE_LINES:
                raise UserError(f"{path}: has over {MAX_IDLE_LINES:,} empty lines")


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Join the lines of a quoted cell that has line breaks in it."""
    for line, text in lines:
        pieces, is_open = [text], text.count('"') % 2 and _OPENING_QUOTE.search(text)
        for _, more in itertools.islice(lines, _MAX_CELL_LINES if is_open else 0):
            pieces.append(more)
            if more.count('"') % 2:
                break
        yield line, " ".join(pieces)


def _find_separator(lines: list[str]) -> str:
    """The first separator that the last line and at least half of the others have.

    A table of one column gets the line break, which no line holds.
    """
    bare = [_QUOTED.sub("q", line).strip() for line in lines]
    for separator in _SEPARATORS:
        found = [separator in line for line in bare]
        if found and 2 * sum(found) >= len(found) + (not found[-1]):
            return separator
    # Spaces part numbers and file names, but not the words of a heading or of a class's name.
    spaced = [len(line.split()) > 1 and re.search(r"[\d.]", line) is not None for line in bare]
    return " " if 2 * sum(spaced) >= len(spaced) + (spaced[-1:] != [True]) else "\n"


def _split(text: str, separator: str) -> list[str]:
    if separator == "\n":
        cells = [text.strip().strip('"')]
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]
