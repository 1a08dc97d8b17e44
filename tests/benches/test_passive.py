"""A passive environment follows firmware that tells it nothing, and its checks can fail."""

import re
from pathlib import Path

from dn_tb import catalogue
from dn_tb.run.job import Setup
from dn_tb.run.launch import launch

MODULE = str(Path(__file__).with_name("foreign_firmware.py"))
CAUSES = {
    # It is first, so it shows that a simulation's first test has the probe.
    "habits": "",
    "abort_at_every_clock": "",
    "image_overwritten": "",
    "cut_short": "",
    "wrong_resident_weights": "wrong result",
    "wrong_late_counter": "wrong WRITE_BEATS",
    "input_changed": "memory changed during a run",
    "blind_start": "cannot follow the firmware",
    "no_run": "scoreboard saw nothing",
}


def test_foreign_firmware(tmp_path):
    cases = [(test, 1) for test in catalogue.tests(MODULE).values()]
    results = launch(catalogue.bench("small", 8), cases, Setup(module=MODULE), tmp_path)
    assert {result.test: result.cause for result in results} == CAUSES
    assert re.search(r"RTL is at fault.*\n +outbound 0x.*\n +JOB", results[4].failure)
    (habits,), (aborts,), _, (cut_short,) = (result.notes for result in results[:4])
    assert all(ending in habits for ending in ("NONE", "ABORTED", "READ_ERROR", "TIMEOUT"))
    assert re.search(r"; [1-9][\d,]* of the [\d,]+ bytes stored were compared", habits)
    assert "may have ended well, but STATUS was not read" in aborts
    assert "1 cut short by a reset" in cut_short
    assert "1 still under way" in cut_short
