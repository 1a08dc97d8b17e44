"""Tests that inject faults. After each, the next inference must be right with no reset between."""

from dn_tb.system.env.seq_lib import fault_sequences
from dn_tb.system.tests.base_test import SystemTest


class FaultTest(SystemTest):
    bench = "small"


class FaultReset(FaultTest):
    """A reset at a random clock, sometimes in the middle of register accesses too."""

    name = "fault_reset"
    sequence_type = fault_sequences.Resets


class FaultBusError(FaultTest):
    """SLVERR or DECERR, with garbage for data, on any read beat or write response."""

    name = "fault_bus_error"
    sequence_type = fault_sequences.BusErrors


class FaultSilence(FaultTest):
    """A long stall, or a memory that does not answer, on any channel."""

    name = "fault_silence"
    sequence_type = fault_sequences.Silences


class FaultAbort(FaultTest):
    """An abort at a random clock."""

    name = "fault_abort"
    sequence_type = fault_sequences.Aborts


class FaultMeddling(FaultTest):
    """A start while busy, among random register accesses."""

    name = "fault_meddling"
    sequence_type = fault_sequences.Meddling


class FaultProgram(FaultTest):
    """A real program with flipped bits, and a program of random instructions."""

    name = "fault_program"
    # Such programs rightly send out what they compute from unwritten RAM.
    on_icarus = False
    sequence_type = fault_sequences.BadPrograms


class FaultProtocol(FaultTest):
    """RLAST too early or missing, and a response that nothing asked for, at any clock of a run."""

    name = "fault_protocol"
    each_format = False
    random = False
    on_icarus = False
    sequence_type = fault_sequences.BrokenRules


class FaultSweep(FaultTest):
    """Each fault while reading and while writing, in a cold run and in a warm one."""

    name = "fault_sweep"
    each_format = False
    random = False
    on_icarus = False
    sequence_type = fault_sequences.EveryState
