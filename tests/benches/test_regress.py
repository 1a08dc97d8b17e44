import json
from dataclasses import asdict
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import pytest

from benches.test_false_passes import WRONG_SUM
from dn_models.geometry import Hardware
from dn_tb import catalogue, regress
from dn_tb.programs import parameters
from dn_tb.run import batches, session
from dn_tb.run.job import Setup

QUICK = ["--test", "element_random", "--weights", "8"]


def test_every_random_test_gets_every_seed_and_a_directed_one_the_first():
    work = batches.plan(catalogue.select("*"), range(1, 26), [Setup(8), Setup(5)])
    runs = [(*case, batch.setup.weight_bits) for batch in work for case in batch.cases]
    assert len(set(runs)) == len(runs)
    assert len({batch.name for batch in work}) == len(work)
    for name, test in catalogue.TESTS.items():
        seeds = sorted(seed for each, seed, _ in runs if each == name)
        due = range(1, 26) if test.random else [1]
        assert seeds == sorted([*due] * (2 if test.each_format else 1))
        assert not test.random or {bits for each, _, bits in runs if each == name} == {8, 5}


def test_shards_add_up_to_the_whole_and_each_is_needed_once(tmp_path, capsys):
    shards = [str(tmp_path / name / "regress") for name in "ab"]
    for index, name in enumerate("ab", 1):
        arguments = [*QUICK, "--seeds", "11", "--coverage", "--shard", f"{index}/2"]
        assert regress.main([*arguments, "--out", str(tmp_path / name)]) == 0
    assert regress.main(["--merge", *shards, "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "regress.json").read_text())["seeds"] == 11
    parts, whole = [session.load(Path(s)) for s in shards], session.merge(map(Path, shards))
    assert whole.functional == parts[0].functional + parts[1].functional
    assert whole.code.blocks.total() == sum(part.code.blocks.total() for part in parts) > 0
    for wrong in ([shards[0]], [shards[0]] * 2, [str(tmp_path)]):
        assert regress.main(["--merge", *wrong, "--out", str(tmp_path)]) == 2
    assert "every shard is needed once" in capsys.readouterr().err


def test_results_from_other_rtl_are_not_merged(tmp_path, capsys):
    session.Session(rtl="other", shards=["1/1"]).save(tmp_path)
    assert regress.main(["--merge", str(tmp_path), "--out", str(tmp_path)]) == 2
    assert "other RTL" in capsys.readouterr().err


def test_failures_are_grouped_and_keep_a_waveform(plant, tmp_path):
    plant(WRONG_SUM)
    assert regress.main([*QUICK, "--seeds", "3", "--out", str(tmp_path)]) == 1
    ((cause, failures),) = json.loads((tmp_path / "regress.json").read_text())["causes"].items()
    assert (cause, [failure["seed"] for failure in failures]) == ("mismatch", [1, 2, 3])
    for failure in failures:
        assert f"SEED={failure['seed']}" in failure["replay"]
        assert "sum_o" in Path(failure["waveform"]).read_text()
    assert len(list(ElementTree.parse(tmp_path / "regress.xml").iter("failure"))) == 3


def test_drawn_parameters_are_legal_and_reach_both_ends_of_every_range():
    sets = {parameters.drawn(bits, seed) for bits in (8, 5) for seed in range(1, 101)}
    assert len(sets) == 20
    assert {(each.weight_bits, each.nts) for each in sets} == set(product((8, 5), (1, 2, 4)))
    assert set(parameters.SIZES) == set(asdict(Hardware())) - {"weight_bits", "nts"}
    for name, sizes in parameters.SIZES.items():
        drawn = {getattr(each, name) for each in sets}
        assert {sizes[0], sizes[-1]} <= drawn
        assert len(drawn) >= min(len(sizes), 3)
        for beyond in ((sizes[0] // 2 if sizes[0] else -1), sizes[-1] * 2):
            with pytest.raises(ValueError, match=name):
                Hardware(**{name: beyond})


def test_a_batch_and_its_replay_have_the_same_drawn_parameters():
    for batch in batches.plan(catalogue.select("drawn"), range(7, 25), [Setup(5)]):
        for _, seed in batch.cases:
            assert catalogue.bench("drawn", 5, seed=seed) == batch.design
