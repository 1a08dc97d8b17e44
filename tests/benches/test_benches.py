"""The benches themselves, on both simulators."""

import json

import pytest

from dn_tb import sim


def simulate(folder, *arguments):
    assert sim.main([*arguments, "--out", str(folder)]) == 0
    return json.loads((folder / "sim.json").read_text())


def test_make_sim(tmp_path, capsys):
    figures = simulate(tmp_path)
    assert figures["tests"] > 30
    assert (figures["failures"], figures["samples"], figures["mismatches"]) == (0, 100, 0)
    assert figures["accuracy"] >= 0.95
    assert 521 <= figures["clocks_per_inference"] <= 2384
    assert capsys.readouterr().out.endswith("0 mismatches\nPASSED\n")


def test_the_options_that_the_default_hardware_lacks(tmp_path):
    assert simulate(tmp_path, "--test", "rotating")["tests"] == 2


@pytest.mark.parametrize(
    ("weights", "tests"), [("8", "element,system,small_unknowns"), ("5", "nt,fault_bus_error")]
)
def test_icarus(icarus, weights, tests, tmp_path):
    assert simulate(tmp_path, "--sim", "icarus", "--weights", weights, "--test", tests)["tests"] > 2


def test_a_missing_icarus_gets_one_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("dn_tb.run.simulators.has_icarus", lambda: False)
    assert sim.main(["--sim", "icarus", "--test", "element", "--out", str(tmp_path)]) == 2
    assert "apt install iverilog" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("argument", ["--seed=-1", "--seed=x", "--weights=4", "--sim=vcs"])
def test_a_bad_argument_gives_status_2(argument):
    with pytest.raises(SystemExit) as stop:
        sim.main([argument])
    assert stop.value.code == 2
