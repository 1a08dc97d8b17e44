"""The driver's upper level and the example firmware, on the RTL behind an unkind cache."""

import ctypes
import shutil
from ctypes import CFUNCTYPE, Structure, c_uint32, c_void_p
from enum import IntEnum

import numpy as np
import pytest

from digital_neuron import examples, run_network
from digital_neuron.artifact import dnn_file
from digital_neuron.export import driver_folder, export_files
from digital_neuron.schedule import schedule
from digital_neuron.sim.run import start_machine
from dn_models.registers import ErrorCode, Register

BUS, LINE = 0x2000_0FC0, 64
Result = IntEnum("Result", "OK NO_DEVICE MISALIGNED BUSY NOT_STARTED TIMED_OUT FAILED", start=0)
Verdict = IntEnum(
    "Verdict",
    "PASSED NOT_FOUND BAD_BUFFERS BAD_IMAGE RUN_FAILED NOTHING_STORED WRONG_ANSWER",
    start=0,
)
OnBytes, Plain = CFUNCTYPE(None, c_void_p, c_void_p, c_uint32), CFUNCTYPE(None, c_void_p)
REGISTERS = {
    "read": CFUNCTYPE(c_uint32, c_void_p, c_uint32),
    "write": CFUNCTYPE(None, c_void_p, c_uint32, c_uint32),
}
HOOKS = {
    "clean": OnBytes,
    "invalidate": OnBytes,
    "barrier": Plain,
    "sleep": Plain,
    "bus_address": CFUNCTYPE(c_uint32, c_void_p, c_void_p),
}

# An exception in a callback cannot pass through C. It must fail the test all the same.
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


class Hooks(Structure):
    _fields_ = (*HOOKS.items(), ("cache_line", c_uint32), ("context", c_void_p))


class Network(Structure):
    _fields_ = (
        *REGISTERS.items(),
        ("context", c_void_p),
        ("hooks", Hooks),
        *(
            field
            for name in ("image", "input", "output", "scratch")
            for field in ((name, c_void_p), (f"{name}_bytes", c_uint32))
        ),
    )


class Board:
    """A processor whose cache holds everything, and does the worst that the rules allow.

    Cleaned lines reach memory only at a barrier. Lines that are still dirty at a start are written
    back as the run ends, over its results. Nothing is fetched again unless it is invalidated.
    """

    def __init__(self, firmware, machine, image, without=()):
        self.firmware, self.machine, self.sleeps, self.posted = firmware, machine, 0, []
        size = c_uint32.in_dll(firmware, "example_memory_bytes").value
        spare = np.full(size + LINE, 0xEE, np.uint8)
        self.cache = spare[-spare.ctypes.data % LINE :][:size]
        self.cache[: len(image)] = np.frombuffer(image, np.uint8)
        self.fetched = np.zeros_like(self.cache)
        machine.reset()
        machine.write(Register.IRQ_ENABLE, 0)
        machine.unmap_all()
        machine.map(BUS, size, writable=True)
        machine.store(BUS, self.fetched.tobytes())
        hooks = {name: HOOKS[name](getattr(self, name)) for name in HOOKS.keys() - set(without)}
        registers = {name: kind(getattr(self, name)) for name, kind in REGISTERS.items()}
        self.network = Network(**registers, hooks=Hooks(**hooks, cache_line=LINE))

    def read(self, _, offset):
        return self.machine.read(offset)

    def write(self, _, offset, value):
        self.machine.write(offset, value)
        if offset == Register.STATUS:
            for line in np.flatnonzero((self.cache != self.fetched).reshape(-1, LINE).any(axis=1)):
                self.machine.store(BUS + line * LINE, self.cache[line * LINE :][:LINE].tobytes())

    def clean(self, _, start, size):
        span = slice(start - self.cache.ctypes.data, start - self.cache.ctypes.data + size)
        self.posted.append((BUS + span.start, self.cache[span].tobytes()))
        self.fetched[span] = self.cache[span]

    def invalidate(self, _, start, size):
        at = start - self.cache.ctypes.data
        fresh = np.frombuffer(self.machine.load(BUS + at, size), np.uint8)
        self.cache[at : at + size] = self.fetched[at : at + size] = fresh

    def barrier(self, _):
        while self.posted:
            self.machine.store(*self.posted.pop(0))

    def sleep(self, _):
        self.sleeps += 1
        assert self.machine.wait_for_interrupt(100_000)

    def bus_address(self, _, start):
        return BUS + start - self.cache.ctypes.data

    def call(self, name, *arguments):
        return getattr(self.firmware, name)(ctypes.byref(self.network), *arguments)

    def open(self):
        return Verdict(self.call("example_open", self.cache.ctypes))


@pytest.fixture(scope="module")
def parts(lenet, tmp_path_factory, c_library):
    folder, compiled = tmp_path_factory.mktemp("firmware"), dnn_file.load(lenet)
    program = schedule(compiled.network)
    for name, content in export_files("lenet5", compiled, program, True, self_test=True).items():
        (folder / name).write_bytes(content)
    shutil.copy(driver_folder() / "example.c", folder)
    with start_machine(program.hardware.parameters) as machine:
        yield c_library(folder, "example.c", "dn_driver.c"), machine, program.image


@pytest.mark.parametrize("sleeps", [True, False])
def test_digits_are_classified_through_the_hooks(parts, lenet, sleeps):
    board = Board(*parts, without=() if sleeps else ["sleep"])
    assert board.open() == Verdict.PASSED
    digits = examples.digits()[0][:5].astype(np.uint8)
    found = [board.call("example_digit", digit.ctypes) for digit in digits]
    np.testing.assert_array_equal(found, run_network(lenet, digits, backend="model").predictions)
    assert board.sleeps == (2 + len(digits)) * sleeps
    assert board.machine.read(Register.IRQ_ENABLE) == 0


def test_only_a_signed_run_adds_128_to_its_input(parts):
    board = Board(*parts)
    board.open()
    board.call("example_digit", examples.digits()[0][0].astype(np.uint8).ctypes)
    network = board.network
    sample = board.cache[network.input - board.cache.ctypes.data :][: network.input_bytes]
    right = ctypes.string_at(network.output, 40)
    sample ^= 128
    for function in ("dn_run_signed", "dn_run", "dn_run_signed"):
        assert board.call(function, 10) == Result.OK
        assert (ctypes.string_at(network.output, 40) == right) == (function == "dn_run_signed")


@pytest.mark.parametrize(
    ("hook", "verdict"),
    [
        ("clean", Verdict.RUN_FAILED),
        ("barrier", Verdict.RUN_FAILED),
        ("invalidate", Verdict.NOTHING_STORED),
    ],
)
def test_the_self_test_notices_a_missing_hook(parts, hook, verdict):
    assert Board(*parts, without=[hook]).open() == verdict


def test_the_self_test_tells_a_damaged_image_from_a_faulty_memory(parts):
    board, weights = Board(*parts), slice(len(parts[2]) // 2, len(parts[2]) // 2 + 4096)
    board.cache[weights] = 0
    assert board.open() == Verdict.BAD_IMAGE

    class Faulty(Board):
        def barrier(self, _):
            super().barrier(_)
            self.machine.store(BUS + weights.start, bytes(4096))

    assert Faulty(*parts).open() == Verdict.WRONG_ANSWER


def test_the_self_test_notices_that_nothing_is_there(parts):
    class Empty(Board):
        def read(self, _, offset):
            return 0

    assert Empty(*parts).open() == Verdict.NOT_FOUND


def test_buffers_must_be_whole_lines_that_the_bus_can_reach(parts):
    board = Board(*parts)
    assert board.open() == Verdict.PASSED
    for field in ("output", "output_bytes", "scratch", "scratch_bytes"):
        right = getattr(board.network, field)
        setattr(board.network, field, right + 16)
        assert board.call("dn_submit") == Result.MISALIGNED
        setattr(board.network, field, right)
    board.network.hooks, board.network.image = Hooks(), 1 << 32
    assert board.call("dn_open") == Result.MISALIGNED


def test_a_run_that_outlasts_its_patience_is_stopped(parts):
    board = Board(*parts, without=["sleep"])
    assert board.open() == Verdict.PASSED
    assert board.call("dn_run", 3) == Result.TIMED_OUT
    assert board.machine.read(Register.STATUS) >> 4 == ErrorCode.ABORTED
    assert board.call("dn_run", 100_000) == Result.OK
