"""Tests of corners that planted faults showed the other tests to miss."""

from dn_tb.system.env.seq_lib import corner_sequences
from dn_tb.system.tests.base_test import DirectedTest


class CornerTest(DirectedTest):
    bench = "small"


class SmallSmoke(CornerTest):
    """One layer, cold and warm, with so little patience that a design that hangs fails at once."""

    name = "small_smoke"
    clock_limit = 2000
    sequence_type = corner_sequences.Smoke


class SystemIdleNoise(CornerTest):
    """While a channel is not valid its payload is noise, and changes nothing on chip."""

    name = "system_idle_noise"
    bench = "system"
    sequence_type = corner_sequences.IdleNoise


class SmallOutbound(CornerTest):
    """The outbound buffer is zero after a reset, and takes just its own bytes at any offset."""

    name = "small_outbound"
    sequence_type = corner_sequences.OutboundBuffer


class SystemGaps(CornerTest):
    """Whatever the gap between jobs, each feed gives the instruction model's sums."""

    name = "system_gaps"
    bench = "system"
    sequence_type = corner_sequences.Gaps


class SystemFullLoops(CornerTest):
    """Each loop of a job with every bit of its count set."""

    name = "system_full_loops"
    quick = False
    bench = "system"
    sequence_type = corner_sequences.FullLoops


class SystemHeldChannels(CornerTest):
    """Full queues keep unlike bursts apart, and any one handshake restarts the watchdog."""

    name = "system_held_channels"
    bench = "system"
    sequence_type = corner_sequences.HeldChannels


class SmallCleanSlate(CornerTest):
    """After a reset no output shows the past, and a run that starts at once is like any other."""

    name = "small_clean_slate"
    sequence_type = corner_sequences.CleanSlate
