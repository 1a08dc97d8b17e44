"""How the bench paces the ten AXI channels, as a constrained-random item."""

from enum import IntEnum, auto

import numpy as np
from numpy.random import Generator

from dn_tb.base.corners import Lanes, pick
from dn_tb.stimulus.declarations import Constraint, Rand, constraint
from dn_tb.stimulus.item import Item

_MEMORY = ("m_axi_ar", "m_axi_r", "m_axi_aw", "m_axi_w", "m_axi_b")
_CHANNELS = (*_MEMORY, "s_axil_ar", "s_axil_r", "s_axil_aw", "s_axil_w", "s_axil_b")
_SLOWEST = 4
DEEPEST_QUEUE = 64


class Pace(IntEnum):
    STEADY = auto()
    STUTTER = auto()
    AWAIT_VALID = auto()
    """Withhold ready until valid is seen."""


def _offered() -> Rand:
    """A channel whose valid the bench drives."""
    paces = (Pace.STEADY, Pace.STEADY, Pace.STEADY, Pace.STUTTER, Pace.STUTTER)
    return _channel("How the bench offers on this channel", paces)


def _taken() -> Rand:
    paces = (*Pace, *Pace, Pace.STEADY, Pace.STUTTER)
    return _channel("How the bench takes from this channel", paces)


def _channel(meaning: str, paces: tuple[Pace, ...]) -> Rand:
    return Rand(meaning, paces, lambda it, rng: Pace.STEADY if it.calm else pick(rng, paces))


def _calm(timing: "BusTiming", rng: Generator) -> bool:
    return rng.random() < timing.calm_odds


def _going(timing: "BusTiming", rng: Generator) -> Lanes:
    least = -(-timing.stopped // _SLOWEST)
    return np.maximum(rng.choice((1, 1, 2, 4, 30), len(_CHANNELS)), least)


class BusTiming(Item):
    """The pace of each AXI channel for one run of a pyuvm system test.

    Its arrays have an element for each channel, in the order of the fields.
    """

    label = "bus_timing"
    calm_odds = 0.25

    calm = Rand("No channel stalls", range(2), _calm)
    m_axi_ar = _taken()
    m_axi_r = _offered()
    m_axi_aw = _taken()
    m_axi_w = _taken()
    m_axi_b = _offered()
    s_axil_ar = _offered()
    s_axil_r = _taken()
    s_axil_aw = _offered()
    s_axil_w = _offered()
    s_axil_b = _taken()
    stopped = Rand(
        "Mean clocks for which a stuttering channel stops",
        range(1, 21),
        {1: 2, 3: 1, 12: 1},
        (len(_CHANNELS),),
    )
    going = Rand("Mean clocks for which it then goes", range(1, 101), _going, (len(_CHANNELS),))
    queue = Rand(
        "How much each of the memory's channels can hold",
        range(1, DEEPEST_QUEUE + 1),
        lambda it, rng: DEEPEST_QUEUE if it.calm else rng.choice((1, 2, 4, 64), len(_MEMORY)),
        (len(_MEMORY),),
    )

    calm_is_steady = Constraint(
        lambda _, calm, *paces: not calm or set(paces) == {Pace.STEADY},
        ("calm", *_CHANNELS),
        "When it is calm, every channel is STEADY.",
    )

    @constraint
    def keeps_moving(self, stopped: Lanes, going: Lanes) -> bool:
        """A channel goes for a fifth of the time, or a slow run might be taken for a hang."""
        return bool((stopped <= _SLOWEST * going).all())

    def rhythm(self, channel: str) -> tuple[int, int]:
        """A stuttering channel's mean clocks of going and of stopping."""
        return self.going[_CHANNELS.index(channel)], self.stopped[_CHANNELS.index(channel)]

    def depth(self, channel: str) -> int:
        return int(self.queue[_MEMORY.index(channel)])
