"""Coordinates across refits, `anomaly` and `doubtful`, on generated streams."""

import io

import msgspec
import numpy as np
import pytest

from streammlva import OnlineMLVA, Processor, Settings, StreamModel
from streammlva.stream.events import Embedding
from streammlva.synthetic.tori import angle_r2
from tests.stream.scenes import RATE_HZ, changed, cycles, feed, of_kind, run

BOUT = 240
FRAMES = Settings(
    window_s=0, warmup_s=12, reference_s=12, refit_every_s=8, swap_delay_s=0, drift=False
)
CENTRES = np.random.default_rng(0).normal(scale=4, size=(2, 4, 8))


def gauges(states, seed=0):
    """Two sensors of eight gauges at 10 Hz. They share the state, and within one state nothing."""
    noise = np.random.default_rng(seed).normal(size=(2, len(states), 8))
    return dict(zip("ab", CENTRES[:, states] + noise, strict=True))


def stream(sensors, model=None):
    processor = Processor(dict.fromkeys(sensors, 10), FRAMES, model=model)
    return of_kind(feed(processor, sensors), "embedding"), processor.model


def column(windows, name):
    return np.array([getattr(window, name) for window in windows])


def doubted(windows):
    return np.mean(["doubtful" in window.flags for window in windows])


def assert_same_places(first, second):
    """Each is (states, rows, 2). All states are apart, and each is where it was."""
    centres = first.mean(axis=1)
    nearest = np.linalg.norm(second[:, :, None] - centres, axis=3).argmin(axis=2)
    assert (nearest == np.arange(len(first))[:, None]).mean() > 0.97
    assert np.abs(second.mean(axis=1) - centres).max() < 0.5


@pytest.fixture(scope="module")
def two_rounds():
    return stream(gauges(np.repeat([0, 1, 2, 3, 2, 0, 3, 1], BOUT)))


def test_a_state_that_returns_gets_the_coordinates_that_it_had(two_rounds):
    bouts = column(two_rounds[0], "common").reshape(8, BOUT, 2)
    assert two_rounds[0][-1].model > 20
    assert_same_places(bouts[:4, 100:], bouts[[5, 7, 4, 6]])


def test_a_saved_model_brings_its_memory_and_its_baseline(two_rounds):
    windows, model = two_rounds
    model.save(file := io.BytesIO())
    later, _ = stream(gauges(np.repeat(range(4), 100), seed=1), StreamModel.load(file))
    before = column(windows, "common").reshape(8, BOUT, 2)[:4, 100:]
    assert_same_places(before, column(later, "common").reshape(4, 100, 2))
    anomaly = np.median(column(later, "anomaly").reshape(4, 100), axis=1)
    assert anomaly[0] < 1.3 < 3 < anomaly[1:].min()


@pytest.mark.filterwarnings("ignore::streammlva.MLVAWarning")
def test_the_river_transformer_remembers_too():
    sensors = gauges(np.repeat([0, 1, 2, 0, 1, 2], BOUT))
    model, rows = OnlineMLVA(warmup=120, reference=120, refit_every=80, drift=False), []
    for a, b in zip(*sensors.values(), strict=True):
        model.learn_one({"a": a, "b": b})
        found = model.transform_one({"a": a, "b": b})
        rows.append([found.get("common_1", 0), found.get("common_2", 0)])
    bouts = np.reshape(rows, (6, BOUT, 2))
    assert_same_places(bouts[:3, 120:], bouts[3:])


def test_a_quiet_state_is_trusted_once_the_sensors_have_changed_together(two_rounds):
    windows = two_rounds[0]
    assert doubted(windows[:BOUT]) == 1
    assert doubted(windows[2 * BOUT :]) < 0.1


def test_sensors_whose_states_change_apart_stay_doubted():
    own = [np.repeat([0, 1, 2, 0], 250), np.repeat([3, 1, 0, 2, 1], [125, 250, 250, 250, 125])]
    windows, _ = stream({"a": gauges(own[0])["a"], "b": gauges(own[1])["b"]})
    assert doubted(windows) > 0.9


def test_a_sensor_that_stops_seeing_the_states_is_doubted_whatever_the_memory_holds(two_rounds):
    sensors = gauges(np.random.default_rng(0).integers(4, size=360))
    sensors["b"] = np.random.default_rng(1).normal(size=(360, 8))
    assert doubted(stream(sensors, two_rounds[1])[0][-120:]) == 1


@pytest.mark.parametrize("seed", [0, 3, 12])
def test_a_moved_sensor_keeps_the_places_of_the_states(seed):
    # Four states span three dimensions, of which each fit shows another plane.
    states = np.random.default_rng(seed).integers(4, size=900)
    sensors = gauges(states, seed)
    sensors["b"][400:] = sensors["b"][400:, ::-1] + 5
    common = column(stream(sensors)[0], "common")
    first, second = (
        np.array([common[rows][states[rows] == state][:30] for state in range(4)])
        for rows in (slice(400), slice(700, None))
    )
    # The first plane may lay two states on one another, so each is held to its own place.
    places = first.mean(axis=1, keepdims=True)
    assert places.std(axis=0).min() > 0.5
    assert (np.linalg.norm(second - places, axis=2) < 0.5).mean() > 0.97


@pytest.mark.parametrize("moved", [["right"], ["left", "right"]], ids=["one", "both"])
def test_a_rhythm_is_followed_when_electrodes_move(moved):
    sensors, angle = cycles(70)
    for name in moved:
        sensors[name][2500:] = sensors[name][2500:] @ [[0.3, 2], [1.5, -0.5]]
    windows = of_kind(run(sensors), "embedding")
    time_s, common = column(windows, "time_s"), column(windows, "common")
    # With one sensor unmoved, the cycle also starts where it did.
    rows = (time_s > 50) | ((time_s < 24) & (len(moved) == 1))
    assert angle_r2(common[rows], angle[(time_s[rows] * RATE_HZ).astype(int)]) > 0.93


def test_a_rhythm_that_returns_starts_its_cycle_where_it_did():
    sensors, angle = cycles(90)
    for name, other in cycles(35, 1, common_hz=2.0)[0].items():
        sensors[name][2500:6000] = 3 * other[:, ::-1]
    windows = of_kind(run(sensors), "embedding")
    time_s, common = column(windows, "time_s"), column(windows, "common")
    rows = (time_s < 24) | (time_s > 61)
    assert angle_r2(common[rows], angle[(time_s[rows] * RATE_HZ).astype(int)]) > 0.9


@pytest.mark.parametrize(
    "fault", [lambda x: 2 * x, lambda x: x + np.array([3, 0])], ids=["louder", "level"]
)
def test_a_lasting_fault_stays_an_anomaly_when_it_is_no_longer_novel(fault):
    sensors = cycles(65)[0]
    sensors["left"][2500:] = fault(sensors["left"][2500:])
    events = run(sensors, changed(refit_every_s=10))
    windows = of_kind(events, "embedding")
    time_s, anomaly = column(windows, "time_s"), column(windows, "anomaly")
    assert np.median(anomaly[(time_s > 14) & (time_s < 24)]) == pytest.approx(1, abs=0.3)
    assert np.median(anomaly[time_s > 55]) > 3
    assert np.median(column(windows, "novelty")[time_s > 55]) < 1.4
    assert of_kind(events, "status")[-1].anomaly > 3


def test_an_embedding_from_an_older_daemon_has_no_anomaly(two_rounds):
    fields = msgspec.to_builtins(two_rounds[0][0])
    del fields["anomaly"]
    assert msgspec.convert(fields, Embedding).anomaly is None
