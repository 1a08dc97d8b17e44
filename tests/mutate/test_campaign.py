"""What counts as a kill, and what a campaign does with its findings."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.sources import rtl
from dn_tb import catalogue
from dn_tb.run.job import Result
from dn_tools.mutate import ladder, report
from dn_tools.mutate.__main__ import SEED
from dn_tools.mutate.campaign import Campaign
from dn_tools.mutate.journal import Journal, fingerprint
from dn_tools.mutate.mutant import Form, Kind, Mutant, Span, read_sources, write_sources
from dn_tools.mutate.report import Status
from dn_tools.mutate.trial import Finding, Outcome, judge

SOURCES = read_sources(rtl().folder)
RUNGS = [ladder.Rung(name, "small", 8, ()) for name in ("first", "second", "third")]


def mutant(identity, file, original, replacement, form=Form.EXPRESSION):
    start = SOURCES[file].rindex(original)
    span = Span(file, start, start + len(original))
    return Mutant(identity, Kind.OPERATOR, span, 7, original, replacement, form)


A, B, C = (mutant(name, "control/dn_delay.v", "rst_ni", "1'b1") for name in "abc")


def campaign(folder, script, mutants=(A, B, C), version="same"):
    """`script` has the outcomes that are not passes. Gives the trials made, and the journal."""
    trials = []

    def trial(_rtl, rung, plusargs, _log):
        identity = plusargs[0].removeprefix("+mutant=") if plusargs else "off"
        trials.append((identity, rung.name))
        return Finding(script.get((identity, rung.name), Outcome.PASSED), "some_test", 1, "why")

    journal = Journal(folder / "journal.json", version)
    with ThreadPoolExecutor(1) as pool:
        Campaign(SOURCES, mutants, RUNGS, journal, folder, trial).run(mutants, pool)
    return trials, journal


def rungs_met(trials, identity):
    return [rung for each, rung in trials if each == identity]


@pytest.mark.parametrize(
    ("failure", "outcome"),
    [
        ("", Outcome.PASSED),
        ("wrong result: model 1, design 2", Outcome.KILLED),
        ("AXI rule broken: wlast", Outcome.KILLED),
        ("hang: no interrupt in 60000 clocks", Outcome.KILLED),
        ("AssertionError: ", Outcome.KILLED),
        ("design reported an error: top.u: broken contract: no pop while empty", Outcome.KILLED),
        ("KeyError: 3", Outcome.TROUBLE),
        ("SimFailure: the simulator shut down", Outcome.TROUBLE),
        ("skipped: an earlier test failed", Outcome.TROUBLE),
        ("simulator crashed: exit status -11", Outcome.TROUBLE),
        ("simulator timed out: after 900 s", Outcome.TROUBLE),
        ("test did not run: cocotb gave no result for it", Outcome.TROUBLE),
        ("design reported an error: %Error-DIDNOTCONVERGE: x.v", Outcome.REFUSED),
    ],
)
def test_only_a_check_kills(failure, outcome):
    assert judge(Result("test", 1, 8, "verilator", failure)).outcome == outcome


def test_a_mutant_stops_at_its_first_kill_and_trouble_is_no_kill(tmp_path):
    script = {
        ("a", "second"): Outcome.KILLED,
        ("b", "first"): Outcome.TROUBLE,
        ("c", "first"): Outcome.REFUSED,
    }
    trials, journal = campaign(tmp_path, script)
    assert [len(rungs_met(trials, each)) for each in ("off", "a", "b", "c")] == [3, 2, 3, 1]
    verdicts = [report.verdict(each, journal) for each in (A, B, C)]
    assert [each.status for each in verdicts] == [Status.KILLED, Status.SURVIVED, Status.INVALID]
    assert not any(journal.passed_all(each) for each in "abc")
    summary = report.as_json(verdicts, SEED)
    keys = ("total", "killed", "equivalent", "survived", "score")
    assert [summary[key] for key in keys] == [2, 1, 0, 1, 0.5]
    assert "rtl/control/dn_delay.v:7: [b]" in "\n".join(report.lines(verdicts))


def test_a_kill_counts_for_make_sim_only_on_its_own_rungs_which_come_first(tmp_path):
    _, journal = campaign(
        tmp_path, {("a", "first"): Outcome.KILLED, ("b", "third"): Outcome.KILLED}
    )
    verdicts = [report.verdict(each, journal, ["first"]) for each in (A, B)]
    verdicts.append(report.Verdict(C, Status.EQUIVALENT))
    assert [report.as_json(verdicts, SEED)[key] for key in ("score", "sim_score")] == [1, 0.5]
    in_sim = [rung.in_sim for rung in ladder.ordered(ladder.all_rungs(), A.file, "faults")]
    assert in_sim == sorted(in_sim, reverse=True) != in_sim[::-1]


def test_nothing_is_killed_unless_the_unmutated_design_passes(tmp_path):
    with pytest.raises(CheckError, match="with every mutant off, the small bench fails some_test"):
        campaign(tmp_path, {("off", "third"): Outcome.KILLED, ("a", "first"): Outcome.KILLED})
    assert not Journal(tmp_path / "journal.json", "same").findings["a"]


def test_resuming_repeats_only_trouble_until_something_changes(tmp_path):
    script = {("a", "third"): Outcome.KILLED, ("b", "second"): Outcome.TROUBLE}
    campaign(tmp_path, script, (A, B))
    trials, _ = campaign(tmp_path, script)
    assert sorted(trials) == [("b", "second"), *(("c", rung.name) for rung in RUNGS)]
    trials, _ = campaign(tmp_path, script, version="edited")
    assert len(rungs_met(trials, "off")) == len(rungs_met(trials, "c")) == len(RUNGS)
    assert rungs_met(trials, "a") == ["third"]


def test_an_edit_to_the_code_or_to_the_planted_design_changes_the_fingerprint(tmp_path):
    before = fingerprint(SOURCES, tmp_path)
    write_sources({"docs/page.md": "edited"}, tmp_path)
    assert fingerprint(SOURCES, tmp_path) == before != fingerprint({}, tmp_path)
    write_sources({"tb/dn_tb/system/tests/fault_tests.py": "edited"}, tmp_path)
    assert fingerprint(SOURCES, tmp_path) != before


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff", b'{"killers": {}}'])
def test_a_damaged_journal_is_started_again(tmp_path, content):
    (tmp_path / "journal.json").write_bytes(content)
    assert len(campaign(tmp_path, {}, (A,))[0]) == 2 * len(RUNGS)


def test_every_test_is_on_a_rung_and_every_file_has_a_bench():
    rungs = ladder.all_rungs()
    assert {name for rung in rungs for name, _ in rung.cases} == {
        name for name, test in catalogue.TESTS.items() if test.bench not in ladder.LEFT_OUT
    }
    assert set().union(*(ladder.covered(rung, SOURCES) for rung in rungs)) == set(SOURCES)


@pytest.mark.parametrize("shared", ["include/dn_geometry.vh", "arith/dn_cla.v"])
def test_what_the_element_shares_meets_the_whole_design(shared):
    files = {rung.name: ladder.covered(rung, SOURCES) for rung in ladder.all_rungs()}
    assert shared in files["system"] & files["element"]
    assert "arith/dn_moa.v" in files["deep element"] - files["system"] - files["rotating"]


def test_on_the_real_element_bench(tmp_path):
    """A fault is caught, a harmless change is not, and text that is no Verilog is no kill."""
    file, original = "arith/dn_csa.v", "a_i & b_i | differ & c_i"
    fault = mutant("000000f1", file, original, "a_i & b_i")
    harmless = mutant("000000f2", file, original, "a_i & b_i ^ differ & c_i")
    broken = replace(fault, id="000000f3", replacement="a_i &", form=Form.STRUCTURE)
    mutants = (fault, harmless, broken)
    rung = ladder.Rung("element", "element", 5, (("element_random", 1),))
    journal = Journal(tmp_path / "journal.json", "")
    with ThreadPoolExecutor(1) as pool:
        Campaign(SOURCES, mutants, [rung], journal, tmp_path).run(mutants, pool)
    statuses = [report.verdict(each, journal).status for each in mutants]
    assert statuses == [Status.KILLED, Status.SURVIVED, Status.INVALID]
