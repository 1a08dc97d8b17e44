"""The fit of the estimate's prices, and what `make energy` refuses before it maps anything."""

import sys

import numpy as np
import pytest

from digital_neuron.schedule.energy.activity import Event
from digital_neuron.schedule.energy.process import event_prices
from dn_tools.checkout import exit_status
from dn_tools.energy import __main__ as energy
from dn_tools.energy.fit import fit
from dn_tools.energy.simulation import BLOCKS


def networks(**prices):
    """Each of `prices` is a block's picojoules for some events."""
    rng = np.random.default_rng(0)
    for _ in range(12):
        events = dict(zip(Event, rng.integers(1000, 9000, len(Event)), strict=True))
        blocks = dict.fromkeys((*BLOCKS, "clock"), 0.0)
        for block, each in prices.items():
            blocks[block] = sum(price * events[event] for event, price in each.items()) / 1e6
        yield {"microjoules": 1.0, "events": events, "blocks": blocks}


def test_an_events_price_is_the_sum_of_what_it_costs_each_block():
    prices = fit([*networks(feed={Event.STEP: 3, Event.ROW: 2}, clock={Event.STEP: 4})])
    assert prices == pytest.approx(
        dict.fromkeys(Event, 0) | {Event.STEP: 7, Event.ROW: 2}, abs=1e-6
    )


def test_no_price_is_negative():
    prices = fit([*networks(feed={Event.STEP: 30, Event.ROW: -1})])
    assert min(prices.values()) == 0 < prices[Event.STEP]


def test_every_event_has_a_price():
    assert event_prices().keys() == set(Event)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--samples x.npy", "samples need a network"),
        ("--network gone.dnn", "gone.dnn"),
        ("--parameters SLOTS=3", "SLOTS must be a power of two"),
        ("--parameters WEIGHT_BITS=5 --weights 8", "differ"),
    ],
)
def test_a_mistake_is_named_and_the_last_result_is_kept(
    arguments, cause, monkeypatch, capsys, tmp_path
):
    (tmp_path / "energy.json").write_text("{}")
    monkeypatch.setattr(energy, "BUILD", tmp_path)
    monkeypatch.setattr(sys, "argv", ["energy", *arguments.split()])
    assert exit_status(energy.main) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "energy.json").exists()
