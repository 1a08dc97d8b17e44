"""`run --backend board`, against a stand-in on a pseudo-terminal. tests/soc has the firmware."""

import json
import os
import select
import struct
import threading
import tty
from itertools import accumulate

import numpy as np
import pytest

from cli.listener import listener, recording
from digital_neuron import examples, run_network
from digital_neuron.runtime import link
from digital_neuron.runtime.link import Answer, Request
from dn_models.execution import Chip
from dn_models.geometry import Hardware
from dn_models.isa import VERSION
from dn_models.registers import ErrorCode

HARDWARE = Hardware(8, 512, 65536, 16384, 256, 256, 512, nts=1, deep_pipeline=1)
CLOCKS, HERTZ = 4500, 60_000_000


class StandIn(threading.Thread):
    """It runs programs on the instruction model. `spoil` may change each frame, either way."""

    def __init__(self):
        super().__init__(daemon=True)
        self.line, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        self.port, self.is_on, self.runs = os.ttyname(self._far_end), True, 0
        self.hello = {"protocol": link.PROTOCOL, "identity": 0x444E0001}
        self.hello |= {"config": HARDWARE.config << 8 | VERSION, "hertz": HERTZ, "bytes": 1 << 20}
        self.memory, self.error, self.flipped = bytearray(1 << 20), 0, 0
        self.spoil = lambda way, frame: frame

    def run(self):
        received = b""
        while self.is_on:
            if select.select([self.line], [], [], 0.05)[0]:
                *frames, received = (received + os.read(self.line, 1 << 16)).split(b"\xc0")
                for frame in filter(None, frames):
                    request = link.unframed(self.spoil("to", frame))
                    answer = self.answer(request) if request else struct.pack("<I", Answer.DAMAGED)
                    os.write(self.line, self.spoil("from", link.framed(answer)))

    def answer(self, request):
        words, done = struct.unpack("<5I", request[:20].ljust(20, b"\0")), bytes(4)
        match words[0]:
            case Request.HELLO:
                return done + struct.pack("<IIQ4I", *self.hello.values(), 36, 300)
            case Request.WRITE:
                self.memory[words[1] : words[1] + len(request) - 8] = request[8:]
            case Request.READ:
                return done + self.memory[words[1] : words[1] + words[2]]
            case Request.OPEN:
                self.ends, self.chip, self.runs = list(accumulate(words[1:])), Chip(HARDWARE), 0
            case Request.RUN:
                image, sample, output, _ = self.ends
                given = bytes(self.memory[:image]), bytes(self.memory[image:sample])
                outcome = self.chip.run(*given, warm=self.runs > 0, reset=bool(words[1]))
                self.memory[sample:output] = outcome.output(output - sample, [0]).tobytes()
                self.memory[sample] ^= self.flipped
                self.runs += 1
                clocks = CLOCKS * (1 if self.runs > 1 else 9)
                return done + struct.pack("<3I", 6 * bool(self.error), self.error, clocks)
        return done

    def stop(self):
        self.is_on = False
        self.join()
        os.close(self.line)
        os.close(self._far_end)


@pytest.fixture
def board():
    stand_in = StandIn()
    stand_in.start()
    yield stand_in
    stand_in.stop()


@pytest.fixture
def run(command, board, lenet, tmp_path):
    np.save(tmp_path / "x.npy", examples.digits()[0][:3])
    where = ("--backend", "board", "--port", board.port)
    return lambda *words: command("run", lenet, tmp_path / "x.npy", *where, *words)


def test_it_gives_the_classes_and_the_measured_time(run):
    status, printed, _ = run("--json")
    result = json.loads(printed)
    assert (status, result["mismatches"]) == (0, 0)
    assert result["predictions"] == examples.digits()[1][:3].tolist()
    assert result["seconds_per_inference"] == CLOCKS / HERTZ
    assert "0.075 ms an inference" in run("--limit", 1)[1]


def test_a_stream_goes_on_and_is_reset_with_progress(board):
    x, stages = recording(6), {}
    options = {"reset_every": 4, "progress": lambda stage, *done: stages.update({stage: done})}
    result = run_network(listener(), x, backend="board", port=board.port, **options)
    assert (result.samples, result.mismatches) == (6, 0)
    assert list(stages) == ["Sending the network", "Running"]
    assert all(done == total for done, total in stages.values())


def test_a_wrong_output_fails_the_run(run, board):
    board.flipped = 1
    status, _, said = run()
    assert status == 1
    assert "the board and the model differ on 3 of 3 samples" in said


def test_an_error_code_is_named(run, board):
    board.error = ErrorCode.TIMEOUT
    status, _, said = run()
    assert status == 1
    assert "the board stopped on sample 0: TIMEOUT" in said


@pytest.mark.parametrize(
    ("hello", "words", "complaint"),
    [
        ({"identity": 0xFFFFFFFF}, (), "wrong bitstream: it has no Digital Neuron"),
        (
            {"config": HARDWARE.config << 8 | 3},
            (),
            "wrong bitstream: it runs programs of version 3",
        ),
        ({"config": Hardware(5).config << 8 | VERSION}, (), "it has WEIGHT_BITS=5, and this run"),
        ({}, ("--parameters", "NTS=4"), "wrong bitstream: it has NTS=1, and this run needs 4"),
        ({"protocol": 9}, (), "server.bin is of another release"),
        ({"bytes": 4096}, (), "the board has room for 4,096"),
    ],
)
def test_a_board_that_does_not_suit_is_refused_before_anything_is_sent(
    run, board, hello, words, complaint
):
    board.hello |= hello
    status, _, said = run(*words)
    assert (status, any(board.memory)) == (2, False)
    assert f"{board.port}: " in said
    assert complaint in said


def changed(frame):
    return frame[:2] + bytes([frame[2] ^ 4]) + frame[3:]


@pytest.mark.parametrize(
    ("way", "spoil", "number", "status", "complaint"),
    [
        ("to", changed, 5, 1, "a byte was damaged on its way to the board"),
        ("from", changed, 5, 1, "a byte was damaged on its way from the board"),
        ("from", lambda frame: frame[:3] + frame[4:], 5, 1, "damaged on its way from the board"),
        ("from", lambda frame: frame[:-1], 5, 1, "broke off, and has said nothing"),
        ("from", lambda frame: b"", 5, 1, "has said nothing for 0.5 seconds"),
        ("from", lambda frame: b"", 0, 2, "nothing for 0.5 seconds; is the bitstream loaded"),
        ("from", lambda frame: b"litex> " * 1200, 0, 2, "server.bin running?"),
    ],
)
def test_a_bad_link_is_named(run, board, monkeypatch, way, spoil, number, status, complaint):
    monkeypatch.setattr(link, "PATIENCE_SECONDS", 0.5)
    frames = iter(range(1000))
    board.spoil = lambda going, it: spoil(it) if going == way and next(frames) == number else it
    found, _, said = run()
    assert found == status
    assert complaint in said


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (("--backend", "board"), "--backend board and --port DEVICE go together"),
        (("--port", "anything"), "--backend board and --port DEVICE go together"),
        (("--backend", "board", "--port", "absent"), "serial port: No such file or directory"),
        (("--backend", "board", "--port", "x.npy"), "x.npy: cannot be opened as a serial port"),
    ],
)
def test_the_port_must_be_one(command, lenet, tmp_path, monkeypatch, words, complaint):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", examples.digits()[0][:1])
    status, _, said = command("run", lenet, "x.npy", *words)
    assert status == 2
    assert complaint in said
