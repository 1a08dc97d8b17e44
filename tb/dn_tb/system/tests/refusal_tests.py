"""Tests of what the design must refuse, and of what it must only just accept."""

from dn_tb.system.env.seq_lib import refusal_sequences
from dn_tb.system.tests.base_test import DirectedTest


class SystemRefusals(DirectedTest):
    """Each way in which a header, an instruction or a transfer can be wrong, and just not wrong."""

    name = "system_refusals"
    sequence_type = refusal_sequences.Refusals


class SmallRefusedBits(DirectedTest):
    """Any one wrong bit of a header, or of a row of weights, is enough for a refusal."""

    name = "small_refused_bits"
    bench = "small"
    quick = False
    sequence_type = refusal_sequences.RefusedBits


class SmallBounds(DirectedTest):
    """Each bit of a buffer's size, and of a store's reach, decides whether it is in bounds."""

    name = "small_bounds"
    bench = "small"
    quick = False
    sequence_type = refusal_sequences.Bounds
