"""The pytest module through which a regression reaches pytest-xdist: one test for each batch."""

import json
import os
from pathlib import Path

import pytest

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError
from dn_tb.cover.code import read_coverage
from dn_tb.run.batches import Batch
from dn_tb.run.job import MISTAKE_FILE, PLAN_VARIABLE, Setup
from dn_tb.run.session import Session
from dn_tb.run.simulators import COVERAGE_FILE


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    plan = Path(os.environ[PLAN_VARIABLE])
    batches = [
        Batch(batch["bench"], Setup(**batch["setup"]), batch["cases"])
        for batch in json.loads(plan.read_text())
    ]
    arguments = [pytest.param(b, plan.parent / b.name, id=b.name) for b in batches]
    metafunc.parametrize(("batch", "folder"), arguments)


def test_batch(batch: Batch, folder: Path) -> None:
    session = Session()
    if (mistake := folder.with_name(MISTAKE_FILE)).exists():
        pytest.skip("another batch has found a mistake")
    try:
        session.record(batch.run(folder))
    except UserError as error:
        write_atomically(mistake, str(error))
        pytest.skip(str(error))
    if (folder / COVERAGE_FILE).exists():
        # What a failing process reached has not been verified.
        if not session.failures:
            session.code = read_coverage(folder / COVERAGE_FILE)
        (folder / COVERAGE_FILE).unlink()
    session.save(folder)
    if session.failures:
        pytest.fail("\n".join(result.replay for result in session.failures), pytrace=False)
