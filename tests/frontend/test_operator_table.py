"""docs/reference/operators.md says what the code does."""

import re

from digital_neuron.frontend.control import LOOPS
from digital_neuron.frontend.learned import LEARNED
from digital_neuron.frontend.operators import OPERATORS
from digital_neuron.ir.onnx.constants import FOLDED_ONLY
from digital_neuron.ir.onnx.tail_vetting import TAIL_OPERATORS
from frontend.agreement import refusal
from frontend.builder import Builder
from frontend.manual import PAGE, section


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
    assert quoted(section("On constants only")) == sorted({*FOLDED_ONLY, *LOOPS, "If"})


def test_the_tails_operators_are_listed():
    listed = set(quoted(section("The tail"))) - {"run", "report", "export"}
    assert listed == TAIL_OPERATORS - set(OPERATORS)
    assert set(OPERATORS) - TAIL_OPERATORS == {*LEARNED, "Dropout", "Shape", "Size"}


def test_the_example_of_a_refusal_is_real(tmp_path):
    b = Builder([1, 2, 4, 4])
    x = b.LogSoftmax(b.Relu(b.Conv(b.input, b.normal(2, 2, 3, 3))))
    y = b.LRN(b.Conv(x, b.normal(2, 2, 1, 1)), size=1)
    shown = section("What is refused").split("```")[1].splitlines()[2:]
    assert refusal(b.model(y), tmp_path) == shown
