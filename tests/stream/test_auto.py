"""The preset `auto`, spectra, and the residual of a stream."""

import io

import numpy as np
import pytest

from streammlva import InputError, Processor, Settings, StreamModel, process
from streammlva.manifold.mlva import MLVAWarning
from streammlva.presets.auto import Auto
from streammlva.synthetic.tori import angle_r2
from tests.stream.scenes import RATE_HZ, RATES, assert_same_output, changed, feed, of_kind

COUNT = 3600
TIME_S = np.arange(COUNT) / RATE_HZ
AUTO = changed(Auto.settings, warmup_s=16, refit_every_s=10)


def angle(hz, seed):
    steps = np.random.default_rng(seed).normal(2 * np.pi * hz / RATE_HZ, 0.02, COUNT)
    return np.cumsum(steps)


def white(seed, scale=0.03):
    return np.random.default_rng(seed).normal(scale=scale, size=COUNT)


COMMON, OWN = angle(1.25, 0), angle(2.1, 1)
LEFT = np.sin(COMMON) + 0.5 * np.sin(2 * COMMON) + white(2)
SHARED = 2 * np.cos(COMMON) + np.sin(3 * COMMON) + white(3)
SENSORS = {"left": LEFT, "right": SHARED + 0.5 * np.sin(OWN)}


def run(sensors, **settings):
    return process(sensors, RATE_HZ, **{"warmup_s": 16, "refit_every_s": 10} | settings)


@pytest.fixture(scope="module")
def events():
    return feed(Processor(RATES, AUTO, waveforms=True), SENSORS)


def test_the_window_is_one_cycle_and_the_choice_is_announced(events):
    notes = of_kind(events, "model")[0].notes
    assert float(notes[0].split()[2]) == pytest.approx(0.8, abs=0.03)
    assert notes[0].endswith("--features waveform")
    assert "settling" in of_kind(events, "embedding")[0].flags


def test_a_sensor_with_nothing_of_its_own_is_named():
    notes = run({"left": np.sin(COMMON) + white(2, 0.2), "right": np.cos(COMMON)}).model.notes
    assert "the specific coordinates of sensor 'left' are only noise" in notes


def test_status_says_how_much_was_explained(events):
    sensors = of_kind(events, "status")[-1].sensors
    assert sensors["right"].explained == pytest.approx(2.5 / 2.625, abs=0.03)
    assert sensors["left"].explained > 0.97


def test_chunks_change_nothing(events):
    cuts = np.sort(np.random.default_rng(0).integers(0, COUNT, 500))
    cut = feed(Processor(RATES, AUTO, waveforms=True), SENSORS, cuts)
    assert_same_output(cut, events)
    for ours, theirs in zip(of_kind(cut, "waveform"), of_kind(events, "waveform"), strict=True):
        np.testing.assert_allclose(ours.residual, theirs.residual, atol=1e-6)


@pytest.mark.parametrize(
    ("own", "form"),
    [
        (0.5 * np.sin(OWN), "a rhythm"),
        (np.exp(40 * (np.cos(OWN) - 1)), "spikes"),
    ],
    ids=["pulse", "spikes"],
)
def test_specific_coordinates_follow_a_cycle_of_either_kind(own, form):
    result = run({"left": LEFT, "right": SHARED + own})
    later = result.time_s > 8
    phase = np.interp(result.time_s[later], TIME_S, OWN)
    assert angle_r2(result.specific["right"][later], phase) > 0.85
    assert angle_r2(result.common, np.interp(result.time_s, TIME_S, COMMON)) > 0.9
    assert f"'right' follow {form}" in result.model.notes[1]


def test_specific_coordinates_follow_a_drift():
    drift = np.cumsum(white(4))
    result = run({"left": LEFT, "right": SHARED + drift}, refit_every_s=0, drift=False)
    # Under a drift, the cleaner takes 1,500 samples to learn the shared rhythm's harmonics.
    later = result.time_s > 15
    truth = np.interp(result.time_s[later], TIME_S, drift)
    assert abs(np.corrcoef(result.specific["right"][later, 0], truth)[0, 1]) > 0.9


def test_a_given_setting_wins_and_a_stored_model_keeps_the_choices():
    first = run(SENSORS, hop_s=0.1)
    assert (first.settings.hop_s, first.settings.features) == (0.1, "waveform")
    first.model.save(file := io.BytesIO())
    processor = Processor(RATES, Auto.settings, model=StreamModel.load(file))
    windows = of_kind(feed(processor, {name: x[:1500] for name, x in SENSORS.items()}), "embedding")
    assert np.diff([window.time_s for window in windows]) == pytest.approx(0.1)
    assert not any(window.flags for window in windows[60:])
    own = np.array([[window.time_s, *window.specific["right"]] for window in windows[60:]])
    assert angle_r2(own[:, 1:], np.interp(own[:, 0], TIME_S, OWN)) > 0.85


def test_sensors_of_different_rates_and_a_gap():
    right = SENSORS["right"].copy()
    right[2000:2030] = np.nan
    with_own = process({"left": LEFT[::4], "right": right}, {"left": 25, "right": 100})
    left_over = with_own.residual["right"][:, 0] - 0.5 * np.sin(OWN)
    assert np.flatnonzero(np.isnan(left_over)).tolist() == list(range(2000, 2030))
    assert np.nanstd(left_over[1000:]) < 0.2
    assert with_own.residual["left"].shape == (COUNT // 4, 1)
    assert with_own.residual["left"][250:].std() < 0.25 * LEFT.std()


def test_what_was_learnt_outlasts_a_break():
    processor, events = Processor(RATES, AUTO, waveforms=True), []
    for first, end in ((0, 2000), (2300, COUNT)):
        for name, samples in SENSORS.items():
            events += processor.push(name, samples[first:end], index=first)
    events += processor.finish()
    pieces = [event for event in of_kind(events, "waveform") if event.sensor == "right"]
    residual = np.concatenate([piece.residual[0] for piece in pieces])
    assert len(residual) == COUNT - 300
    assert (residual[2050:2300] - 0.5 * np.sin(OWN[2350:2600])).std() < 0.3
    times_s = np.array([window.time_s for window in of_kind(events, "embedding")])
    assert [times_s[times_s < 21].max(), times_s.max()] == pytest.approx([19.6, 35.6], abs=0.05)


def test_unrelated_rhythms_are_doubted_and_left_alone():
    steady = [
        np.sin(2 * np.pi * hz * TIME_S + 0.1 * angle(0, seed))
        for seed, hz in enumerate((1.25, 1.27))
    ]
    sensors = {"left": steady[0] + white(5, 0.1), "right": steady[1] + white(6, 0.1)}
    with pytest.warns(MLVAWarning, match="no more than unrelated rhythms"):
        result = process(sensors, RATE_HZ, preset=None, window_s=0.8, hop_s=0.04)
    assert all("doubtful" in flags for flags in result.flags)
    assert any("--preset auto" in note for note in result.model.notes)


def machine(states, seed):
    """Noise whose colour follows the state, with no waveform in common between two seeds."""
    noise = np.random.default_rng(seed).normal(size=len(states) + 2)
    return noise[2:] + np.array([0.9, -0.9, 0])[states] * noise[1:-1] + (states == 2) * noise[:-2]


def test_spectra_are_chosen_where_only_they_are_shared_and_tell_states_apart():
    states = np.repeat(np.random.default_rng(0).permutation(np.arange(45) % 3), 1000)
    result = process({"a": machine(states, 1), "b": machine(states, 2)}, 2000, window_s=0.128)
    assert result.settings.features == "spectrum"
    steady = np.abs(result.time_s * 2 % 1 - 0.5) < 0.35
    truth, points = states[(result.time_s[steady] * 2000).astype(int)], result.common[steady]
    centres = np.array([points[truth == state].mean(axis=0) for state in range(3)])
    assert np.mean(np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1) == truth) > 0.98


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"features": "spectrum", "window_s": 0.05}, "too short for a spectrum"),
        ({"features": "spectrum", "specific_window_s": 1}, "needs waveforms"),
        ({"features": "colour"}, "waveform or spectrum"),
        ({"window_s": 0, "specific_window_s": 1}, "frames have no waveform"),
    ],
)
def test_settings_that_cannot_work_say_why(settings, message):
    with pytest.raises(InputError, match=message):
        Processor(RATES, Settings(**settings))


def test_slow_sensors_get_a_longer_warm_up():
    result = process({name: x[::10] for name, x in SENSORS.items()}, 1)
    assert result.settings.window_s == pytest.approx(8, abs=1)
    assert angle_r2(result.common, np.interp(result.time_s / 10, TIME_S, COMMON)) > 0.9
    assert (result.residual["right"][220:, 0] - 0.5 * np.sin(OWN[2200::10])).std() < 0.35


def test_a_short_reference_does_not_cut_the_residual_short():
    short = {"window_s": 0.02, "hop_s": 0.002, "warmup_s": 0.5, "reference_s": 0.5}
    noise = np.random.default_rng(0).normal(size=(2, 3000))
    sensors = {"a": noise[0] + 0.2 * noise[1], "b": noise[0]}
    result = process(sensors, 500, preset=None, refit_every_s=0, drift=False, **short)
    assert (result.residual["a"][2000:, 0] - 0.2 * noise[1, 2000:]).std() < 0.1
