"""Each baseline on the pyuvm element bench, in one format. `make synth` runs both."""

from dataclasses import replace

import pytest

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.sources import rtl_folder
from dn_tools.synth.bench import baseline, baselines


@pytest.mark.parametrize("module", baselines(5))
def test_a_baseline_passes_the_element_bench(module, short_bench):
    short_bench(baseline(module, 5), 5)


def test_the_bench_tells_rounded_weights_from_exact_ones(short_bench):
    with pytest.raises(CheckError, match="FAILED element_random"):
        short_bench(replace(baseline("dn_multiplier_element", 5), weights="psi"), 5)


def test_every_baseline_file_reaches_the_bench():
    benched = {path for module in baselines(5) for path in baseline(module, 5).sources}
    assert set((rtl_folder() / "baseline").glob("*.v")) <= benched
