"""`make soc` counts a wrong class or a wrong bit as a mismatch, and says what it lacks."""

import numpy as np
import pytest

from digital_neuron import CheckError, UserError, examples
from digital_neuron.schedule import schedule
from dn_models import inference
from dn_tools.soc import compiler
from dn_tools.soc.measure import Measured, measure
from dn_tools.soc.workload import Workload


@pytest.fixture(scope="module")
def run():
    """A workload of three digits, with the classes and the output buffers that are right."""
    compiled, digits = examples.compile_lenet(), examples.digits()[0][:3]
    program = schedule(compiled.network)
    x = compiled.quantise_input(compiled.preprocessing.apply(digits))
    (raw,) = inference.run_outputs(compiled.network, x)
    buffers = np.zeros((3, program.output_bytes), np.uint8)
    buffers.view("<i4")[:, program.output_layouts[0].offsets() // 4] = raw
    (scores,) = compiled.dequantise_outputs([raw]).values()
    return Workload("lenet5", compiled, program, digits, []), scores.argmax(axis=1), buffers


def lines(classes, buffers, way="packed"):
    return [
        f"{way}: class {best} total {90 - i} accelerator {10 + i} output {bytes(buffer).hex()}"
        for i, (best, buffer) in enumerate(zip(classes, buffers, strict=True))
    ]


def test_mismatches_are_counted(run):
    workload, classes, buffers = run
    assert measure(workload, lines(classes, buffers)) == Measured(3, 0, 11, 89, 90, None)
    assert measure(workload, lines(classes ^ [0, 1, 1], buffers)).mismatches == 2
    damaged = buffers.copy()
    damaged[2, 36] ^= 1
    assert measure(workload, lines(classes, damaged)).mismatches == 1
    # Every run in place is of the first sample.
    both = lines(classes, buffers) + lines(classes, buffers, "in place")
    assert measure(workload, both) == Measured(3, 2, 11, 89, 90, 89)


def test_a_missing_result_is_a_failure(run):
    with pytest.raises(CheckError, match="2 results for 3 samples"):
        measure(run[0], lines(*run[1:])[:2])


def test_a_missing_tool_is_one_line_that_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UserError, match=r"^[^\n]*(apt|pip) install [^\n]*$"):
        compiler.require_tools()
