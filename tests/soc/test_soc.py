"""Compiled firmware on the simulated SoC. Each wiring builds a simulator, so these run nightly."""

import json
import os
import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cli.listener import listener, recording
from digital_neuron import CheckError, UserError, compile_network, examples, run_network
from digital_neuron.api.options import hardware_for
from digital_neuron.artifact import dnn_file
from digital_neuron.runtime import link
from digital_neuron.runtime.link import Link, Request, framed
from dn_models.registers import ErrorCode
from dn_tools.bench.edge import cases as edge_cases
from dn_tools.bench.streams.cases import all_cases
from dn_tools.checkout import ROOT
from dn_tools.data import MissingData
from dn_tools.soc.__main__ import main
from dn_tools.soc.board import PARAMETERS
from dn_tools.soc.compiler import compile_server

pytestmark = pytest.mark.skipif(
    not os.environ.get("DN_SOC"), reason="takes minutes: run `make soc`, and set DN_SOC=1"
)

OWN_FIRMWARE = """
#include <stdio.h>
#include "board.h"
#include "my_digits.h"

static uint8_t input[MY_DIGITS_INPUT_BYTES] __attribute__((aligned(32)));
static uint8_t output[DN_WHOLE_LINES(MY_DIGITS_OUTPUT_BYTES, 32)] __attribute__((aligned(32)));

int main(void) {
    struct dn_network network = board_network();
    network.input = input, network.output = output; /* These are behind both caches. */
    dn_open(&network);
    for (int i = 0; i < BOARD_SAMPLES; ++i) {
        my_digits_pack_pixels(board_samples + i * 784, 28, input);
        if (dn_run(&network, 1) != DN_OK) return 1;
        printf("%lu\\n", my_digits_best_class(output));
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def digits(tmp_path_factory):
    """The options that name LeNet-5 and three digits."""
    folder = tmp_path_factory.mktemp("digits")
    dnn_file.save(examples.compile_lenet(), folder / "my digits.dnn")
    np.save(folder / "x.npy", examples.digits()[0][:3])
    return "--network", folder / "my digits.dnn", "--samples", folder / "x.npy"


@pytest.fixture
def soc(tmp_path):
    def soc(*words):
        assert main([str(word) for word in (*words, "--build", tmp_path)]) == 0
        report = tmp_path / "soc.json"
        return json.loads(report.read_text()) if report.exists() else None

    return soc


def test_a_digit_takes_at_most_15000_clocks_from_its_pixels(soc, digits):
    result = soc(*digits)
    assert (result["samples"], result["mismatches"]) == (3, 0)
    assert 0 < result["accelerator_clocks"] < result["total_clocks"] <= 15_000


@pytest.mark.parametrize(
    ("memory", "bus", "bits"),
    [
        ("bridge", "wishbone", 32),
        ("bus", "wishbone", 32),
        ("bus", "wishbone", 64),
        ("bus", "axi-lite", 32),
        ("bus", "axi", 32),
    ],
)
def test_it_works_behind_litexs_converters_and_bridges(soc, digits, memory, bus, bits):
    assert soc(*digits, "--memory", memory, "--bus", bus, "--bus-bits", bits)["mismatches"] == 0


def test_a_burst_too_long_for_the_converter_is_an_error(soc, digits, monkeypatch, capsys):
    monkeypatch.setattr("digital_neuron.litex_core._LONGEST_AXI_BURST", 1024)
    with pytest.raises(CheckError, match="status 1"):
        soc(*digits, "--memory", "bus")
    assert f"error {ErrorCode.PROTOCOL_ERROR:d}" in capsys.readouterr().out


def test_a_users_own_firmware_runs(soc, digits, tmp_path, capsys):
    (tmp_path / "my main.c").write_text(OWN_FIRMWARE)
    soc(*digits, "--main", tmp_path / "my main.c")
    assert capsys.readouterr().out.split() == [str(digit) for digit in examples.digits()[1][:3]]


def test_no_order_of_writing_a_buffer_leaves_a_stale_cache_line(soc, digits, capsys):
    soc(*digits, "--main", Path(__file__).with_name("cache_orders.c"))
    found = dict(line.split(": ") for line in capsys.readouterr().out.splitlines())
    assert len(found) == 8
    assert found == dict.fromkeys(found, "right") | {"an input in SRAM": "refused"}


def test_the_manuals_firmware_runs(soc, digits, tmp_path, capsys):
    source = re.findall(r"```c\n(.*?)```", (ROOT / "docs/guide/board.md").read_text(), re.S)[0]
    (tmp_path / "main.c").write_text(source)
    soc(*digits, "--main", tmp_path / "main.c")
    assert capsys.readouterr().out == f"class {examples.digits()[1][0]}\n"


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("return 3;", "status 3"),
        ("for (;;);", "had not exited"),
        ('__asm__(".word 0");', "status 1"),
    ],
)
def test_firmware_that_fails_hangs_or_traps_fails_the_run(soc, digits, tmp_path, body, complaint):
    (tmp_path / "main.c").write_text(f"int main(void) {{ {body} }}")
    with pytest.raises(CheckError, match=complaint):
        soc(*digits, "--main", tmp_path / "main.c", "--clocks", 30_000)


def test_mlperf_tinys_keyword_spotter_runs_from_its_tflite_file(soc, tmp_path):
    data = Path(os.environ.get("DN_DATA", ""))
    model, samples = data / "edge/mlperf_kws_int8.tflite", data / "kws/kws01_1000.npz"
    if not (model.is_file() and samples.is_file()):
        pytest.skip("needs the keyword spotter and its samples under DN_DATA")
    compile_network(model, samples, tmp_path / "kws.dnn", limit=50)
    result = soc("--network", tmp_path / "kws.dnn", "--samples", samples, "--limit", 3)
    assert (result["samples"], result["mismatches"]) == (3, 0)


@pytest.mark.parametrize("flags", [(), ("--state-in-memory",)])
def test_a_stream_of_two_inputs_runs_from_the_default_firmware(soc, tmp_path, flags):
    dnn_file.save(listener(), tmp_path / "listener.dnn")
    np.savez(tmp_path / "x.npz", **recording(5))
    result = soc("--network", tmp_path / "listener.dnn", "--samples", tmp_path / "x.npz", *flags)
    assert (result["samples"], result["mismatches"]) == (5, 0)


def test_the_wake_word_is_heard_in_turns_with_lenet(soc, tmp_path, capsys):
    """Every turn loads both networks' weights, so this stops after the first word."""
    try:
        [case] = [case for case in all_cases() if case.name == "mww_okay_nabu"]
        x = dict(np.load(case.samples("test")))
    except MissingData as missing:
        pytest.skip(str(missing))
    [right] = case.reference(x).values()
    first = int(np.argmax(right > 0.5))
    steps = first + int(np.argmax(right[first:] <= 0.5)) + 5
    ours = run_network(case.compiled(tmp_path / "nabu.dnn"), x, backend="model", limit=steps)
    dnn_file.save(examples.compile_lenet(), tmp_path / "lenet5.dnn")
    flags = ["--network", tmp_path / "nabu.dnn", "--beside", tmp_path / "lenet5.dnn"]
    flags += ["--samples", case.samples("test"), "--main", ROOT / "examples/wake_word/main.c"]

    with pytest.raises(CheckError, match="status 1"):
        soc(*flags, "--limit", 2)
    assert capsys.readouterr().out == "step 1: the state was lost\n"

    soc(*flags, "--limit", steps, "--state-in-memory")
    printed = capsys.readouterr().out
    heard = [int(step) for step in re.findall(r"step (\d+): heard", printed)]
    assert heard == np.flatnonzero(ours.predictions).tolist()
    assert heard == np.flatnonzero(right[:steps] > 0.5).tolist() != []
    assert f"read a 1 in {steps} of {steps} turns" in printed


def test_signed_bytes_need_no_packing(soc, tmp_path):
    compiled = examples.compile_lenet()
    shifted = replace(compiled.preprocessing, mean=(-128 * compiled.preprocessing.scale,))
    dnn_file.save(replace(compiled, preprocessing=shifted), tmp_path / "signed.dnn")
    np.save(tmp_path / "x.npy", (examples.digits()[0][:2] ^ 128).view(np.int8))
    result = soc("--network", tmp_path / "signed.dnn", "--samples", tmp_path / "x.npy")
    assert result["mismatches"] == 0
    assert result["in_place_clocks"] < result["total_clocks"]


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    """The simulated SoC's UART, with the standard firmware behind it."""
    from dn_tools.soc.design import Wiring
    from dn_tools.soc.simulator import build_simulator, serving

    folder = tmp_path_factory.mktemp("server")
    parameters = hardware_for(8, PARAMETERS).parameters
    del parameters["MAX_BURST"]
    simulator = build_simulator(Wiring(parameters), folder)
    with serving(simulator, compile_server(folder), folder) as name:
        yield name


def test_the_pc_runs_one_network_after_another_on_the_board(port):
    digits, labels = (each[:2] for each in examples.digits())
    result = run_network(examples.compile_lenet(), digits, labels, backend="board", port=port)
    assert (result.accuracy, result.mismatches) == (1, 0)
    assert result.seconds_per_inference == result.clocks_per_inference / 60e6 < 1e-4
    result = run_network(listener(), recording(5), backend="board", port=port, reset_every=3)
    assert (result.samples, result.mismatches) == (5, 0)


def test_the_standard_firmware_outlives_bad_requests(port, monkeypatch):
    with pytest.raises(UserError, match="wrong bitstream: it has WEIGHT_BITS=8"):
        run_network(examples.compile_lenet(5), examples.digits()[0][:1], backend="board", port=port)
    with closing(Link(port)) as line:
        line.ask(Request.WRITE, 0, data=b"\xc0\xdb\xdc\xdd")
        for words in ((Request.READ, 2**32 - 1, 2), (Request.OPEN, *[2**31] * 4), (Request.RUN,)):
            with pytest.raises(CheckError, match="refused"):
                line.ask(*words)
        for spoil in (lambda it: it[:9] + it[10:], lambda it: it[:9] + bytes(5000) + it[9:]):
            with monkeypatch.context() as patch, pytest.raises(CheckError, match="to the board"):
                patch.setattr(link, "framed", lambda it, spoil=spoil: spoil(framed(it)))
                line.ask(Request.WRITE, 0, data=b"lost")
        assert line.ask(Request.READ, 0, 4) == b"\xc0\xdb\xdc\xdd"


def test_ultraface_finds_runs_faces_in_fewer_clocks_than_the_accelerators(soc, tmp_path, capsys):
    try:
        [case] = [case for case in edge_cases.all_cases() if case.name == "ultraface_rfb320"]
        samples = edge_cases.samples_for(case, (3, 240, 320), 40)
    except MissingData as missing:
        pytest.skip(str(missing))
    compiled = case.compile(samples.calibration[:20], output=tmp_path / "faces.dnn")
    outputs = run_network(compiled, samples.fresh, backend="model").named_outputs
    scores = outputs["scores"][..., 1]
    busiest = np.argmax((scores > 0.7).sum(axis=1))
    np.save(tmp_path / "x.npy", samples.fresh[busiest][None])
    flags = ["--network", tmp_path / "faces.dnn", "--samples", tmp_path / "x.npy"]
    soc(*flags, "--main", ROOT / "examples/ultraface/main.c")
    first, *faces = (re.findall(r"-?\d+", it) for it in capsys.readouterr().out.splitlines())
    _, accelerator, processor = map(int, first)
    assert processor < accelerator
    rows = np.c_[100 * scores[busiest], outputs["boxes"][busiest] * [320, 240, 320, 240]]
    assert np.array(faces[0], int) == pytest.approx(rows[rows[:, 0].argmax()], abs=1)
    for face in faces:
        assert np.abs(rows - np.array(face, int)).max(axis=1).min() <= 1
