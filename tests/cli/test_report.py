"""The report's answers: time, memory, and a change that really helps."""

import json
from dataclasses import replace

import numpy as np
import pytest

import digital_neuron as dn
from digital_neuron import examples
from digital_neuron.artifact import dnn_file
from digital_neuron.schedule import schedule
from digital_neuron.sim.run import Host, start_machine
from dn_models.network import Add

LAYER_KEYS = ("name", "macs", "clocks", "utilisation", "read_bytes", "written_bytes", "error")


def test_json_has_what_python_has(command, lenet):
    status, out, _ = command("report", lenet, "--json", "--clock-mhz", 50)
    printed, report = json.loads(out), dn.report_network(lenet, clock_mhz=50)
    assert status == 0
    rows = zip([*printed["layers"], printed["total"]], [*report.layers, report.total], strict=True)
    for row, layer in rows:
        assert [row[key] for key in LAYER_KEYS] == [getattr(layer, key) for key in LAYER_KEYS]
        assert tuple(row["shape"]) == layer.shape
    assert printed["milliseconds"] == pytest.approx(report.total.clocks / 50e3)
    assert printed["cold_milliseconds"] == pytest.approx(printed["cold_clocks"] / 50e3)
    assert printed["inferences_per_second"] == pytest.approx(50e6 / report.total.clocks)
    assert f"{printed['inferences_per_second']:,.0f} inferences a second" in " ".join(
        str(report).split()
    )


def test_without_a_clock_there_are_no_times(command, lenet):
    assert json.loads(command("report", lenet, "--json")[1])["milliseconds"] is None
    assert "--clock-mhz" in command("report", lenet)[1]


@pytest.mark.parametrize("clock", ["0", "-5", "nan", "50e6"])
def test_a_clock_that_is_not_in_megahertz_is_refused(command, lenet, clock):
    assert command("report", lenet, "--clock-mhz", clock)[:2] == (2, "")


def test_cold_and_warm_clocks_are_those_of_the_rtl(lenet):
    report, program = dn.report_network(lenet), schedule(dnn_file.load(lenet).network)
    sizes = report.input_bytes, report.output_bytes, report.scratch_bytes
    with start_machine(report.parameters) as machine:
        host = Host(machine, program.image, *sizes)
        runs = [host.infer(bytes(report.input_bytes), 100_000) for _ in range(2)]
    assert [run.counters["clocks"] for run in runs] == [report.cold_clocks, report.total.clocks]


def test_the_image_is_the_one_exported(lenet, tmp_path):
    image, _ = dn.export_network(lenet, tmp_path)
    assert dn.report_network(lenet).image_bytes == image.stat().st_size


@pytest.mark.parametrize(
    ("parameters", "cause", "remedy"),
    [({"W_ROWS": 8}, "weights that do not stay", "W_ROWS"), ({"NTS": 1}, "The array", "NTS")],
)
def test_the_change_that_is_advised_gives_the_clocks_promised(lenet, parameters, cause, remedy):
    report = dn.report_network(lenet, parameters=parameters)
    best = report.changes[0]
    assert cause in report.bottleneck
    assert f"{remedy}={best.parameters[remedy]}" in report.bottleneck
    changed = dn.report_network(lenet, parameters=parameters | best.parameters)
    assert changed.total.clocks == best.clocks < 0.8 * report.total.clocks


def test_the_weights_stay_in_just_the_rows_that_they_are_said_to_need(lenet):
    usual = dn.report_network(lenet)
    enough, short = (
        dn.report_network(lenet, parameters={"W_ROWS": usual.weight_rows - less}) for less in (0, 1)
    )
    assert enough.total.read_bytes == usual.input_bytes < short.total.read_bytes


def test_utilisation_is_of_the_lanes_that_there_are(lenet):
    run = dn.run_network(lenet, examples.DIGITS, limit=1, backend="model", parameters={"NTS": 2})
    total = dn.report_network(lenet, parameters={"NTS": 2}).total
    assert run.utilisation == total.utilisation == total.macs / (400 * total.clocks)


def test_a_slower_memory_is_predicted_and_simulated(command, lenet):
    usual, late = (dn.report_network(lenet, latency=clocks).total.clocks for clocks in (16, 100))
    run = command("run", lenet, examples.DIGITS, "--limit", 1, "--latency", 100, "--json")
    assert json.loads(run[1])["clocks_per_inference"] == late > usual
    narrow = json.loads(command("report", lenet, "--bandwidth", "1/2", "--json")[1])
    assert narrow["total"]["clocks"] > 2 * narrow["input_bytes"] > usual
    assert narrow["bottleneck"].startswith("Memory")
    assert command("report", lenet, "--bandwidth", 17)[0] == 2


def test_a_pass_or_the_program_can_be_printed(command, lenet):
    assert "Conv" in command("report", lenet, "--print-after", "simplify")[1]
    assert "warm run starts" in command("report", lenet, "--print-after", "program")[1]
    status, _, err = command("report", lenet, "--print-after", "nothing")
    assert (status, "'cascades'" in err) == (2, True)


def test_a_long_chain_of_small_layers_is_told_in_a_few_rows(lenet, tmp_path):
    compiled, steps = dnn_file.load(lenet), 300
    *layers, last = compiled.network.layers
    copy = Add("copy", (), np.ones((1, 84), int), np.zeros(84, int), layers[-1].requant)
    layers += [replace(copy, inputs=(len(layers) + step,)) for step in range(steps)]
    network = replace(
        compiled.network, layers=(*layers, replace(last, inputs=(len(layers),))), outputs=()
    )
    quality = replace(compiled.quality, layer_errors=(0.0,) * len(network.layers))
    page = tmp_path / "long.html"
    report = dn.report_network(replace(compiled, network=network, quality=quality), html=page)
    assert len(report.as_dict()["layers"]) == len(network.layers)
    assert len(str(report).splitlines()) < 40 and page.read_text().count("<tr") < 50
    assert f"{steps} x Add" in str(report)
    assert sum(row.clocks for row in report.rows) == report.total.clocks
    assert report.bottleneck.startswith("Small layers")


def test_macs_that_are_not_done_do_not_count_as_work(lenet):
    compiled = dnn_file.load(lenet)
    *layers, last = compiled.network.layers
    unread = replace(last, weights=last.weights * (np.arange(84) < 20).astype(last.weights.dtype))
    compiled = replace(compiled, network=replace(compiled.network, layers=(*layers, unread)))
    total = dn.report_network(compiled).total
    assert (total.macs, total.removed_macs > 0) == (416_520, True)
    run = dn.run_network(compiled, examples.DIGITS, limit=1, backend="model")
    assert run.utilisation == total.utilisation < total.macs / (800 * total.clocks)
