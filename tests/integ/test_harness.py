"""The compiled harness and run_rtl, on a stand-in for dn_top that can be told to misbehave."""

import os
import shutil
import signal
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim import Host, machine, run_rtl, start_machine
from digital_neuron.sim.sources import rtl_folder

COPY = SimpleNamespace(
    hardware=SimpleNamespace(parameters={}),
    image=bytes(16),
    header=SimpleNamespace(reset=0),
    input_bytes=32,
    output_bytes=32,
    scratch_bytes=0,
    pack_input=lambda x: x.reshape(len(x), 32),
    unpack_outputs=lambda raw: (raw.reshape(len(raw), 2, 2, 8), raw[:, :3]),
)
X = np.random.default_rng(0).integers(0, 256, (9, 2, 2, 8), np.uint8)


@pytest.fixture(autouse=True)
def stand_in(tmp_path, monkeypatch):
    folder = tmp_path / "a folder with spaces"
    folder.mkdir()
    real = rtl_folder()
    files = [real / "bus/dn_regs.v", real / "control/dn_counters.v"]
    files.append(Path(__file__).with_name("copy_top.v"))
    for file in files:
        shutil.copy(file, folder)
    shutil.copytree(real / "include", folder / "include")
    (folder / "files.f").write_text("\n".join(file.name for file in files))
    monkeypatch.setenv("DN_RTL", str(folder))


def run(x=X, fault=0, **options):
    return run_rtl(COPY, x, **{"max_clocks": 1000, "plusargs": [f"+fault={fault}"], **options})


@pytest.mark.parametrize("jobs", [1, 3, 20])
@pytest.mark.parametrize("samples", [1, 2, 9])
def test_outputs_keep_their_order_and_counters_come_from_a_warm_run(samples, jobs):
    done = []
    result = run(X[:samples], jobs=jobs, progress=done.append)
    assert np.array_equal(result.outputs, X[:samples])
    assert np.array_equal(result.all_outputs[1], X[:samples, 0, 0, :3])
    assert sum(done) == samples
    assert result.counters["weight_beats"] == 0


@pytest.mark.parametrize("latency", [1, 16, 100])
def test_memory_answers_after_exactly_its_latency(latency):
    address, second_read_beat, write_beats = 1, 1, 2
    expected = address + latency + second_read_beat + write_beats + latency
    assert run(latency=latency).counters["clocks"] == expected


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (1, "wrote outside its buffers at 0x10004020"),
        (2, "wrote outside its buffers at 0x10002000"),
        (3, "misplaced WLAST"),
        (4, "across a 4 KB boundary"),
        (5, "not of whole, rising beats"),
        (6, "sample 0 with READ_ERROR at PC 7"),
        (7, "still busy after 1000 clocks"),
        (9, "two different results"),
    ],
)
def test_misbehaviour_is_a_check_error(fault, message):
    with pytest.raises(CheckError, match=message):
        run(X[:1], fault)


def test_a_failure_stops_every_machine():
    with pytest.raises(CheckError, match="wrote outside"):
        run(fault=1, jobs=4)


def test_a_seed_randomises_what_reset_leaves_alone():
    plain, first, again, second = (run(X[:1], 8, seed=s).outputs for s in (None, 0, 0, 1))
    assert not plain.any()
    assert np.array_equal(first, again)
    assert not np.array_equal(first, second)
    assert np.array_equal(run(seed=5).outputs, X)


def test_a_raw_image_reports_cold_and_warm_runs():
    with start_machine({}) as chip:
        host = Host(chip, bytes(16), 32, 32)
        cold, warm = (host.infer(bytes(range(32)), 1000) for _ in range(2))
        chip.reset()
        after_reset = Host(chip, bytes(16), 32, 32).infer(bytes(range(32)), 1000)
    assert cold.output == warm.output == bytes(range(32))
    assert cold.counters["weight_beats"] > warm.counters["weight_beats"]
    assert after_reset == cold


def test_a_waveform_is_written_even_when_the_run_fails(tmp_path):
    waves = tmp_path / "my waves.vcd"
    with pytest.raises(CheckError, match="WLAST"):
        run(fault=3, waves=waves)
    assert "m_axi_wlast" in waves.read_text()
    assert "\n#60\n" in waves.read_text()


def test_ctrl_c_leaves_no_simulator_running(monkeypatch):
    run()
    started = []
    popen = machine.subprocess.Popen

    def record(*arguments, **options):
        started.append(popen(*arguments, **options))
        if len(started) == 2:
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        return started[-1]

    monkeypatch.setattr(machine.subprocess, "Popen", record)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(fault=7, jobs=2, max_clocks=2**50)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [process.poll() for process in started] == [-signal.SIGKILL] * 2


def test_an_impossible_latency_is_the_users_mistake():
    with pytest.raises(UserError, match="latency"):
        run(latency=0)
