"""Tests that slide one event past another a clock at a time, so that the two are sure to meet."""

from dn_tb.system.env.seq_lib import race_sequences
from dn_tb.system.tests.base_test import DirectedTest


class RaceTest(DirectedTest):
    bench = "small"
    quick = False


class SmallBusRaces(RaceTest):
    """An answer, the last open burst or a broken rule meets a time-out, an abort or an error."""

    name = "small_bus_races"
    sequence_type = race_sequences.BusRaces


class SmallHostRaces(RaceTest):
    """A read of STATUS or a reset meets a start or an abort, and an abort or a reset a job."""

    name = "small_host_races"
    sequence_type = race_sequences.HostRaces
