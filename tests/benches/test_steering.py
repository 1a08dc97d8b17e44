"""Steering from the command line, and from a hole in the coverage."""

import json
import re
import shlex
from pathlib import Path

import pytest

from dn_models.geometry import Hardware
from dn_tb import catalogue, regress, sim
from dn_tb.cover.aims import AIMS, aim
from dn_tb.run import batches
from dn_tb.run.job import Setup
from dn_tb.stimulus import command_line, scope

ROOT = Path(__file__).parents[2]
WRONG_IF_THREE_INPUTS_ARE_77 = "assign sum_o = sum + (x_i[23:0] == {3{8'd77}});"


@pytest.fixture
def simulate(tmp_path, capsys):
    def run(*words, main=sim.main):
        status = main([*words, "--out", str(tmp_path)])
        return status, "".join(capsys.readouterr())

    return run


def test_a_bug_in_a_corner_is_found_by_aiming_at_it_and_the_replay_carries_the_aim(plant, simulate):
    plant(WRONG_IF_THREE_INPUTS_ARE_77)
    assert simulate("--test=element_random")[0] == 0
    assert simulate("--test=element_random", "--constrain=dot_product.x=0..76,78..255")[0] == 0
    aimed = ("--constrain=dot_product.x=76..78", "--constrain=dot_product.weights=-3..3")
    status, said = simulate("--test=element_random", *aimed)
    assert (status, "x=[77, 77, 77, " in said) == (1, True)
    settings = shlex.split(re.search("replay: make sim (.*) WAVES=1", said)[1])
    flags = [f"--{name.lower()}={value}" for name, value in (s.split("=", 1) for s in settings)]
    assert re.search("mismatch.*", said)[0] in simulate(*flags)[1]


def test_a_regression_steers_every_seed_and_its_replays(plant, simulate, tmp_path):
    plant(WRONG_IF_THREE_INPUTS_ARE_77)
    words = ("--test=element_random", "--weights=8", "--seeds=2", "--waveforms=1")
    assert simulate(*words, "--constrain=dot_product.x=77", main=regress.main)[0] == 1
    failures = json.loads((tmp_path / "regress.json").read_text())["causes"]["mismatch"]
    assert ["CONSTRAIN=dot_product.x=77 " in each["replay"] for each in failures] == [True, True]
    assert Path(failures[0]["waveform"]).exists()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("job.fed=1", ["job.fed", "feed"]),
        ("jobs.feed=1", ["jobs", "dot_product"]),
        ("job.feed=RING8", ["RING8", "RING9"]),
        ("job.xs=4..1", ["job.xs", "backwards"]),
        ("job.xs=off", ["no constraint 'xs'"]),
        ("xs=1", ["ITEM.FIELD=VALUES"]),
        ("job.xs=1 job.xs=2", ["job.xs=1 job.xs=2"]),
        ("dot_product.weights=128", ["dot_product.weights=128", "-128..127"]),
        ("job.feed=RING7 job.reduce=MAX", ["job.feed", "job.reduce", "job.long_rings_are_summed"]),
    ],
)
@pytest.mark.parametrize("main", [sim.main, regress.main])
def test_a_mistake_is_named_before_anything_is_built(text, names, main, simulate, monkeypatch):
    monkeypatch.delattr("dn_tb.run.simulators.command")
    status, said = simulate("--constrain", text, main=main)
    assert (status, [name for name in names if name not in said]) == (2, [])


@pytest.mark.parametrize(
    ("main", "test", "text", "words"),
    [
        (sim.main, "element_random", "job.xs=1", "job.xs=1 steered nothing"),
        (sim.main, "small_programs", "job.ys=4000", "job.short"),
        (sim.main, "fast_programs", "job.sums_skip_the_table=off", "sums_skip_the_table=off"),
        (regress.main, "fast_programs", "job.w_row=240", "0..239"),
    ],
)
def test_a_mistake_that_only_a_run_can_show_gives_status_2_too(main, test, text, words, simulate):
    status, said = simulate("--test", test, "--weights=8", "--constrain", text, main=main)
    assert (status, words in said) == (2, True), said


@pytest.mark.parametrize(
    "text",
    [
        "job.feed=ring7,ring9 job.xs=1..4",
        " JOB.Feed = ring7 , ring9 ; job.xs = 1 .. 4 ",
        "job.feed=ring7,ring9,job.xs=1..4,",
        "job.feed=ring7,ring9\njob.xs=1..4\r\n",
    ],
)
def test_constraints_may_be_typed_loosely(text):
    assert [*map(str, scope.parse([text]))] == ["job.feed=ring7,ring9", "job.xs=1..4"]


def test_the_command_line_replaces_what_a_test_says_of_the_same_field():
    merged = scope.merged(["job.xs=1 job.ys=9"], ["job.xs=2"])
    assert [*map(str, merged)] == ["job.ys=9", "job.xs=2"]


def test_each_line_of_the_list_can_be_given_back(simulate):
    status, said = simulate("--list-constraints", "--weights=5")
    lines = re.findall(r"^  (\S+) +\S", said, re.MULTILINE)
    assert status == 0 and {"dot_product.weights=-16..15", "job.short=off"} < set(lines)
    directives = scope.parse(lines)
    labels = {"dot_product", "step", "job", "transfer", "layer", "bus_timing"}
    assert {each.item for each in directives} >= labels
    command_line.check(directives, Hardware(5))


def test_the_guides_own_tests_pass(simulate, tmp_path):
    guide = (ROOT / "docs/guide/from-a-hole-to-a-test.md").read_text()
    module = tmp_path / "my_tests.py"
    module.write_text("\n".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)))
    status, said = simulate("--module", str(module))
    assert (status, "3 of 3 tests passed" in said) == (0, True), said


def test_every_aim_can_be_met():
    points = {point.name: point for point in catalogue.points(8)}
    aimed = [points[name] for names in AIMS.values() for name in names]
    for found in {aim(point.name, name) for point in aimed for name in point.bins} - {None}:
        assert found.test in catalogue.TESTS
        command_line.check(scope.parse(found.constraints), Hardware())


@pytest.mark.parametrize(
    ("point", "name"),
    [
        ("element.mbs", "-77"),
        ("nt.extreme", "SUM, 3, smallest"),
        ("nt.wrap", "EACH, 5, down"),
        ("run.load", "TABLE, several"),
        ("layer.convolution", "channel multiplier"),
    ],
)
def test_the_command_for_a_hole_fills_it(point, name, tmp_path):
    test, constraints = aim(point, name)
    setup = Setup(constraints=(constraints,))
    (batch,) = batches.plan(catalogue.select(test), [1], [setup])
    (result,) = batch.run(tmp_path)
    assert result.passed and result.hits[point][name], result.failure
