"""The kit drives one accelerator, and watches firmware that it knows nothing of drive the other.

digital-neuron-sim --module my_tests.py
"""

import cocotb
from firmware import Firmware

from dn_tb import kit

SMALL = {
    "NTS": 1,
    "W_ROWS": 12,
    "FMAP_BYTES": 8192,
    "OUT_BYTES": 1024,
    "SLOTS": 16,
    "PARAM_ROWS": 4,
    "PROGRAM_BEATS": 64,
}

NPU = kit.AcceleratorConfig(
    instance="u_npu",
    parameters=SMALL,
    register_prefix="npu_ctrl",
    memory_prefix="npu_ddr",
    interrupt="npu_irq",
    clock="sys_clk",
    reset="sys_rst",
    reset_active_low=False,
)

DSP = kit.AcceleratorConfig(
    instance="u_dsp",
    parameters={**SMALL, "WEIGHT_BITS": 5},
    is_active=False,
    clock="sys_clk",
    reset="sys_rst",
    reset_active_low=False,
)


class SideBySide(kit.TopLevelTest):
    """Random networks on the NPU, while the DSP's firmware runs two of its own and has mishaps."""

    name = "side_by_side"
    top = kit.TopLevel("two_accelerators", sources=["two_accelerators.v"])
    accelerators = {"npu": NPU, "dsp": DSP}

    def start_of_simulation_phase(self):
        self.firmware = Firmware(self.dut, self.rng.spawn(1)[0])

    async def stimulus(self):
        programs = [kit.random_workload(self.rng, DSP.hardware, 150).program for _ in range(2)]
        firmware = cocotb.start_soon(self.firmware.main(*programs))

        npu = self.envs["npu"]
        await kit.RandomNetworks(npu).start(npu.host.sequencer)
        await firmware

        # The scoreboards have judged each run. This only makes sure that they saw them all.
        seen = [ending.name for ending in self.envs["dsp"].endings]
        due = ["NONE", "NONE", "ABORTED", "NONE", "BAD_HEADER", "NONE"]
        kit.require(seen == due, "the firmware's runs were not seen", str(seen))
