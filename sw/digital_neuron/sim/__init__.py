"""Run the real RTL: build it with Verilator, once, and drive it from a compiled harness."""

from digital_neuron.sim.run import Host, Outcome, RtlRun, run_rtl, start_machine

__all__ = ["Host", "Outcome", "RtlRun", "run_rtl", "start_machine"]
