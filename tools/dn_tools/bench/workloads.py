"""Loads for the clock benchmark that need no data: clocks do not depend on the weights' values."""

from collections.abc import Iterator

from numpy.random import Generator, default_rng

from dn_models.network import Network
from dn_models.window import Window
from dn_tb.random_networks import Builder

_ALEXNET_POOL = Window(kernel=(3, 3), stride=(2, 2))


def _same(kernel: int, stride: int = 1) -> Window:
    return Window(kernel=(kernel, kernel), stride=(stride, stride), pads=(kernel // 2,) * 4)


def alexnet_conv2(weight_bits: int = 8, wide: bool = False) -> Network:
    """The load of the paper's Table IV. With `wide` its results leave as 32-bit sums."""
    net = Builder(default_rng(2), weight_bits, (27, 27, 96))
    net.conv(0, 256, _same(5), groups=2, wide=wide)
    return net.network()


def alexnet_convolutions(weight_bits: int = 8) -> Network:
    """AlexNet's five convolutions, with the two pools between them."""
    net = Builder(default_rng(5), weight_bits, (227, 227, 3))
    net.max_pool(net.conv(0, 96, Window(kernel=(11, 11), stride=(4, 4))), _ALEXNET_POOL)
    net.max_pool(net.conv(net.last, 256, _same(5), groups=2), _ALEXNET_POOL)
    for filters, groups in ((384, 1), (384, 2), (256, 2)):
        net.conv(net.last, filters, _same(3), groups)
    return net.network()


def random_layers(seed: int, count: int) -> Iterator[tuple[str, Network]]:
    """Single convolutions of the sizes that networks have, each with a few words on its shape."""
    rng = default_rng(seed)
    for _ in range(count):
        side, channels, filters = (_log_uniform(rng, *ends) for ends in ((7, 56), *[(8, 256)] * 2))
        kernel, stride = int(rng.choice([1, 3, 3, 3, 5, 7])), int(rng.choice([1, 1, 1, 2]))
        net = Builder(rng, 8, (side, side, channels))
        net.conv(0, filters, _same(kernel, stride))
        yield f"{side}x{side}x{channels} to {filters}, {kernel}x{kernel}/{stride}", net.network()


def _log_uniform(rng: Generator, low: int, high: int) -> int:
    return round(low * (high / low) ** rng.random())
