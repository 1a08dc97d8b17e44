"""The system's checks can fail, and the design does not lean on its initial state."""

import numpy as np
import pytest

from benches import unsound
from dn_models.geometry import Hardware
from dn_models.isa import End, Job, Load
from dn_models.registers import Register
from dn_tb import catalogue
from dn_tb.base.failure import BenchError
from dn_tb.programs.fields import with_noise
from dn_tb.run.job import Setup
from dn_tb.run.launch import launch
from dn_tb.system.env.axi_protocol import BEAT_BYTES, Channel, MemoryPort, RegisterPort, Transfer
from dn_tb.system.env.decoded_program import decode_program
from dn_tb.system.env.seq_lib.programs import assemble, quietened

BURST = {"id": 0, "addr": 0x1FE0, "len": 1, "size": 4, "burst": 1}
BEAT = {"data": 0, "strb": 0xFFFF, "resp": 0, "last": 0}


def test_sabotage_is_caught(tmp_path):
    causes = {
        unsound.WrongWeights: "wrong result",
        unsound.Scribble: "guard bytes changed",
        unsound.StrayWrite: "stray write",
        unsound.NoInterrupt: "hang",
        unsound.WrongRegister: "wrong register value",
        unsound.NoSuchChannel: "no such fault",
        unsound.WrongState: "wrong result",
        unsound.FaultTooLate: "fault never happened",
    }
    results = launch(catalogue.bench("small", 8), [(t, 1) for t in causes], Setup(), tmp_path)
    assert [result.cause for result in results] == list(causes.values())
    assert "the scheduler is at fault in layer 'conv0'" in results[0].failure
    assert "the RTL is at fault, at PC 1, on clock" in results[-2].failure


def test_nothing_depends_on_the_initial_state(tmp_path):
    starts = ("+verilator+rand+reset+0", "+verilator+rand+reset+1", "+verilator+seed+77")
    outcomes = []
    for start in starts:
        # One test to a process, so that each meets the state of power-on.
        for name in ("small_unknowns", "small_random"):
            cases, setup = [(catalogue.TESTS[name], 3)], Setup(plusargs=(start,))
            (result,) = launch(catalogue.bench("small", 8), cases, setup, tmp_path)
            assert result.passed, result.failure
            outcomes.append((result.tally, result.hits))
    assert outcomes[:2] == outcomes[2:4] == outcomes[4:]


def play(port, *transfers):
    return [
        event
        for clock, (channel, payload) in enumerate(transfers)
        for event in port.transfer(Transfer(channel, clock, payload))
    ]


def test_write_data_may_come_before_its_address():
    port = MemoryPort()
    events = play(port, ("w", BEAT), ("w", BEAT | {"last": 1}), ("aw", BURST), ("b", BEAT))
    assert [event.address for event in events[1:3]] == [0x1FE0, 0x1FF0]
    assert port.idle


def test_a_read_of_an_unanswered_write_is_marked():
    events = play(MemoryPort(), ("aw", BURST), ("ar", BURST), ("ar", BURST | {"addr": 0x2000}))
    assert [event.hazard for event in events] == [False, True, False]


@pytest.mark.parametrize(
    ("transfers", "rule"),
    [
        ([("ar", BURST | {"len": 2})], "crosses a page"),
        ([("aw", BURST | {"addr": 8})], "not aligned"),
        ([("ar", BURST | {"burst": 2})], "not INCR"),
        ([("ar", BURST | {"size": 3})], "width"),
        ([("aw", BURST | {"id": 1})], "ID"),
        ([("aw", BURST), ("w", BEAT | {"last": 1})], "WLAST"),
        ([("aw", BURST), ("w", BEAT), ("w", BEAT)], "WLAST"),
        ([("aw", BURST), ("w", BEAT), ("b", BEAT)], "before its request"),
        ([("r", BEAT)], "before its request"),
    ],
)
def test_a_broken_burst_rule_fails(transfers, rule):
    with pytest.raises(BenchError, match=rule):
        play(MemoryPort(), *transfers)


@pytest.mark.parametrize(("valid", "rule"), [(False, "valid fell"), (True, "payload changed")])
def test_a_stalled_channel_must_stand_still(valid, rule):
    channel = Channel("ar", iter([{"addr": 0}, {"addr": 0}, {"addr": 16}]).__next__)
    assert channel.clock(0, True, False) is channel.clock(1, True, False) is None
    with pytest.raises(BenchError, match=rule):
        channel.clock(2, valid, True)


def test_a_register_response_needs_both_address_and_data():
    port = RegisterPort()
    play(port, ("aw", {"addr": 0}))
    with pytest.raises(BenchError, match="before its request"):
        port.offer("b")


def test_an_instrumented_run_has_no_noise_in_unused_fields():
    rng, hardware = np.random.default_rng(0), Hardware.small()
    plain = (Job(xs=2, x_step=5), Load(), End())
    noisy = assemble(hardware, *(with_noise(rng, each) for each in plain))
    assert noisy != assemble(hardware, *plain) == quietened(noisy, hardware)


def test_the_counts_that_are_due_do_not_come_from_the_scheduler(monkeypatch):
    for name in ("passes", "steps", "result_rows", "written_rows", "clocks"):
        monkeypatch.delattr(Job, name, raising=False)
    job = Job(groups=2, taps=3, xs=2, ys=7, fill=2, skip=1, finish=1, wide=1, parts=3)
    image, hardware = assemble(Hardware(), job, End()), Hardware()
    beats = {at // BEAT_BYTES: image[at:][:BEAT_BYTES] for at in range(0, len(image), BEAT_BYTES)}
    decoded = decode_program(beats, {Register.PROGRAM: 0}, hardware, False)
    due = [decoded.counters()[Register[name]] for name in ("STEPS", "IDLE_SWEEP", "IDLE_WIDE")]
    assert due == [6 * 2 * 3, 6 * 2 * 4, 2 * 2 * 3 * 2]
