"""The data that the designs run on, and what is concluded from their figures."""

import numpy as np
import pytest

from dn_models import psi
from dn_tools.synth.claims import Claim, ratios
from dn_tools.synth.stimulus import lenet_streams, sweep


def test_a_rotating_sweep_is_the_convolution_and_writes_five_lanes_a_clock():
    rng = np.random.default_rng(0)
    image, kernel = rng.permutation(60).reshape(12, 5), rng.integers(-16, 16, (5, 5))
    windows = np.stack([image[row : row + 5] for row in range(8)])
    rotating, holding = (sweep(windows, kernel, 0, rotate) for rotate in (True, False))
    for stream in (rotating, holding):
        assert ((stream.x * stream.weights).sum(1) == (windows * kernel).sum((1, 2))).all()
        assert (np.count_nonzero(np.diff(stream.x, axis=0), axis=1) == stream.x_loads[1:]).all()
    assert (rotating.x_loads[1:] == 5).all()
    assert (holding.weights == holding.weights[0]).all()


def test_both_ways_compute_the_same_sums_from_every_layer():
    rotating, holding = lenet_streams(5, clocks=400).values()
    assert ((rotating.x * rotating.weights).sum(1) == (holding.x * holding.weights).sum(1)).all()
    assert np.isin(rotating.weights, psi.values(5)).all()
    shares = np.bincount(rotating.layer) / len(rotating.layer)
    assert shares == pytest.approx(np.array([117600, 240000, 48000, 10080, 840]) / 416520, abs=0.05)
    assert shares.all()


def figures(area, energy, delay, decoder=None):
    own = {"gates": 1, "area": area, "energy": energy, "delay": delay}
    return own | {"decoder": decoder, "decoders": 0.5}


def test_ratios_count_our_decoders_and_take_the_strongest_baseline():
    found = ratios(
        {
            "psi": figures(70, 8, 4, decoder={"gates": 1, "area": 20, "energy": 2}),
            "booth_tree": figures(200, 30, 5),
            "multiplier": figures(90, 40, 5),
            "booth": figures(100, 10, 5),
            "trimmed": figures(110, 10, 5),
        }
    )
    assert found["baseline"] == "booth"
    assert (found["area_ratio"], found["power_ratio"], found["delay_ratio"]) == (0.8, 0.9, 0.8)


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        (0.52, 0.54, "holds"),
        (0.52, 0.80, "a smaller saving"),
        (0.52, 0.98, "does not hold"),
        (1.74, 1.60, "holds"),
        (1.74, 2.50, "does not hold"),
        (None, 0.40, "holds"),
        (None, 1.00, "does not hold"),
    ],
)
def test_verdicts(paper, ours, verdict):
    assert Claim("", paper, ours).verdict == verdict
