"""The C driver's registers level, with every access going to the RTL.

The firmware is that of release 0.1, unedited, so this also shows that it still builds and works.
"""

import ctypes
import shutil
import subprocess
from enum import IntEnum
from pathlib import Path

import numpy as np
import pytest

from digital_neuron import examples, export_network, run_network
from digital_neuron.artifact import dnn_file
from digital_neuron.export import driver_folder
from digital_neuron.schedule import schedule
from digital_neuron.sim.run import start_machine
from dn_models.registers import ErrorCode, Register

RELEASE = Path(__file__).parent / "release"
BUS = 0x2000_0FF0
WORD = ctypes.c_uint32
Read = ctypes.CFUNCTYPE(WORD, ctypes.c_void_p, WORD)
Write = ctypes.CFUNCTYPE(None, ctypes.c_void_p, WORD, WORD)
Result = IntEnum("Result", "OK NO_DEVICE MISALIGNED BUSY NOT_STARTED TIMED_OUT FAILED", start=0)

# An exception in a callback cannot pass through C. It must fail the test all the same.
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


class Device(ctypes.Structure):
    _fields_ = (("read", Read), ("write", Write), ("context", ctypes.c_void_p))


class Status(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_bool) for name in ("busy", "done", "resident")),
        *((name, WORD) for name in ("error", "position", "clocks")),
    )


class Board:
    """The firmware's block of memory, as if behind a cache that is cleaned and invalidated."""

    def __init__(self, firmware, machine, image):
        self.firmware, self.machine = firmware, machine
        self.block = np.full(WORD.in_dll(firmware, "example_block_bytes").value, 0xEE, np.uint8)
        self.block[: len(image)] = np.frombuffer(image, np.uint8)
        machine.map(BUS, len(self.block), writable=True)
        self.device = ctypes.pointer(Device(Read(self._read), Write(self._write)))

    def _read(self, _, offset):
        return self.machine.read(offset)

    def _write(self, _, offset, value):
        if offset == Register.CONTROL:
            self.machine.store(BUS, self.block.tobytes())
        self.machine.write(offset, value)
        if offset == Register.STATUS:
            self.block[:] = np.frombuffer(self.machine.load(BUS, len(self.block)), np.uint8)

    def call(self, name, *arguments):
        return getattr(self.firmware, name)(self.device, *arguments)

    def classify(self, digit):
        pixels, scores = digit.astype(np.float32), np.zeros(10, np.float32)
        return self.call(
            "example_classify", self.block.ctypes, BUS, pixels.ctypes, scores.ctypes
        ), scores

    def start(self, output=BUS):
        return self.call("dn_start", (WORD * 5)(BUS, output, 0, 0, 0))


@pytest.fixture(scope="module")
def exported(lenet, tmp_path_factory, c_library):
    folder = tmp_path_factory.mktemp("firmware")
    export_network(lenet, folder, driver=True)
    for source in RELEASE.glob("*.c"):
        shutil.copy(source, folder)
    firmware = c_library(folder, "example.c", "documented_names.c", "dn_driver.c")
    firmware.dn_read_status.restype = Status
    firmware.dn_mapped_device.restype = Device
    return firmware, (folder / "lenet5.bin").read_bytes()


@pytest.fixture
def board(lenet, exported):
    firmware, image = exported
    with start_machine(schedule(dnn_file.load(lenet).network).hardware.parameters) as machine:
        board = Board(firmware, machine, image)
        assert board.call("example_load", BUS) == Result.OK
        yield board


def assert_classifies(board, lenet, count):
    digits = examples.digits()[0][:count]
    expected = run_network(lenet, digits, backend="model")
    found, scores = zip(*map(board.classify, digits), strict=True)
    np.testing.assert_array_equal(found, expected.predictions)
    np.testing.assert_array_equal(scores, expected.outputs)
    return expected


def test_lenet_runs_through_the_driver(board, lenet):
    expected = assert_classifies(board, lenet, 10)
    status = board.call("dn_read_status")
    assert (status.busy, status.done, status.resident, status.error) == (False, False, True, 0)
    assert status.clocks == expected.clocks_per_inference
    assert not board.machine.wait_for_interrupt(1)


def test_a_wait_times_out_and_an_abort_recovers(board, lenet):
    assert board.call("dn_wait", 10) == Result.NOT_STARTED
    assert board.start() == Result.OK
    assert board.call("dn_wait", 10) == Result.TIMED_OUT
    assert board.call("dn_read_status").busy
    assert board.start() == board.call("dn_load", BUS) == Result.BUSY
    board.call("dn_abort")
    assert board.call("dn_wait", 10_000) == Result.FAILED
    assert board.call("dn_read_status").error == ErrorCode.ABORTED
    assert_classifies(board, lenet, 1)


def test_a_damaged_image_is_reported(board):
    board.block[:16] = 0
    assert board.classify(examples.digits()[0][0])[0] == -1
    assert board.call("dn_read_status").error == ErrorCode.BAD_HEADER


def test_misaligned_addresses_are_refused(board):
    assert board.call("dn_load", BUS + 8) == board.start(output=BUS + 4) == Result.MISALIGNED
    assert not board.call("dn_read_status").busy


def test_a_mapped_device_is_checked_before_it_is_written(exported):
    firmware, registers = exported[0], (WORD * 64)()
    device = ctypes.pointer(firmware.dn_mapped_device(registers))
    assert firmware.dn_load(device, BUS) == Result.NO_DEVICE
    assert not any(registers)
    registers[Register.ID // 4] = 0x444E_0001
    assert firmware.dn_load(device, BUS) == Result.OK
    assert registers[Register.PROGRAM // 4] == BUS


# As far as the compiler knows, no store to a register can change a float.
CLEAR_RUN_AND_READ = """
#include "dn_driver.c"
float output[4];
__attribute__((flatten)) float clear_run_and_read(void) {
    const struct dn_device device = dn_mapped_device((void *)0x10000);
    const struct dn_buffers buffers = {0x1000, 0x2000, 16, 0, 0};
    output[0] = 0;
    dn_start(&device, &buffers);
    dn_wait(&device, 100);
    if (__builtin_constant_p(output[0])) __asm__("# the output was taken for granted");
    return output[0];
}
"""


@pytest.mark.parametrize("has_barrier", [True, False])
def test_an_inlined_driver_makes_the_compiler_read_the_output(tmp_path, has_barrier):
    shutil.copytree(driver_folder(), tmp_path, dirs_exist_ok=True)
    if not has_barrier:
        driver = tmp_path / "dn_driver.c"
        driver.write_text(driver.read_text().replace('::: "memory"', ""))
    (tmp_path / "main.c").write_text(CLEAR_RUN_AND_READ)
    command = ["g++", "-xc", "-O2", "-S", "-o-", "main.c"]
    assembly = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert ("taken for granted" in assembly) != has_barrier
