"""Tests that run networks."""

from dn_models.geometry import MAX_NTS
from dn_tb.system.env.seq_lib import network_sequences
from dn_tb.system.tests.base_test import DirectedTest, SystemTest


class SystemRandom(SystemTest):
    """Random networks of any layers, in either mode, cold and then warm, under random stalls."""

    name = "system_random"
    sequence_type = network_sequences.RandomNetworks


class SmallRandom(SystemRandom):
    """The same on memories so small that networks are tiled and their weights streamed."""

    name = "small_random"
    bench = "small"


class NetworkTest(DirectedTest):
    each_format = True


class SystemModes(NetworkTest):
    """Each feed of the X-bus with each reduction, at each stride, with and without padding."""

    name = "system_modes"
    least_nts = MAX_NTS
    each_format = False
    quick = False
    sequence_type = network_sequences.EveryMode


class SystemLayers(NetworkTest):
    """Every kind of layer, with each of its options."""

    name = "system_layers"
    sequence_type = network_sequences.EveryLayer


class SystemStreams(NetworkTest):
    """Products, 16 bits, views, and streams with their state on chip or in memory, in turns."""

    name = "system_streams"
    sequence_type = network_sequences.EveryStream


class SystemRequantiser(NetworkTest):
    """Every mantissa and shift, about both limits and far beyond, and the activation table."""

    name = "system_requantiser"
    each_format = False
    sequence_type = network_sequences.EveryScale


class SmallTiling(NetworkTest):
    """Networks that do not fit give the same bits, through scratch and with streamed weights."""

    name = "small_tiling"
    bench = "small"
    each_format = False
    sequence_type = network_sequences.TooLarge


class SystemPaperCases(NetworkTest):
    """The paper's six cases and the dense layer, each at the paper's rate."""

    name = "system_paper_cases"
    sequence_type = network_sequences.PaperCases


class SystemLeNet(NetworkTest):
    """LeNet-5 on real digits. With over one NT, a second run moves only its input and output."""

    name = "system_lenet"
    sequence_type = network_sequences.LeNet


class SmallUnknowns(SystemTest):
    """Results that fill only part of a beat, from RAMs that are mostly unwritten: no X gets out."""

    name = "small_unknowns"
    bench = "small"
    random = False
    each_format = False
    sequence_type = network_sequences.PartlyWritten
