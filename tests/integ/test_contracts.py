"""Each contract in the RTL holds through a run, and stops the simulation once it is broken."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from digital_neuron.sim.sources import rtl
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import End, Header, Job, Load, Region, Store, Target
from dn_models.registers import FIELDS

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")

HARDWARE = Hardware(8, 12, 2048, 1024, 16, 4, 16, nts=1, max_burst=16, one_port=1)
CORE = "top.u_core"
ENGINE, READER, WRITER = (f"{CORE}.u_{name}" for name in ("engine", "reader", "writer"))
CONTROL, FETCH = f"{CORE}.u_run_control", f"{CORE}.u_fetch"
NT = f"{ENGINE}.u_array.g_nt[0].u_nt.u_accumulators"

FAULTS = {
    "no push while full": f"force {WRITER}.u_unsent.full_o = 1; force {WRITER}.u_bursts.room_i = 1",
    "no pop while empty": f"force {WRITER}.u_unsent.pop_i = 1",
    "a tally stays within MOST": f"force {READER}.u_addressed.up_i = 1; force {READER}.idle_o = 0",
    "only what has begun can end": f"force {WRITER}.addressed = 0; force {WRITER}.due = 1",
    "a transfer starts only when the last is launched": "wait (arvalid)"
    f" force {WRITER}.u_bursts.ready_o = 0; force {CORE}.u_dispatch.store_start_o = 1",
    "a burst needs room, and no halt": f"force {READER}.u_bursts.launch_o = 1",
    "a burst ends by a multiple of MAX_BURST": f"force {READER}.u_bursts.launch_len_o = 16",
    "no burst is withdrawn": "wait (arvalid && beats_left > 1) repeat (2) @(negedge clk);"
    f" force {READER}.u_bursts.len_o = 3",
    "a halted or out-of-bounds transfer is dropped": f"force {WRITER}.u_bursts.spare_q = -1;"
    f" wait ({WRITER}.u_bursts.active_q) force {WRITER}.u_bursts.active_q = 1",
    "an idle reader has nothing to do": f"force {READER}.empty = 1",
    "an idle writer has nothing to do": f"force {WRITER}.open_empty = 1",
    "the core is busy from the clock after a start": f"force {CONTROL}.state_d = 0;"
    f" force {CONTROL}.begin_o = 0",
    "a run finishes in a busy clock": "force top.finish = 1",
    "buffers stand still during a run": "wait (top.busy) force top.u_regs.g_buffer[1].value_q = 1",
    "begin_o comes just before RUN": f"force {CONTROL}.begin_o = 0",
    "only a time-out ends a run undrained": "wait (arvalid) force top.finish = 1",
    "the first error is the one reported": f"wait (arvalid) force {CONTROL}.error_o = 1;"
    f" repeat (2) @(negedge clk); force {CONTROL}.error_o = 2",
    "only an instruction on offer is taken": f"force {CORE}.taken = 1",
    "nothing is offered or asked for outside a run": f"force {FETCH}.request_o = 1",
    "the ring loses no beat that is unread": f"wait (arvalid) force {FETCH}.arrived_q = 16;"
    f" force {FETCH}.read_q = 0",
    "only a JOB takes more than one beat": f"force {FETCH}.word_is_last = 0",
    "valid_o follows valid_i by its latency": f"force {NT}.valid_q = 0",
    "acc_o holds between steps": f"force {NT}.acc_o = 0; repeat (9) @(negedge clk);"
    f" force {NT}.acc_o = 1",
    "a job starts only when the engine is ready": f"wait ({CORE}.job_start)"
    f" force {ENGINE}.u_steps.job_ready_o = 0; force {CORE}.u_dispatch.job_start_o = 1",
    "a job's first step opens a pass": f"force {ENGINE}.u_steps.new_pass = 0",
    "an idle engine has run dry": f"force {ENGINE}.u_steps.quiet_q = 15",
    "no result comes while the outbound buffer is cleared": f"force {ENGINE}.job_ready_o = 1",
    "a beat is loaded once it can be": f"force {CORE}.load_beat = 0",
    "a step's row is in the w bank": f"force {ENGINE}.u_steps.w_row = 12",
    "a load's row is in the w bank": f"force {CORE}.beat_local = 12",
    "a reset drops the steps in the array": f"force {ENGINE}.was_in_reset = 1",
    "a RAM with one port is not read as it is written": f"force {ENGINE}.port_taken = 0;"
    f" force {ENGINE}.weights_s2 = 1",
    "only an instruction on offer waits": f"force {CORE}.awaits_job = 1",
    "a run ends with every unit idle, unless it times out": f"force {CONTROL}.quiet_i = 1;"
    f" force {CORE}.engine_idle = 0",
    "a clock is counted exactly once": f"force {CORE}.on_load = 1",
    "no instruction starts while more of the program is asked for": "wait (top.u_core.taken)"
    f" force {CORE}.offered = 1; force {CORE}.fetch = 1",
}
"""By the words of a contract, Verilog that breaks it before any other."""


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contracts")
    body = [
        Load(target=Target.WEIGHTS, beats=20),
        Job(finish=1, mask=1, ys=2, wait_loads=0),
        Store(region=Region.OUTPUT, wait_jobs=0),
        End(),
    ]
    header = Header(config=HARDWARE.config, body=1, length=1 + sum(each.BEATS for each in body))
    image = b"".join(record.encode() for record in (header, *body)).ljust(256 * BEAT, b"\0")
    beats = (image[at : at + BEAT][::-1].hex() for at in range(0, len(image), BEAT))
    (folder / "image.hex").write_text("\n".join(beats))
    cases = (f"if (fault == {n}) begin {text}; end" for n, text in enumerate(FAULTS.values()))
    (folder / "faults.vh").write_text("\n".join(cases))
    design, bench = rtl(), Path(__file__).with_name("contract_bench.v")
    includes = [f"-I{each}" for each in design.includes]
    subprocess.run(["iverilog", *includes, bench, *design.sources], cwd=folder, check=True)

    def run(*arguments):
        command = ["vvp", "-n", "a.out", *arguments]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)

    return run


def test_a_sound_run_breaks_none(simulate):
    result = simulate()
    assert result.returncode == 0
    assert (
        f"STATUS {FIELDS['STATUS.DONE'].mask | FIELDS['STATUS.RESIDENT'].mask}\n" in result.stdout
    )


def test_every_contract_has_a_fault():
    text = "".join(path.read_text() for path in rtl().folder.glob("include/contracts/*.vh"))
    assert sorted(re.findall(r'"([^"]+)"\)', text)) == sorted(FAULTS)


@pytest.mark.parametrize("words", FAULTS)
def test_a_broken_contract_is_fatal(words, simulate):
    result = simulate(f"+fault={list(FAULTS).index(words)}")
    assert result.returncode != 0
    assert f"broken contract: {words}" in result.stdout
