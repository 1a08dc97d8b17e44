"""docs/operators.md says what the code does."""

import re
from pathlib import Path

from digital_neuron.importer import limits
from digital_neuron.importer.constants import FOLDED_ONLY
from digital_neuron.importer.operators import OPERATORS
from importer.agreement import refusals
from importer.builder import Builder

PAGE = (Path(__file__).parents[2] / "docs" / "operators.md").read_text(encoding="utf-8")


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def quoted(text):
    return re.findall(r"`(\w+)`", text)


def test_each_operator_is_listed_once_with_its_attributes():
    rows = [line.split("|") for line in PAGE.splitlines() if line.startswith("| `")]
    listed = [(name, quoted(row[2])) for row in rows for name in quoted(row[1])]
    assert sorted(listed) == sorted(
        (name, sorted([*operator.attributes.split(), *operator.only]))
        for name, operator in OPERATORS.items()
    )


def test_the_operators_for_constants_are_listed():
    assert quoted(section("On constants only")) == sorted({*FOLDED_ONLY, "If"})


def test_the_limits_are_listed():
    figures = re.findall(r"\| ([\d,]+) \|$", section("Limits"), re.MULTILINE)
    names = (
        "FILE_BYTES NODES LAYERS WEIGHTS TAPS TENSOR_ELEMENTS PADDED_ELEMENTS SIDE CHANNELS BATCH"
    )
    order = [f"MAX_{name}" for name in names.split()]
    assert set(order) == {name for name in vars(limits) if name.startswith("MAX_")}
    assert figures == [f"{getattr(limits, name):,}" for name in order]


def test_the_example_of_a_refusal_is_real(tmp_path):
    b = Builder([1, 2, 4, 4])
    x = b.Conv(b.Pad(b.input, pads=[0, 0, 1, 1] * 2, mode="reflect"), b.normal(2, 2, 3, 3))
    y = b.ConvTranspose(b.Mul(x, b.Sigmoid(b.GlobalAveragePool(x))), b.normal(2, 2, 3, 3))
    shown = re.findall(r"^  ('.*)$", section("What is refused"), re.MULTILINE)
    assert refusals(b.model(y), tmp_path) == shown
