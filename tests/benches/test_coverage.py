"""The coverage report, on made-up counts, and the test plan as it is written."""

import html
import re
from collections import Counter
from dataclasses import replace

import pytest

from digital_neuron.messages.errors import UserError
from dn_tb import catalogue
from dn_tb.base.cover import Point
from dn_tb.cover import lcov, level, pages, plan, ucis, waivers
from dn_tb.cover.analysis import Analysis, Score, functional_coverage
from dn_tb.cover.code import Block, CodeCoverage, Signal, Toggles
from dn_tb.cover.waivers import Waiver
from dn_tb.run.job import Result
from dn_tb.run.session import Session

SOURCE = ["wire [7:0] a;", "if (a < 2) b = 1;", "else b = 0;"]
TAKEN, UNTAKEN = Block("branch", "m.v", 2, 1, "if", "2"), Block("branch", "m.v", 2, 2, "else", "3")
SIGNAL = Signal("m.v", 1, "a", "u_m")
POINT = Point("p", "A point", ("x", "y"))
ENTRY = plan.Entry("Feature", "It works.", tests=["t"], points=["p"])
PASSED = Result("t", 1, 8, "verilator")


def functional(point, *hits):
    whole = Session()
    whole.record(replace(PASSED, weight_bits=bits, hits={"p": {name: 1}}) for bits, name in hits)
    return functional_coverage(whole, {8: [point], 5: [point]})


def analysis(*excuses):
    blocks = Counter({Block("line", "m.v", 2, 0, "block"): 4, TAKEN: 4, UNTAKEN: 0})
    code = CodeCoverage(blocks, {SIGNAL: Toggles(0xFF, 0x37, 0x33)})
    return Analysis(code, functional(POINT, (8, "x")), excuses, {"m.v": SOURCE})


def test_a_bit_needs_a_rise_and_a_fall_from_any_runs():
    first, second = (CodeCoverage(signals={SIGNAL: Toggles(3, *seen)}) for seen in ((3, 0), (0, 1)))
    first.add(second)
    assert (first.signals[SIGNAL].stuck, first.signals[SIGNAL].missing()) == (2, 1)


def test_a_point_for_each_format_is_not_covered_by_the_other():
    hits = ((8, "x"), (5, "y"))
    assert [each.holes for each in functional(POINT, *hits)] == [[]]
    assert [e.holes for e in functional(replace(POINT, each_format=True), *hits)] == [["y"], ["x"]]


def test_a_waiver_excuses_only_what_it_names_and_was_not_reached():
    assert analysis().scores["toggle"] == Score(9, 0, 16)
    lanes = Waiver("m.v", "Why.", signals=("a",), bits="0,3", period=4)
    assert analysis(lanes).scores["toggle"] == Score(9, 4, 16)
    assert analysis(lanes, lanes).figures["waived"] == 4 / 21
    assert analysis(Waiver("m.v", "Why.", line="a < 2")).scores["branch"] == Score(1, 1, 2)
    for idle in (
        replace(lanes, bits="0"),
        replace(lanes, instance="u_n"),
        replace(lanes, file="n"),
    ):
        assert analysis(idle).stale_waivers == [idle]


@pytest.mark.parametrize("body", ['line = "x"\nreason = " "', 'reason = "Why."', "lines = 3"])
def test_a_waiver_needs_a_reason_and_a_subject(body, tmp_path):
    (tmp_path / "w.toml").write_text(f'[[waiver]]\nfile = "m.v"\n{body}\n')
    with pytest.raises(UserError, match=r"w\.toml"):
        waivers.load(tmp_path / "w.toml")


def test_a_file_with_no_points_is_not_covered():
    assert replace(analysis(), sources={"m.v": SOURCE, "n.v": []}).unmeasured_files == ["n.v"]


def test_coverage_may_not_fall_below_its_record(tmp_path):
    figures, path = {"toggle": 0.9876, "waived": 0.0101}, tmp_path / "level.json"
    level.record(figures, path)
    assert level.shortfalls(figures, path) == []
    assert len(level.shortfalls({"toggle": 0.9869, "waived": 0.0111}, path)) == 2


def test_the_recorded_level_is_that_of_sign_off():
    below = {"line": 0.9999, "branch": 0.9999, "functional": 0.9999, "toggle": 0.9799}
    assert len(level.shortfalls(below | {"waived": 0.0201})) == 5


def test_lcov():
    assert lcov.trace_file(analysis()).split() == [
        *("SF:rtl/m.v", "BRDA:2,0,0,4", "BRDA:2,0,1,0", "BRF:2", "BRH:1"),
        *("DA:2,4", "DA:3,0", "LF:2", "LH:1", "end_of_record"),
    ]


def real_points():
    whole = Session()
    whole.record([replace(PASSED, hits={"nt.slot": {"3, bias": 7}, "element.mbs": {"-5": 2}})])
    return functional_coverage(whole, {bits: catalogue.points(bits) for bits in (8, 5)})


def test_a_library_reads_every_bin_back_from_the_ucis_file(tmp_path):
    reason = "pyucis is in requirements-tools.txt, which `make lint` installs"
    factory = pytest.importorskip("ucis.xml.xml_factory", reason=reason).XmlFactory
    builder = pytest.importorskip("ucis.report.coverage_report_builder").CoverageReportBuilder
    coverage, path = real_points(), tmp_path / "ucis.xml"
    path.write_text(ucis.document(coverage, [PASSED, replace(PASSED, failure="mismatch")]))
    assert pytest.importorskip("ucis.xml").validate_ucis_xml(str(path))
    counts = {
        (group.name, point.name, each.name): each.count
        for group in builder.build(factory.read(str(path))).covergroups
        for point in group.coverpoints
        for each in point.bins
    }
    assert len(counts) == sum(len(each.counts) for each in coverage)
    hit = {("nt", "slot", "3, bias"): 7, ("element", "mbs_w8", "-5"): 2}
    assert {name: count for name, count in counts.items() if count} == hit


def test_a_hole_is_shown_with_a_command_that_aims_at_it():
    coverage = [each for each in real_points() if each.point.name in ("nt.slot", "element.mbs")]
    index = html.unescape(
        dict(pages.render(replace(analysis(), functional=coverage), [], [], []))["index.html"]
    )
    assert "make sim TEST=nt_random CONSTRAIN='step.slot=3 step.acc_sel=1'" in index
    assert "step.slot=3 step.acc_sel=0" not in index
    assert "make sim TEST=element_random WEIGHTS=5 CONSTRAIN=dot_product.weights=-5<" in index


def test_the_report_puts_holes_first_and_shows_source_as_text():
    verdict = plan.judge(ENTRY, [PASSED], analysis().functional)
    site = dict(pages.render(analysis(), [verdict], [PASSED], []))
    index = site["index.html"]
    assert (
        index.index("else never taken") < index.index("a[2-3,6-7] in u_m") < index.index("Feature")
    )
    assert "a &lt; 2" in site["m.v.html"]
    assert set(re.findall(r'href="([^"#]+)', index)) == {"m.v.html"}


@pytest.mark.parametrize(
    ("entry", "results", "problem"),
    [
        (ENTRY, [], "t did not run"),
        (ENTRY, [replace(PASSED, simulator="icarus")], "t did not run"),
        (ENTRY, [PASSED, replace(PASSED, failure="mismatch")], "t failed"),
        (replace(ENTRY, tests=[]), [PASSED], "it names no test"),
        (replace(ENTRY, points=["q"]), [PASSED], "q is no cover point"),
        (replace(ENTRY, proofs=["q"]), [PASSED], "q is no proof"),
        (replace(ENTRY, pytest=["tests/x.py::y"]), [PASSED], "tests/x.py::y did not run"),
    ],
)
def test_an_entry_without_its_evidence_fails(entry, results, problem):
    covered = functional(POINT, (8, "x"), (8, "y"))
    assert plan.judge(ENTRY, [PASSED], covered).problems == ()
    assert plan.judge(entry, results, covered).problems == (problem,)


def test_an_entry_with_a_hole_fails():
    assert plan.judge(ENTRY, [PASSED], analysis().functional).problems == ("p has holes",)


def test_the_plan_can_rest_on_a_pytest_test(tmp_path):
    real = "tests/benches/test_coverage.py::test_lcov"
    entry = plan.Entry("Feature", "It works.", pytest=[real, f"{real}_that_is_gone"])
    verdict = plan.judge(entry, plan.run_pytest([entry], tmp_path), [])
    assert (verdict.runs, verdict.problems) == (1, (f"{real}_that_is_gone did not run",))


def test_the_plan_names_every_test_and_every_point_and_nothing_else():
    entries = plan.load()
    assert {test for entry in entries for test in entry.tests} == set(catalogue.TESTS)
    assert {name for e in entries for name in e.points} == {p.name for p in catalogue.points(8)}
    for file, _, function in (name.partition("::") for e in entries for name in e.pytest):
        assert f"def {function}(" in (plan.CHECKOUT / file).read_text()
    assert not [v for e in entries for v in plan.judge(e, [], []).problems if "no proof" in v]
