"""Run tests in one simulator process. A test has passed only if there is proof that it did."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import find_libpython
from cocotb_tools import config

from digital_neuron.messages.errors import UserError
from digital_neuron.sim.replay import stretch
from dn_tb.base.harness import HarnessTest
from dn_tb.base.pins import PERIOD_NS
from dn_tb.base.test import Test
from dn_tb.run import harnessed, simulators, waves
from dn_tb.run.bench import Bench
from dn_tb.run.job import JOB_VARIABLE, Result, Setup, trace_file
from dn_tb.stimulus.scope import ConstraintError

Case = tuple[type[Test], int]
"""A test and a seed."""

LOG_FILE = "sim.log"
_JOB_FILE = "job.json"
_RESULTS_FILE = "results.xml"
_MISTAKES = (UserError.__name__, ConstraintError.__name__)
_FOREIGN_SETTINGS = ("COCOTB_", "GPI_", "PYGPI_", "PYUVM_", "RANDOM_SEED", "COVERAGE")
_BROKEN_CONTRACT = re.compile(r"(?P<instance>\S+): broken contract: (?P<words>.*)")
# Icarus prints an `$error` and goes on to exit with 0.
_RTL_COMPLAINT = re.compile(r"^(?:ERROR|FATAL): .*|^(?:\[\d+\] )?%(?:Error|Fatal).*", re.MULTILINE)


def launch(bench: Bench, cases: Sequence[Case], setup: Setup, folder: Path) -> list[Result]:
    """Run `cases` in order. `folder` is emptied, and gets the log, waveform and coverage.

    With `setup.stop_at_failure`, the first failure is the last result.
    """
    if not cases:
        raise UserError("no test was selected")
    # A user's top level names the folder, so it may be one of their own.
    if bench.outside and any(folder.glob("*")) and not (folder / _JOB_FILE).exists():
        raise UserError(f"{folder}: holds files that are not a simulation's: choose another --out")
    command = simulators.command(bench, setup, seed=cases[0][1])
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for path in bench.data:
        shutil.copy(path, folder)
    how: dict[str, Any] = {
        "nts": setup.nts,
        "module": setup.module,
        "constraints": setup.constraints,
    }
    asked = [Result(t.name, seed, setup.weight_bits, setup.simulator, **how) for t, seed in cases]
    if bench.harnessed:
        outcomes: Iterable[Result] = (
            harnessed.run(test, result, bench.harnessed, setup, folder)
            for (test, _), result in zip(cases, asked, strict=True)
            if issubclass(test, HarnessTest)
        )
    else:
        outcomes = _run_cocotb(command, bench, cases, asked, setup, folder)
    results = []
    for result in outcomes:
        results.append(result)
        if setup.stop_at_failure and not result.passed:
            break
    return results


def _run_cocotb(
    command: list[str],
    bench: Bench,
    cases: Sequence[Case],
    asked: list[Result],
    setup: Setup,
    folder: Path,
) -> list[Result]:
    job = {
        "weight_bits": setup.weight_bits,
        "shortened": setup.simulator == "icarus",
        "options": bench.options,
        "instrumented": setup.coverage,
        "user_module": setup.module,
        "constraints": setup.constraints,
        "cases": [
            {
                "id": _id(result),
                "module": test.__module__,
                "class": test.__name__,
                "seed": seed,
                "replay": result.replay,
                "record": _record(result),
            }
            for (test, seed), result in zip(cases, asked, strict=True)
        ],
    }
    (folder / _JOB_FILE).write_text(json.dumps(job))
    trouble = _simulate(command, _environment(bench, setup, cases[0][1]), setup, folder)
    for trace in folder.glob(trace_file("*")):
        trace.unlink()
    results = _collect(asked, folder, trouble)
    return [_with_stretch(result, folder) for result in results] if setup.waves else results


def _with_stretch(result: Result, folder: Path) -> Result:
    """Cut the clocks round the first wrong write out of the whole waveform."""
    if result.clock is None:
        return result
    clocks, path = stretch(result.clock), folder / f"{_id(result)}.vcd"
    waves.cut(folder / simulators.WAVES_FILE, path, clocks[0] * PERIOD_NS, clocks.stop * PERIOD_NS)
    return replace(result, waveform=str(path))


def _id(result: Result) -> str:
    return f"{result.test}_{result.seed}"


def _record(result: Result) -> str:
    return f"{_id(result)}.json"


def _environment(bench: Bench, setup: Setup, seed: int) -> dict[str, str]:
    """cocotb's settings. Ones that the user has exported would change the seed or the tests."""
    libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython.find_libpython()
    if libpython is None:
        raise UserError("cocotb needs Python's shared library: 'sudo apt install libpython3-dev'")
    return {
        **{k: v for k, v in os.environ.items() if not k.startswith(_FOREIGN_SETTINGS)},
        JOB_VARIABLE: _JOB_FILE,
        "GPI_USERS": f"{libpython};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "OPENBLAS_NUM_THREADS": "1",
        "COCOTB_TOPLEVEL": bench.top,
        "COCOTB_TEST_MODULES": "dn_tb.run.entry",
        "COCOTB_RESULTS_FILE": _RESULTS_FILE,
        "COCOTB_RANDOM_SEED": str(seed),
        "COCOTB_MAX_FAILURES": str(int(setup.stop_at_failure)),
        "COCOTB_TRUST_INERTIAL_WRITES": str(int(setup.simulator == "verilator")),
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        "COCOTB_LOG_LEVEL": "WARNING",
    }


def _simulate(command: list[str], environment: dict[str, str], setup: Setup, folder: Path) -> str:
    """Run the simulator, and say what went wrong with the process as a whole, if anything."""
    with (folder / LOG_FILE).open("wb") as log:
        try:
            status = subprocess.run(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                timeout=setup.timeout_seconds,
                check=False,
            ).returncode
        except subprocess.TimeoutExpired:
            return f"simulator timed out: after {setup.timeout_seconds} s"
    said = (folder / LOG_FILE).read_text(errors="replace")
    if broken := _BROKEN_CONTRACT.search(said):
        return f"broken contract: {broken['words']}, in {broken['instance']}"
    if complaint := _RTL_COMPLAINT.search(said):
        return f"design reported an error: {complaint[0]}"
    return f"simulator crashed: exit status {status}; see {folder / LOG_FILE}" if status else ""


def _collect(asked: list[Result], folder: Path, trouble: str) -> list[Result]:
    """A pass needs cocotb's verdict, the record that the test writes last, and a sound process."""
    try:
        cases = ElementTree.parse(folder / _RESULTS_FILE).iter("testcase")
        verdicts = {case.get("name"): case for case in cases}
    except (OSError, ElementTree.ParseError):
        verdicts = {}
    results = []
    for result in asked:
        verdict, record = verdicts.get(_id(result)), folder / _record(result)
        kind, _, mistake = _failure(verdict).partition(": ")
        if kind in _MISTAKES:
            raise UserError(f"{result.test}: {mistake}")
        failure = trouble or _failure(verdict)
        if not failure and not record.exists():
            failure = f"test did not finish: see {folder / LOG_FILE}"
        seconds = 0.0 if verdict is None else float(verdict.get("time", 0))
        measured = {} if failure else json.loads(record.read_text())
        results.append(replace(result, failure=failure, seconds=seconds, **measured))
    return results


def _failure(verdict: ElementTree.Element | None) -> str:
    if verdict is None:
        return "test did not run: cocotb gave no result for it"
    for problem in verdict:
        if problem.tag in ("failure", "error", "skipped"):
            kind, message = problem.get("type", problem.tag), problem.get("message", "")
            return message if kind == "BenchError" else f"{kind}: {message}"
    return ""
