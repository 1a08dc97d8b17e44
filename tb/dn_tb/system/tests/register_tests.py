"""Tests of the registers and the interrupt."""

from dn_tb.system.env.seq_lib import register_sequences
from dn_tb.system.tests.base_test import SystemTest


class SystemRegisters(SystemTest):
    """Random reads and writes, together, with any strobes and under random stalls."""

    name = "system_registers"
    each_format = False
    sequence_type = register_sequences.RandomAccesses


class SystemRegisterModel(SystemTest):
    """Reset values and access rights through the pyuvm register model, and every offset."""

    name = "system_register_model"
    random = False
    sequence_type = register_sequences.ModelledAccesses


class SmallRegisterModel(SystemRegisterModel):
    """The same on other hardware, whose parameters CONFIG0 and CONFIG1 must show."""

    name = "small_register_model"
    bench = "small"
    each_format = False


class SmallPolling(SystemTest):
    """A run with the interrupt masked; what clears DONE; what clears RESIDENT."""

    name = "small_polling"
    bench = "small"
    random = False
    each_format = False
    sequence_type = register_sequences.Polling
