"""Each known way in which cocotb, pyuvm or a simulator lets a broken design pass."""

import json
import re

import pytest

from benches import forgetful, unsound
from digital_neuron.messages.errors import UserError
from dn_tb import catalogue, sim
from dn_tb.cover.code import read_coverage
from dn_tb.element.tests import ElementRandom
from dn_tb.run.job import Setup
from dn_tb.run.launch import launch
from dn_tb.run.simulators import COVERAGE_FILE

WRONG_SUM = "assign sum_o = sum + (x_i[7:0] == 8'd255);"


def run(folder, *tests, seed=1, **settings):
    setup = Setup(**settings)
    bench = catalogue.bench("element", setup.weight_bits)
    return launch(bench, [(test, seed) for test in tests], setup, folder / "run")


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        (unsound.LogsAnError, "error logged"),
        (unsound.NoObjection, "scoreboard saw nothing"),
        (unsound.AsyncCheck, "phase never ran"),
        (unsound.NoStimulus, "scoreboard saw nothing"),
        (unsound.LeftOver, "requests left unanswered"),
        (unsound.Unasked, "response without a request"),
        (unsound.Endless, "hang"),
        (unsound.UnknownBin, "illegal cover bin"),
    ],
)
def test_an_unsound_test_fails_and_spares_the_next(test, cause, tmp_path):
    failed, following = run(tmp_path, test, ElementRandom)
    assert failed.cause == cause
    assert following.passed


def test_whatever_is_not_waited_for_fails_and_spares_the_next(tmp_path):
    tests = [each for test in forgetful.CAUSES for each in (test, forgetful.Careful)]
    cases = [(test, seed) for seed, test in enumerate(tests)]
    results = launch(catalogue.bench("element", 8), cases, Setup(), tmp_path)
    assert [result.cause for result in results[::2]] == list(forgetful.CAUSES.values())
    assert [result.failure for result in results[1::2] if not result.passed] == []
    assert all(re.search(r"forgetful.py, line \d|\.check'", r.failure) for r in results[::2])


def test_a_simulator_that_exits_quietly_has_not_passed(tmp_path):
    (result,) = run(tmp_path, unsound.Vanishes)
    assert result.cause == "test did not run"


def test_a_wrong_design_gives_status_1_and_says_how_to_replay(plant, tmp_path, capsys):
    plant(WRONG_SUM)
    assert sim.main(["--test", "element_random", "--seed", "7", "--out", str(tmp_path)]) == 1
    said = capsys.readouterr().out
    for part in ("seed 7", "mismatch: transaction", "model ", "design ", "weights=["):
        assert part in said
    assert "make sim TEST=element_random SEED=7 WEIGHTS=8 SIM=verilator WAVES=1" in said
    assert json.loads((tmp_path / "sim.json").read_text())["failures"] == 1


@pytest.mark.parametrize("patterns", ["elemnet", "element_random,nothing*", ","])
def test_a_filter_that_matches_nothing_is_refused(patterns, tmp_path, capsys):
    assert sim.main(["--test", patterns, "--out", str(tmp_path)]) == 2
    assert "element_random" in capsys.readouterr().err


def test_no_tests_at_all_is_refused(tmp_path):
    with pytest.raises(UserError):
        run(tmp_path)


def test_the_seed_alone_decides_the_stimulus(tmp_path, monkeypatch):
    (first,) = run(tmp_path, ElementRandom)
    monkeypatch.setenv("COCOTB_RANDOM_SEED", "99")
    monkeypatch.setenv("COCOTB_TEST_FILTER", "nothing")
    _, again = run(tmp_path, unsound.NoStimulus, ElementRandom)
    (other,) = run(tmp_path, ElementRandom, seed=2)
    assert first.hits == again.hits != other.hits


def test_an_error_that_icarus_only_prints_fails(icarus, plant, tmp_path):
    plant('assign sum_o = sum; initial $error("bad parameter");')
    (result,) = run(tmp_path, ElementRandom, simulator="icarus")
    assert result.cause == "design reported an error"


def test_a_broken_contract_is_named(icarus, plant, tmp_path):
    plant("""assign sum_o = sum;
        initial begin $display("%m: broken contract: sums are small"); $fatal(1); end""")
    (result,) = run(tmp_path, ElementRandom, simulator="icarus")
    assert result.failure.startswith("broken contract: sums are small, in dn_element_bench.")


def test_an_unknown_output_fails(icarus, plant, tmp_path):
    plant("assign sum_o = sum ^ 1'bx;")
    (result,) = run(tmp_path, ElementRandom, simulator="icarus")
    assert result.cause == "unknown value"


def test_icarus_rebuilds_when_only_a_parameter_changes(icarus, plant, tmp_path):
    plant("assign sum_o = sum + (WEIGHT_BITS == 5);")
    results = [run(tmp_path, ElementRandom, simulator="icarus", weight_bits=n)[0] for n in (8, 5)]
    assert [result.cause for result in results] == ["", "mismatch"]


def test_one_busy_lane_covers_no_other(plant, tmp_path):
    """Neither through a wide signal nor through another instance of the same module."""
    plant("""assign sum_o = sum;
        dn_sound_element #(WEIGHT_BITS) u_other (.x_i(x_i << 8), .code_i(code_i), .sum_o());""")
    assert run(tmp_path, unsound.FirstLaneOnly, coverage=True)[0].passed
    signals = read_coverage(tmp_path / "run" / COVERAGE_FILE).signals
    seen = {(signal.instance, signal.name): toggles for signal, toggles in signals.items()}
    codes = seen["u_element", "code_i"]
    assert codes.bits.bit_count() > 256
    assert 0 < codes.rose < 2 ** (codes.bits.bit_count() // 25)
    assert seen["u_element.u_sound", "x_i"].rose == 0xFF
    assert seen["u_element.u_other", "x_i"].rose == 0xFF00
