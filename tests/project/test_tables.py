"""The tools write their tables into the manual, and touch nothing else there."""

import pytest

from digital_neuron import UserError
from dn_tools.table import markdown, publish

HEADINGS = ("Network", "Clocks")
OLD = markdown(HEADINGS, [("a", 1), ("b", 2), ("b", 3), ("c", 4)])


def page_with(table):
    return f"Before\n\n<!-- table: one -->\n{table}\n<!-- end -->\n\n<!-- table: two -->\nAfter\n"


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(page_with(OLD))
    return tmp_path / "page.md"


def test_numbers_go_to_the_right():
    assert markdown(HEADINGS, [("a", 1234), ("b", None)]).splitlines() == [
        "| Network | Clocks |",
        "| ------- | -----: |",
        "| a       |  1,234 |",
        "| b       |      - |",
    ]


def test_a_table_is_replaced(page):
    publish(page, {"one": (new := markdown(HEADINGS, [(r"\1", 5)]))})
    assert page.read_text() == page_with(new)


def test_a_partial_run_replaces_its_own_rows(page):
    publish(page, {"one": markdown(HEADINGS, [("d", 6), ("b", 5000)])}, keep_other_rows=True)
    merged = markdown(HEADINGS, [("a", 1), ("b", 5000), ("c", 4), ("d", 6)])
    assert page.read_text() == page_with(merged)


def test_no_row_is_kept_under_other_headings(page):
    new = markdown(("Network", "Bytes"), [("b", 5)])
    publish(page, {"one": new}, keep_other_rows=True)
    assert page.read_text() == page_with(new)


@pytest.mark.parametrize("name", ["two", "three"])
def test_a_missing_marker_changes_nothing(page, name):
    with pytest.raises(UserError, match=f"no place for the table '{name}'"):
        publish(page, {"one": "", name: OLD})
    assert page.read_text() == page_with(OLD)
