"""The manual's timing diagrams are those that their sources describe."""

import pytest

pytest.importorskip("wavedrom", reason="it is in requirements-tools.txt")

from dn_tools.diagrams import SOURCES, drawn


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_each_picture_is_current(source):
    current = source.with_suffix(".svg").read_text() == drawn(source)
    assert current, "run python -m dn_tools.diagrams"
