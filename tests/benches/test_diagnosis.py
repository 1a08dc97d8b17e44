"""A bug planted on either side of the instruction model is laid at the right door."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from digital_neuron.schedule import schedule
from digital_neuron.sim import replay
from digital_neuron.sim.diagnosis import diagnose, layer_names
from dn_models.execution.fetch import fetch
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import MAX_WAIT, Job, Store
from dn_models.network import Conv, Network, Requant, State
from dn_models.window import Window
from dn_tb import catalogue
from dn_tb.run import waves
from dn_tb.run.job import Setup
from dn_tb.run.launch import launch
from dn_tb.system.design import harness_bench

TINY = replace(Hardware.small(nts=1), deep_pipeline=0)
X = np.random.default_rng(0).integers(1, 100, (6, 5, 8), np.uint8)
NEGATIVE_SUMS_ARE_WRONG = "assign sum_o = sum + 4 * sum[`DN_SUM_BITS(WEIGHT_BITS)-1];"


@pytest.fixture(autouse=True)
def wrong_rtl(plant):
    """It is sound for a network with no negative weight, so one build serves every test."""
    plant(NEGATIVE_SUMS_ARE_WRONG)


def chain(*signs):
    """A layer for each sign. Each mixes two channels, and none saturates."""
    mix = (np.eye(8, dtype=int) + np.eye(8, k=1, dtype=int)).reshape(8, 1, 1, 8)
    halve = Requant(np.full(8, 4), np.full(8, 3))
    layers = (
        Conv(f"layer{n}", (n,), sign * mix, np.full(8, 400 * (sign < 0)), halve, Window())
        for n, sign in enumerate(signs)
    )
    return Network(8, X.shape, tuple(layers))


def first(program, kind, layer):
    names = layer_names(program)
    return next(
        (pc, instruction)
        for pc, instruction, _ in fetch(program.image, TINY)
        if isinstance(instruction, kind) and names.get(pc) == layer
    )


def edited(program, pc, instruction):
    code = instruction.encode()
    image = program.image[: pc * BEAT] + code + program.image[pc * BEAT + len(code) :]
    return replace(program, image=image)


def test_a_sound_run_is_not_blamed():
    network = chain(1, 1, 1)
    assert "gives the right result" in diagnose(network, schedule(network, TINY), X)


@pytest.mark.parametrize("place", ["chip", "memory"])
def test_a_stream_is_followed_from_its_start_to_the_step_that_goes_wrong(place):
    """The negative weight meets a state of 0 until a step after the first input that is not."""
    (layer,) = chain(-1).layers
    state = State("last", (), 0 * X, 0)
    network = Network(8, X.shape, (state, replace(layer, inputs=(1,))))
    program = schedule(network, TINY, state=place)
    assert "gives the right result" in diagnose(network, program, [np.stack([0 * X, X])])
    said = diagnose(network, program, [np.stack([0 * X, X, X])])
    assert said.startswith("the RTL is at fault in layer 'layer0'")


def test_a_bug_in_the_rtl_and_its_replay(capsys):
    network = chain(1, -1, 1)
    program = schedule(network, TINY)
    said, (pc, _) = diagnose(network, program, X), first(program, Job, "layer1")
    clock = int(
        re.match(f"the RTL is at fault in layer 'layer1', at PC {pc}, on clock (\\d+)", said)[1]
    )
    model, rtl = re.search(
        r"features 0x\w+: the instruction model writes (\d+), the RTL (\d+)", said
    ).groups()
    assert int(rtl) == int(model) + 2
    listing = Path(re.search("listing: (.*)", said)[1]).read_text()
    assert re.search(f"; 'layer1': .*\n +{pc}  JOB", listing)

    _, _, module, folder = shlex.split(re.search("waveform: (.*)", said)[1])
    assert (module, replay.main([folder])) == (replay.__name__, 0)
    assert f"Now: the RTL is at fault, at PC {pc}, on clock {clock}" in capsys.readouterr().out
    waveform = (Path(folder) / replay.WAVES_FILE).read_text()
    clocks = {int(time) // 2 for time in re.findall(r"^#(\d+)$", waveform, re.MULTILINE)}
    assert clocks == set(replay.stretch(clock))
    assert "result_s9" in waveform


@pytest.mark.parametrize(
    ("kind", "layer", "change", "words"),
    [
        (Job, "layer1", lambda job: {"base": job.base + 1}, r"gives \d+, the program \d+"),
        (Job, "layer1", lambda job: {"mask": job.mask - 1}, "the program writes nothing"),
        (Job, "layer0", lambda job: {"wait_loads": MAX_WAIT}, "a wait is missing"),
        (Store, "layer2", lambda store: {"local": store.local + 1}, "output 0x0: .* gives"),
    ],
)
def test_a_bug_in_the_scheduler(kind, layer, change, words):
    network = chain(1, 1, 1)
    program = schedule(network, TINY)
    pc, instruction = first(program, kind, layer)
    said = diagnose(network, edited(program, pc, replace(instruction, **change(instruction))), X)
    assert re.match(f"the scheduler is at fault in layer '{layer}', at PC {pc}\\b", said)
    assert re.search(words, said)


def test_random_programs_catch_the_bug_and_keep_its_stretch(tmp_path):
    cases = [(catalogue.TESTS["fast_programs"], 1)]
    (result,) = launch(harness_bench(TINY), cases, Setup(waves=True), tmp_path / "run")
    assert re.match(r"wrong result: cold program \d+.*: the RTL is at fault, at PC", result.failure)
    assert f"\n#{2 * result.clock}\n" in Path(result.waveform).read_text()


def test_a_folder_that_holds_no_mismatch_is_refused(tmp_path, capsys):
    assert replay.main([str(tmp_path)]) == 2
    assert "is not a saved mismatch" in capsys.readouterr().err


def test_a_cut_waveform_starts_with_every_value(tmp_path):
    head = "$var wire 1 ! a $end\n$enddefinitions $end\n"
    (tmp_path / "whole").write_text(head + '#0\n0!\nb01 "\n#5\n1!\n#10\nb10 "\n#15\n0!\n#20\n1!\n')
    waves.cut(tmp_path / "whole", tmp_path / "part", 8, 15)
    assert (tmp_path / "part").read_text() == head + '#10\n1!\nb01 "\nb10 "\n#15\n0!\n'
