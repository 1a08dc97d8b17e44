"""Loads for the clock benchmark that need no data: clocks do not depend on the weights' values."""

from collections.abc import Iterator

from numpy.random import Generator, default_rng

from dn_models.network import Network
from dn_models.window import Window
from dn_tb.random_networks import Builder

_ALEXNET_POOL = Window(kernel=(3, 3), stride=(2, 2))
_INVERTED_RESIDUALS = (
    *((1, 16, 1, 1), (6, 24, 2, 2), (6, 32, 3, 2), (6, 64, 4, 2)),
    *((6, 96, 3, 1), (6, 160, 3, 2), (6, 320, 1, 1)),
)
"""MobileNetV2's expansion, filters, blocks and first stride."""


def _same(kernel: int, stride: int = 1) -> Window:
    return Window(kernel=(kernel, kernel), stride=(stride, stride), pads=(kernel // 2,) * 4)


def alexnet_conv2(weight_bits: int = 8, wide: bool = False) -> Network:
    """The load of the paper's Table IV. With `wide` its results leave as 32-bit sums."""
    net = Builder(default_rng(2), weight_bits, (27, 27, 96))
    net.conv(0, 256, _same(5), groups=2, wide=wide)
    return net.network()


def alexnet_convolutions() -> Network:
    """AlexNet's five convolutions, with the two pools between them."""
    net = Builder(default_rng(5), 8, (227, 227, 3))
    net.max_pool(net.conv(0, 96, Window(kernel=(11, 11), stride=(4, 4))), _ALEXNET_POOL)
    net.max_pool(net.conv(net.last, 256, _same(5), groups=2), _ALEXNET_POOL)
    for filters, groups in ((384, 1), (384, 2), (256, 2)):
        net.conv(net.last, filters, _same(3), groups)
    return net.network()


def mobilenet_v1(width: float = 1.0, side: int = 224) -> Network:
    """MobileNetV1, with `width` times the usual channels."""
    net = Builder(default_rng(1), 8, (side, side, 3))
    net.conv(0, _scaled(32, width), _same(3, 2))
    for filters, count in ((64, 1), (128, 2), (256, 2), (512, 6), (1024, 2)):
        for index in range(count):
            _depthwise(net, 2 if index == 0 and filters > 64 else 1)
            net.conv(net.last, _scaled(filters, width), Window())
    return _classifier(net)


def mobilenet_v2() -> Network:
    net = Builder(default_rng(2), 8, (224, 224, 3))
    net.conv(0, 32, _same(3, 2))
    for expansion, filters, count, stride in _INVERTED_RESIDUALS:
        for index in range(count):
            _inverted_residual(net, expansion, filters, 1 if index else stride, adds=index > 0)
    net.conv(net.last, 1280, Window())
    return _classifier(net)


def inverted_residuals(layers: int) -> Network:
    """MobileNetV2's block again and again, on maps that are too large for the feature map."""
    net = Builder(default_rng(4), 8, (28, 28, 32))
    for _ in range(layers // 3):
        _inverted_residual(net, 6, 32, 1, adds=True)
    return net.network()


def _inverted_residual(net: Builder, expansion: int, filters: int, stride: int, adds: bool) -> None:
    source = net.last
    if expansion > 1:
        net.conv(source, expansion * net.shape(source)[2], Window())
    _depthwise(net, stride)
    net.conv(net.last, filters, Window(), residual=source if adds else None)


def convolutions(layers: int, side: int) -> Network:
    """A plain chain of 3x3 convolutions on 16 channels."""
    net = Builder(default_rng(4), 8, (side, side, 16))
    for _ in range(layers):
        net.conv(net.last, 16, _same(3))
    return net.network()


def autoencoder() -> Network:
    """The ten dense layers of MLPerf Tiny's anomaly detector."""
    net = Builder(default_rng(3), 8, (1, 1, 640))
    for filters in (128, 128, 128, 128, 8, 128, 128, 128, 128):
        net.dense(net.last, filters)
    net.dense(net.last, 640, wide=True)
    return net.network()


def _scaled(channels: int, width: float) -> int:
    return 8 * max(round(channels * width / 8), 1)


def _depthwise(net: Builder, stride: int) -> None:
    channels = net.shape(net.last)[2]
    net.conv(net.last, channels, _same(3, stride), groups=channels)


def _classifier(net: Builder) -> Network:
    net.average_pool(net.last, Window(kernel=net.shape(net.last)[:2]))
    net.dense(net.last, 1000, wide=True)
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
