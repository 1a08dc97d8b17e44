"""Encodings and separators, above all in the short files that give a library little to go by."""

import pytest

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.text import read_lines, read_rows

UNICODE = ["utf-8-sig", *(f"utf-{n}{end}" for n in (16, 32) for end in ("", "-le", "-be")), "utf-8"]
WESTERN = ["7\n2", "é\nè", "ÉTÉ\nHIVER", "€;£\n1;2", "Äpfel,été\n1.5,1.5", "“a”,“b”\n1,2", "+\n-"]
OTHER = ["猫\n犬\n鳥", "ёж\nщи", "🐱\n🐶", "\u22125,5;1\u00a0300;(7)"]
LIMIT = 1 << 20


def text_of(path):
    return "\n".join(text for _, text in read_lines(path, LIMIT))


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_a_short_text_is_read_in_every_encoding(write, encoding):
    for text in WESTERN if encoding == "cp1252" else WESTERN + OTHER:
        assert text_of(write(f"{text}\n".encode(encoding))) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("shift", range(1, 5))
def test_a_long_text_is_read_wherever_its_characters_fall(write, encoding, shift):
    text = "a" * shift + "\n猫🐱🐶🐭 no. 1" * 4000
    assert text_of(write(text.encode(encoding))) == text


def test_a_long_text_may_leave_ascii_late(write):
    text = "cat\n" * 20_000 + "Bär"
    assert text_of(write(text.encode())) == text


def test_numbers_are_read_under_a_heading_in_an_unknown_code_page(write):
    assert text_of(write("高さ、幅\n1,2\n".encode("shift_jis"))).endswith("\n1,2")


LAST_ROWS = {
    "1 200,5;3 400,5": ["1 200,5", "3 400,5"],
    "\u22121,5;\u22122,5": ["\u22121,5", "\u22122,5"],
    "1,234,567.5;2,345,678.5;3,456,789.5": ["1,234,567.5", "2,345,678.5", "3,456,789.5"],
    "1, 2, 3": ["1", "2", "3"],
    "   1    2   30": ["1", "2", "30"],
    "a.png dog": ["a.png", "dog"],
    '"1,5" "2,5"': ["1,5", "2,5"],
    "2024-05-01 10:00|7": ["2024-05-01 10:00", "7"],
    "0\ttench, Tinca, fish": ["0", "tench, Tinca, fish"],
    '1;"two\nlines"': ["1", "two lines"],
    "sea lion": ["sea lion"],
    '"7"': ["7"],
}


@pytest.mark.parametrize("line", LAST_ROWS)
@pytest.mark.parametrize("title", ["", "Trial 7\n", "Labels, May 2024\n"])
@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_row_is_parted_at_its_separator_alone(write, title, line, count):
    *_, last = read_rows(write(title + f"{line}\n" * count), LIMIT)
    assert last.cells == LAST_ROWS[line]


def test_a_rare_comma_does_not_part_one_column(write):
    rows = read_rows(write("tea\nsoup\nbread\nrice, fried\ntea\n"), LIMIT)
    assert [len(row.cells) for row in rows] == [1] * 5


def test_a_rare_semicolon_does_not_outweigh_the_commas(write):
    rows = read_rows(write("1,2,ok\n3,4,ok\n5,6,ok\n7,8,odd; very\n"), LIMIT)
    assert [len(row.cells) for row in rows] == [3] * 4


def test_an_open_quote_does_not_swallow_the_rows_below_it(write):
    with pytest.raises(UserError, match="line 2: a quote is never closed"):
        list(read_rows(write('1,ok\n2,"odd\n3,ok\n4,ok\n'), LIMIT))


def test_a_first_line_settles_a_separator_that_is_in_doubt(write):
    with pytest.raises(UserError, match=r"separator is ambiguous.*sep="):
        list(read_rows(write("1;2|3\n"), LIMIT))
    assert next(read_rows(write("sep=|\n1;2|3\n"), LIMIT)).cells == ["1;2", "3"]
