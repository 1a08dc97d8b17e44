"""Tests of the sequencer and the AXI master, with programs written for the purpose."""

from dn_tb.system.env.seq_lib import program_sequences, start_sequences
from dn_tb.system.tests.base_test import DirectedTest, SystemTest


class SystemPrograms(SystemTest):
    """Random programs with every write checked, under stalls and under every bus monitor."""

    name = "system_programs"
    each_format = False
    quick = False
    # Such programs rightly store bytes of the outbound buffer that hold undefined results.
    on_icarus = False
    sequence_type = program_sequences.RandomPrograms


class SmallPrograms(SystemPrograms):
    """The same on memories so small that most addresses wrap and most instructions collide."""

    name = "small_programs"
    bench = "small"


class SystemLongLoops(DirectedTest):
    """Each loop of a job at its largest count, and transfers of several pages."""

    name = "system_long_loops"
    quick = False
    sequence_type = program_sequences.LongLoops


class SystemLongPrograms(DirectedTest):
    """A program that just fits the program RAM is fetched once, and a longer one every time."""

    name = "system_long_programs"
    sequence_type = program_sequences.LongPrograms


class SmallDistantBodies(DirectedTest):
    """Each bit of a position in the program decides what is fetched."""

    name = "small_distant_bodies"
    bench = "small"
    quick = False
    sequence_type = program_sequences.DistantBodies


class SmallStarts(DirectedTest):
    """State goes on from run to run, and each start resets it or spares it as it should."""

    name = "small_starts"
    bench = "small"
    # Its products come before any weights, which a four-state simulator has as unknown.
    on_icarus = True
    each_format = True
    sequence_type = start_sequences.Starts


class SystemLateFetches(DirectedTest):
    """After a set-up that ends at once, each warm run fetches what is not yet on the chip."""

    name = "system_late_fetches"
    quick = False
    sequence_type = start_sequences.LateFetches


class SmallStalls(DirectedTest):
    """Short and long stalls on all ten channels at once."""

    name = "small_stalls"
    bench = "small"
    sequence_type = program_sequences.Stutters


class SystemQueues(DirectedTest):
    """Bursts overlap, waits are no longer than asked, and idle clocks go to the right counter."""

    name = "system_queues"
    sequence_type = program_sequences.Queues


class SmallWatchdog(DirectedTest):
    """The time-out comes on its very clock, and never while anything makes progress."""

    name = "small_watchdog"
    bench = "small"
    sequence_type = program_sequences.Watchdog
