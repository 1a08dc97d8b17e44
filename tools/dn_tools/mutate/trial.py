"""Run one rung on one design, and say what that shows."""

import os
import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from unittest.mock import patch

from digital_neuron.messages.errors import CheckError
from dn_tb import catalogue
from dn_tb.run import simulators
from dn_tb.run.job import Result, Setup
from dn_tb.run.launch import launch
from dn_tools.mutate.ladder import Rung

_TIMEOUT_SECONDS = 900
"""A design that hangs meets its test's limit of clocks long before this."""
_PROCESS_TROUBLE = ("simulator ", "test did not ", "skipped: ", "design reported an error")
_BROKEN_CONTRACT = "broken contract: "
_OSCILLATES = "%Error-DIDNOTCONVERGE"
# A check's cause is words. Any other exception is shown by the name of its class.
_EXCEPTION = re.compile(r"[A-Z]\w*[a-z]\w*: ")


class Outcome(StrEnum):
    PASSED = "passed"
    KILLED = "killed"
    TROUBLE = "trouble"
    """The simulator or the bench's own code gave way. That is no kill."""
    REFUSED = "refused"
    """It did not compile, or it is a combinational loop that never settles. No kill either."""


@dataclass(frozen=True)
class Finding:
    """Unless it passed, `test` and `seed` are the case that ended the rung."""

    outcome: Outcome
    test: str = ""
    seed: int = 0
    message: str = ""


def judge(result: Result) -> Finding:
    """Only a check kills: the bench's, a module's contract, or one in the AXI models."""
    if result.passed:
        return Finding(Outcome.PASSED)
    failure = result.failure
    raised = _EXCEPTION.match(failure) and not failure.startswith("AssertionError: ")
    if _OSCILLATES in failure:
        outcome = Outcome.REFUSED
    elif _BROKEN_CONTRACT in failure:
        outcome = Outcome.KILLED
    elif raised or failure.startswith(_PROCESS_TROUBLE):
        outcome = Outcome.TROUBLE
    else:
        outcome = Outcome.KILLED
    return Finding(outcome, result.test, result.seed, failure.partition("\n")[0][:200])


def run_trial(rtl: Path, rung: Rung, plusargs: tuple[str, ...], folder: Path) -> Finding:
    """It sets `DN_RTL` meanwhile, so trials can share a machine but not a process."""
    setup = Setup(
        rung.weight_bits,
        # The element's tests take less time than an optimising compiler would.
        optimisation="-O0" if rung.bench == "element" else "-O1",
        nts=rung.nts,
        plusargs=plusargs,
        stop_at_failure=True,
        timeout_seconds=_TIMEOUT_SECONDS,
    )
    cases = [(catalogue.TESTS[name], seed) for name, seed in rung.cases]
    with patch.dict(os.environ, DN_RTL=str(rtl)):
        bench = catalogue.bench(rung.bench, rung.weight_bits, rung.nts)
        try:
            simulators.command(bench, setup, seed=0)
        except CheckError as error:
            return Finding(Outcome.REFUSED, message=str(error))
        return judge(launch(bench, cases, setup, folder)[-1])
