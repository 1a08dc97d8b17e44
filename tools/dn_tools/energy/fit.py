"""Fit the price of each event of `report`'s estimate to what the netlist took.

Each block is fitted by itself, to the few events that can move it. The RAMs' accesses need no fit:
they are counted, and priced from the library.
"""

from collections.abc import Sequence

import numpy as np

from digital_neuron.schedule.energy.activity import Event
from dn_tools.energy.chip import Figures

_FEED = (Event.STEP, Event.RUN_WORD, Event.X_BYTE, Event.ROW, Event.ROTATION)
_CAUSES = {
    "lanes": (Event.TERM, Event.BUSY_TERM, Event.NEW_TERM),
    "feed": _FEED,
    "accumulators": (Event.SUM,),
    "results": (Event.RESULT,),
    "memory_ports": (Event.STEP, Event.RESULT, Event.BEAT, Event.WEIGHT_BEAT),
    "ram_pins": (Event.SUM, Event.RESULT, Event.BEAT),
    "control": (Event.CLOCK, Event.BEAT),
    "clock": (Event.CLOCK, Event.NT_CLOCK, *_FEED, Event.RESULT),
}


def fit(networks: Sequence[Figures]) -> dict[Event, float]:
    """In picojoules. Each network's error counts as a share of its whole energy."""
    prices = dict.fromkeys(Event, 0.0)
    wholes = np.array([[network["microjoules"]] for network in networks])
    for block, causes in _CAUSES.items():
        energies = 1e6 * np.array([[network["blocks"][block]] for network in networks])
        events = list(causes)
        while True:
            counts = np.array(
                [[network["events"][event] for event in events] for network in networks]
            )
            found = np.linalg.lstsq(counts / wholes, energies / wholes)[0].ravel()
            if found.min() >= 0:
                break
            del events[found.argmin()]  # Nothing gives energy back.
        for event, price in zip(events, found, strict=True):
            prices[event] += price
    return prices


def as_toml(prices: dict[Event, float]) -> str:
    heading = (
        "# Picojoules for each event of activity.py on SG13G2, fitted to the netlist by\n"
        "# `python -m dn_tools.energy --publish`.\n"
    )
    return heading + "".join(f"{event} = {price:.4g}\n" for event, price in prices.items())
