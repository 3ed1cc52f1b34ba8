import numpy as np
import pytest

from streammlva import MLVA
from tests.manifold.scenes import sliding


def novelty(model, sensors):
    return np.median(model.transform(sensors).novelty)


def test_it_is_about_one_on_new_data_of_the_same_kind(fitted, unseen):
    assert novelty(fitted, unseen.sensors) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("count", [200, 1200])
def test_it_is_about_one_after_a_short_reference_of_overlapping_windows(count):
    time_s = np.arange(40_000) / 1000
    shared = np.sin(2 * np.pi * 1.31 * time_s)
    sensors = [sliding(shared + np.sin(2 * np.pi * hz * time_s) / 2) for hz in (4.137, 7.309)]
    model = MLVA().fit([x[:count] for x in sensors])
    assert novelty(model, [x[count:] for x in sensors]) == pytest.approx(1, abs=0.3)


def test_it_rises_when_one_sensor_changes(fitted, unseen):
    assert novelty(fitted, [unseen.sensors[0], unseen.sensors[1] * 1.4]) > 1.8


def test_it_rises_when_familiar_windows_no_longer_go_together(fitted, unseen):
    assert novelty(fitted, [unseen.sensors[0], unseen.sensors[1][::-1]]) > 3
