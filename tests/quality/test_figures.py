"""Each kind of output is judged in its own terms."""

import numpy as np
import pytest

from digital_neuron.quality.boxes import Detector
from digital_neuron.quality.figures import Yardstick, channels_of


def figure(ours, exact, step=0.0):
    ours, exact = (x.astype("f4") if x.dtype.kind == "f" else x for x in (ours, exact))
    members = channels_of("y", exact.shape[1:], [])
    return Yardstick("y", exact, members, step).figure(ours, exact)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(5, 40), (40, 5)])
def test_a_few_channels_are_judged_each_alone(rng, shape):
    exact = rng.normal(size=(30, *shape)) * np.expand_dims(
        [1000, 1, 1, 0.01, 1], 1 - shape.index(5)
    )
    found = figure(exact + 0.005, exact)
    assert (found.terms, found.channel, found.error) == ("values", 3, pytest.approx(0.5, rel=0.1))


def test_many_channels_are_judged_together(rng):
    exact = rng.normal(size=(50, 640)) * np.r_[0.01, np.ones(639)]
    found = figure(exact + 0.03, exact)
    assert (found.channel, found.error) == (None, pytest.approx(0.03, rel=0.05))


def test_a_quantised_output_is_judged_no_finer_than_its_step(rng):
    real = rng.normal(size=(200, 1)) * 0.4
    assert figure(real, np.rint(real)).error > 0.4
    assert figure(real, np.rint(real), step=1).error == 0
    assert figure(real + 3, np.rint(real), step=1).error > 2


@pytest.mark.parametrize("mask", [-np.inf, np.finfo("f4").min, -1e4])
def test_masked_values_are_left_out(rng, mask):
    real, is_masked = rng.normal(size=(50, 100)), rng.random((50, 100)) < 0.02
    ours = np.where(np.roll(is_masked, 1), mask, real + 0.1)
    assert figure(ours, np.where(is_masked, mask, real)).error == pytest.approx(0.1, rel=0.1)


def test_classes_are_judged_by_top_1_and_a_tie_is_no_difference():
    exact = np.tile([0.5, 0.5, 0.0], (100, 1))
    ours = np.tile([0.4, 0.6, 0.0], (100, 1))
    ours[:7] = 0.1, 0.1, 0.8
    found = figure(ours, exact)
    assert (found.terms, found.differ, found.answers) == ("classes", 7, 100)


def test_an_index_is_judged_by_the_share_that_differs():
    places = np.arange(200).reshape(50, 4)
    assert figure(np.where(places < 6, 1000, places % 7), places % 7).share == 0.03


def test_yes_or_no_is_judged_by_the_share_that_differs_if_both_are_seen(rng):
    exact = np.where(rng.random((200, 1)) < 0.3, 0.9, 0.1)
    ours = np.r_[1 - exact[:8], exact[8:] + 0.09]
    assert (figure(ours, exact).terms, figure(ours, exact).share) == ("decisions", 0.04)
    assert figure(ours / 10, exact / 10).terms == "values"


def detections(rng, objectness=False):
    """Twenty pictures with three boxes each, at the first places. Other scores are next to 0."""
    y = np.concatenate([rng.uniform(0, 1, (20, 4, 500)), rng.uniform(0, 1e-4, (20, 6, 500))], 1)
    y[:, 5, :3] = 0.8
    if objectness:
        y[:, 4, :3], y[:, 5:, 3:] = 0.9, rng.uniform(0, 0.6, (20, 5, 497))
    return y


def boxes(ours, exact, ranked=False):
    members = {name: channels_of(name, y.shape[1:], []) for name, y in exact.items()}
    found = Detector.of(exact, members, ranked).figure(ours, exact)
    return found.differ, found.answers


@pytest.mark.parametrize("objectness", [False, True])
@pytest.mark.parametrize("apart", [False, True], ids=["one output", "two"])
def test_a_detector_is_judged_by_the_boxes_that_it_finds(rng, objectness, apart):
    def outputs(y):
        return {"scores": y[:, 4:], "boxes": y[:, :4]} if apart else {"y": y}

    exact = detections(rng, objectness)
    ours = exact + 0.004
    assert boxes(outputs(ours), outputs(exact)) == (0, 60)
    ours[0, 5, 0] = 0.01
    ours[1, 4:6, 9] = 0.9
    ours[2, 0, 0] += 0.3
    assert boxes(outputs(ours), outputs(exact)) == (4, 62)


def test_ranked_boxes_may_change_places_but_not_classes(rng):
    exact = {
        "boxes": rng.uniform(0, 1, (20, 10, 4)),
        "classes": rng.integers(0, 5, (20, 10)).astype(float),
        "scores": rng.uniform(0.3, 1, (20, 10)),
        "count": np.full((20, 1), 10.0),
    }
    ours = {name: y[:, ::-1].copy() for name, y in exact.items()}
    assert boxes(ours, exact, ranked=True) == (0, 200)
    ours["classes"][0, 0] += 1
    assert boxes(ours, exact, ranked=True) == (2, 201)


def test_a_list_of_other_values_is_no_detector(rng):
    for y in (rng.normal(size=(20, 8, 500)), rng.uniform(size=(20, 8, 500))):
        assert Detector.of({"y": y}, {"y": channels_of("y", y.shape[1:], [])}, False) is None
