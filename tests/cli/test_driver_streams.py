"""Streams through the driver and an exported header, on the RTL and under the sanitizers."""

import subprocess
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path

import numpy as np
import pytest

from cli.listener import heard, listener, part, recording
from digital_neuron import export_network
from digital_neuron.artifact import dnn_file
from digital_neuron.export.known_answer import known_answer
from digital_neuron.schedule import schedule
from digital_neuron.sim.run import start_machine
from dn_models.geometry import Hardware
from dn_models.network import Add, Network, Requant, State
from dn_models.registers import FIELDS, Register

Result = IntEnum(
    "Result", "STATE_LOST OK NO_DEVICE MISALIGNED BUSY NOT_STARTED TIMED_OUT FAILED", start=-1
)
PATIENCE, WRONG_ANSWER = 100_000, 6
X, Y = recording(6), recording(6, seed=1)


class Firmware:
    def __init__(self, process, machine, in_memory):
        self.process, self.machine, self.in_memory = process, machine, in_memory
        self.spoil = lambda offset, value: value

    def say(self, *words):
        print(*words, file=self.process.stdin, flush=True)

    def __call__(self, command, stream=0, number=PATIENCE, values=()):
        self.say(command, stream, number, *values)
        for line in self.process.stdout:
            match line.split():
                case "done", result, *scores:
                    self.scores = np.float32(scores)
                    return int(result)
                case "map", address, size:
                    self.machine.map(int(address), int(size), writable=True)
                case "read", offset:
                    self.say(self.machine.read(int(offset)))
                case "write", offset, value:
                    self.machine.write(int(offset), self.spoil(int(offset), int(value)))
                case "store", address, *content:
                    self.machine.store(int(address), bytes(map(int, content)))
                case "load", address, size if int(size):
                    self.say(*self.machine.load(int(address), int(size)))
        raise AssertionError(f"the firmware stopped with status {self.process.wait()}")

    def step(self, x, index, command="step", stream=0):
        self("pack", values=[int(value) % 2**16 for each in x.values() for value in each[index]])
        assert self(command, stream) == Result.OK
        return self.scores

    def hears(self, x, steps, **options):
        found = [self.step(x, index, **options) for index in steps]
        return np.array_equal(found, heard(x)[list(steps)])


@pytest.fixture(scope="module", params=[False, True], ids=["on chip", "in memory"])
def built(request, lenet, tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    dnn_file.save(listener(), folder / "listener.dnn")
    dnn_file.save(dnn_file.load(lenet), folder / "other.dnn")
    export_network(folder / "other.dnn")
    options = {"driver": True, "self_test": True, "state_in_memory": request.param}
    export_network(folder / "listener.dnn", **options)
    flags = "-std=c99 -Wall -Werror -ffp-contract=off -I. -o firmware"
    checks = "-fsanitize=address,undefined -fno-sanitize-recover=all"
    sources = "-xc", Path(__file__).with_name("stream_firmware.c"), "-xc", "dn_driver.c"
    subprocess.run(["g++", *flags.split(), *checks.split(), *sources], cwd=folder, check=True)
    return folder, request.param


@contextmanager
def running(folder, in_memory):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    with (
        start_machine(Hardware().parameters, seed=1) as machine,
        subprocess.Popen(["./firmware"], cwd=folder, env=environment, **pipes) as process,
    ):
        yield Firmware(process, machine, in_memory)
    assert process.returncode == 0


@pytest.fixture
def firmware(built):
    with running(*built) as firmware:
        yield firmware


def test_a_stream_goes_on_until_it_is_reset(firmware):
    assert not np.array_equal(heard(X)[3:], heard(part(X, slice(3, None))))
    assert firmware.hears(X, range(1))
    cold = firmware.machine.read(Register.WEIGHT_BEATS)
    assert firmware.hears(X, range(1, 6))
    firmware("reset")
    assert firmware.hears(Y, range(1))
    assert firmware.machine.read(Register.WEIGHT_BEATS) < cold / 4
    assert firmware.hears(Y, range(1, 3))


@pytest.mark.parametrize("reopened", [False, True])
def test_state_outlives_another_network_or_is_said_to_be_lost(firmware, reopened):
    assert firmware.hears(X, range(3))
    assert firmware("other") == Result.OK
    if reopened:
        assert firmware("open") == Result.OK
    if not firmware.in_memory:
        assert firmware("step") == firmware("step") == Result.STATE_LOST
        firmware("reset")
    assert firmware.hears(X, range(3, 6) if firmware.in_memory else range(3))


def test_two_streams_of_one_network_are_never_mixed(firmware):
    assert firmware.hears(X, range(2)) and firmware.hears(Y, range(2), stream=1)
    if firmware.in_memory:
        assert firmware.hears(X, range(2, 4))
    else:
        assert firmware("step") == Result.STATE_LOST
    assert firmware.hears(Y, range(2, 4), stream=1)


@pytest.mark.parametrize("fault", ["abort", "impatience", "error", "collected by another"])
def test_a_step_that_does_not_end_well_loses_the_state(firmware, fault):
    assert firmware.hears(X, range(2))
    if fault == "impatience":
        assert firmware("step", number=0) == Result.TIMED_OUT
    elif fault == "error":
        firmware("room", number=0)
        assert firmware("step") == Result.FAILED
        firmware("room")
    else:
        assert (firmware("submit"), firmware("submit")) == (Result.OK, Result.BUSY)
        firmware("abort")
        if fault == "abort":
            assert firmware("collect") == Result.FAILED
        firmware.machine.wait_for_interrupt(1000)
    assert firmware("other") == Result.OK  # The hardware has now forgotten the fault.
    assert firmware("step") == Result.STATE_LOST
    firmware("reset")
    assert firmware.hears(Y, range(3))


def test_a_step_can_be_waited_for_again(firmware):
    assert firmware("collect") == Result.NOT_STARTED
    firmware.step(X, 0, "submit")
    assert (firmware("collect", number=0), firmware("collect")) == (Result.TIMED_OUT, Result.OK)
    assert firmware.hears(X, range(1, 3))


def test_plain_runs_carry_state_on_the_chip_and_refuse_it_in_memory(firmware):
    assert firmware("open") == Result.OK
    if firmware.in_memory:
        assert firmware("run") == Result.NOT_STARTED
    else:
        assert firmware.hears(X, range(3), command="run")


def test_the_self_test_needs_the_state_to_be_kept_and_to_be_reset(firmware):
    assert firmware.hears(X, range(2)) and firmware("test") == 0
    reset = FIELDS["CONTROL.RESET_STATE"].mask
    for change in (lambda value: value | reset, lambda value: value & ~reset):
        firmware.spoil = lambda at, value, f=change: f(value) if at == Register.CONTROL else value
        assert firmware("test") == WRONG_ANSWER


def test_the_known_answer_waits_for_an_output_that_is_slow_to_stir(caplog):
    one = np.ones(1, int)

    def counter(threshold):
        """It counts the steps, and says 1 from the threshold on."""
        layers = (
            State("count", (), np.zeros((1, 1, 1), int), 2),
            Add("next", (1, 0), np.array([[1], [0]]), one, Requant(4 * one, 2 * one)),
            Add("out", (2,), one[None], one - threshold, Requant(4 * one, 2 * one, high=1)),
        )
        network = Network(8, (1, 1, 1), layers)
        known = known_answer(network, schedule(network))
        return known.steps, known.output[0], "shows little" in caplog.text

    assert [counter(n) for n in (5, 40, 100)] == [(8, 1, False), (64, 1, False), (8, 0, True)]
