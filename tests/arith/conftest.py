import os

import pytest

from dn_tb.element import design
from dn_tb.run.simulators import REQUIRE_ICARUS, has_icarus


@pytest.fixture
def icarus():
    """It starts in a moment, where each design would cost Verilator a build."""
    if not has_icarus() and os.environ.get(REQUIRE_ICARUS) != "1":
        pytest.skip("Icarus Verilog is not installed; 'make synth' runs this on Verilator")
    return "icarus"


@pytest.fixture
def short_bench(icarus, monkeypatch, tmp_path):
    """Run the element bench's random test alone. `make synth` runs the others too."""
    launch = design.launch
    monkeypatch.setattr(
        design, "launch", lambda bench, cases, *more: launch(bench, cases[:1], *more)
    )
    return lambda subject, bits: design.check_element(subject, bits, tmp_path, icarus)
