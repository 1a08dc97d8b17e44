"""The report's estimate of energy, and the files that price it."""

import json
import re
from pathlib import Path

import pytest

import digital_neuron as dn
from digital_neuron.schedule.energy.activity import Access, Ram, Way
from digital_neuron.schedule.energy.process import load_process
from dn_models.geometry import Hardware

MANUAL = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text(encoding="utf-8")
(EXAMPLE,) = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
FLAT = "logic = {}\noff_chip = {}\n[[ram]]\nread = {ram}\nwrite = {ram}\n"


@pytest.fixture
def process(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "ours.toml").write_text(text, encoding=encoding)
        return tmp_path / "ours.toml"

    return write


def test_the_layers_add_up_and_the_figure_is_called_an_estimate(command, lenet):
    printed = json.loads(command("report", lenet, "--json")[1])
    microjoules = printed["microjoules"]
    assert sum(row["microjoules"] for row in printed["layers"]) == pytest.approx(microjoules)
    assert printed["gmacs_per_watt"] == pytest.approx(416_520 / microjoules / 1000)
    assert printed["off_chip_microjoules"] == pytest.approx((784 + 64) * 100e-6)
    assert "Energy is an estimate" in command("report", lenet)[1]
    assert "a projection to 65 nm" in command("report", lenet, "--process", "65NM")[1]


def test_each_price_scales_its_own_part(lenet, process):
    one, other = (
        dn.report_network(lenet, process=process(FLAT.format(logic, off_chip, ram=ram)))
        for logic, off_chip, ram in ((1, 1, 1), (2, 3, 5))
    )
    ram = one.total.ram_microjoules
    assert 0 < ram < one.microjoules
    assert other.microjoules == pytest.approx(2 * (one.microjoules - ram) + 5 * ram)
    assert other.off_chip_microjoules == pytest.approx(3 * one.off_chip_microjoules)


def test_weights_that_do_not_stay_on_chip_cost_energy_on_it_and_off(lenet):
    usual, short = (dn.report_network(lenet, parameters={"W_ROWS": rows}) for rows in (240, 70))
    assert short.microjoules > usual.microjoules
    assert short.off_chip_microjoules > 10 * usual.off_chip_microjoules


@pytest.mark.parametrize("saved", [EXAMPLE, "\ufeff" + EXAMPLE.replace("\n", "\r\n")])
def test_the_manuals_example_prices_each_ram_as_it_says(process, saved):
    ours = load_process(process(saved))
    cases = ((Ram.SLOTS, 128), (Ram.SLOTS, 256), (Ram.SCALES, 128))
    prices = [ours.price(Access(Way.READ, ram), Hardware(slots=slots)) for ram, slots in cases]
    assert prices == [0.02, 0.05, 0.05]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.12", "0,12", "line 2"),
        ("0.12", "-1", "`logic` must be a number"),
        ("0.12", "nan", "`logic` must be a number"),
        ("0.12", '"0.12"', "`logic` must be a number"),
        ("off_chip", "offchip", "'offchip'"),
        ("write = 0.07", "", "`write` must be a number"),
        ('"slots"', '"slot"', "`for` must be a list"),
        ("read = 0.05", 'for = ["tables"]\nread = 0.05', "no [[ram]] is for feature_map"),
    ],
)
def test_a_mistake_in_a_process_is_named(command, lenet, process, old, new, cause):
    status, out, err = command("report", lenet, "--process", process(EXAMPLE.replace(old, new)))
    assert (status, out) == (2, "")
    assert "ours.toml" in err
    assert cause in err


def test_an_unknown_process_lists_those_that_there_are(command, lenet):
    status, _, err = command("report", lenet, "--process", "7nm")
    assert (status, "65nm, sg13g2" in err) == (2, True)


def test_the_page_draws_the_energy_and_shows_a_title_as_text(lenet, process, tmp_path):
    ours = process(EXAMPLE.replace("our 22 nm", "<b>"))
    report = dn.report_network(lenet, process=ours, html=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    widths = re.findall(r'"bar logic" style="width: (\S+)%.*"bar ram" style="width: (\S+)%', page)
    bars = [float(logic) + float(ram) for logic, ram in widths]
    energies = [layer.microjoules for layer in report.layers]
    shares = [energy / max(energies) for energy in energies]
    assert [bar / max(bars) for bar in bars] == pytest.approx(shares, abs=0.001)
    assert "<b>" not in page
