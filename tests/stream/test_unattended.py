"""A cleaned stream in a closed loop, across restarts, with a faulty sensor, and at a low rate."""

import io

import numpy as np
import pytest
from scipy.signal import lfilter

from streammlva import InputError, MLVAWarning, Processor, Settings, StreamModel, process
from tests.stream.scenes import cycles, of_kind

RATE_HZ = 100
QUICK = {"window_s": 0.2, "hop_s": 0.05, "warmup_s": 6, "swap_delay_s": 0, "drift": False}


def scene(length_s, seed=0):
    """Two sensors, and what `eeg` has of its own."""
    random = np.random.default_rng(seed)
    eog = lfilter([1, -1], [1, -1.6, 0.7], random.normal(size=(length_s * RATE_HZ, 1)), axis=0)
    own = 0.2 * random.normal(size=(len(eog), 2))
    return {"eog": eog, "eeg": own + eog * [1, -0.7]}, own


def stream(sensors, rate_hz=RATE_HZ, **options):
    options = {**QUICK, "picks": ["eeg"], "waveforms": True, **options}
    return Processor(dict.fromkeys(sensors, rate_hz), **options)


def push(processor, sensors, from_s, to_s, size=50):
    return [
        event
        for first in range(round(from_s * RATE_HZ), round(to_s * RATE_HZ), size)
        for name, samples in sensors.items()
        for event in processor.push(name, samples[first : first + size], index=first)
    ]


def waveforms(events, sensor="eeg"):
    return [event for event in of_kind(events, "waveform") if event.sensor == sensor]


def residual(events, like):
    rows = np.full(like.shape, np.nan)
    for event in waveforms(events):
        first = round(event.time_s * RATE_HZ)
        rows[first : first + len(event.residual[0])] = np.transpose(event.residual)
    return rows


def left_over(events, own, from_s, to_s):
    """The error's power as a share of the sensor's own. Uncleaned it is about 30."""
    rows = slice(round(from_s * RATE_HZ), round(to_s * RATE_HZ))
    return np.mean((residual(events, own) - own)[rows] ** 2) / own.var()


@pytest.mark.parametrize("look_ahead_s", [0, 0.1])
def test_the_look_ahead_holds_between_rates_and_while_the_warm_up_is_embedded(look_ahead_s):
    sensors, rates = cycles(9)[0], {"left": 100, "right": 50}
    options = {**QUICK, "look_ahead_s": look_ahead_s, "picks": "left"}
    processor, times_s, most = Processor(rates, waveforms=True, **options), [], 0
    given_s = 0.0
    for end in range(4, 901, 4):
        events = processor.push("left", sensors["left"][end - 4 : end])
        events += processor.push("right", sensors["right"][end - 4 : end : 2])
        given_s += sum(len(event.residual[0]) for event in waveforms(events, "left")) / 100
        assert end / 100 - given_s <= look_ahead_s + 1e-9
        times_s += [event.time_s for event in of_kind(events, "embedding")]
        most = max(most, len(of_kind(events, "embedding")))
    assert np.diff(times_s) == pytest.approx(0.05)
    assert times_s[0] < 0.2 and times_s[-1] > 8.8 and most < 40


def test_flags_say_which_samples_were_not_cleaned():
    sensors, own = scene(12)
    sensors["eeg"][620] = sensors["eog"][900:] = np.nan
    events = push(stream(sensors, warmup_s=60), sensors, 0, 12)
    flags = {event.time_s: event.flags for event in waveforms(events)}
    assert [flags[s] for s in (0, 5, 6, 10)] == [["settling"], [], ["missing"], ["uncleaned"]]
    assert left_over(events, own, 5, 6) < 0.3
    passed = waveforms(events, "eog")
    assert all(e.residual == e.signal and e.flags == ["uncleaned"] for e in passed[:30])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"picks": "emg"}, "no sensor 'emg'"),
        ({"look_ahead_s": -1}, "look-ahead must be 0 or more"),
        ({"look_ahead_s": 0.01, "resample_hz": 50}, "--resample alone holds"),
        ({"window_s": 0, "bursts": True}, "frames are cleaned by the model"),
    ],
)
def test_settings_that_cannot_hold_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        stream(["eog", "eeg"], **options)


def test_a_saved_model_cleans_from_the_first_sample_whoever_had_subscribed():
    first = stream(sensors := scene(7)[0], waveforms=False)
    push(first, sensors, 0, 7)
    first.model.save(file := io.BytesIO())
    sensors, own = scene(3, seed=1)
    model, swapped = StreamModel.load(file), dict(reversed(sensors.items()))
    events = push(stream(swapped, model=model), swapped, 0, 3)
    assert left_over(events, own, 0, 1.5) < 0.3
    assert not any(event.flags for event in waveforms(events))
    hurried = push(stream(sensors, model=model, look_ahead_s=0), sensors, 0, 1)
    assert waveforms(hurried)[0].flags == ["settling"]


def test_a_restart_in_the_warm_up_keeps_the_cleaning():
    sensors, own = scene(9)
    push(first := stream(sensors, warmup_s=60), sensors, 0, 6)
    events = push(stream(sensors, warmup_s=60, resume=first.checkpoint()), sensors, 6, 9)
    assert left_over(events, own, 6, 7.5) < 0.3


def test_a_restarts_gap_covers_the_residual_that_waited():
    sensors, own = scene(10)
    events = push(first := stream(sensors), sensors, 0, 8)
    events += push(stream(sensors, model=first.model, resume=first.checkpoint()), sensors, 8, 10)
    (gap,) = [gap for gap in of_kind(events, "gap") if gap.sensor == "eeg"]
    lost_s = np.flatnonzero(np.isnan(residual(events, own)[:850, 0])) / RATE_HZ
    assert (gap.time_s, gap.duration_s, gap.samples) == (lost_s[0], 1, len(lost_s))


def three(length_s):
    sensors, angle = cycles(length_s)
    third = np.cos(angle + 1) + np.random.default_rng(1).normal(0, 0.05, len(angle))
    return {"eeg": sensors["left"], "eog": sensors["right"], "acc": third[:, None]}, angle


def ring_error(events, angle, learnt_s, tested_s):
    """How badly a map from the coordinates of one span gives the common angle in another."""
    rows = np.array([[e.time_s, *e.common] for e in of_kind(events, "embedding")])
    ring = np.exp(1j * angle[np.round(rows[:, 0] * RATE_HZ).astype(int)])
    learnt, tested = ((rows[:, 0] > a) & (rows[:, 0] < b) for a, b in (learnt_s, tested_s))
    assert tested.sum() > 15 * (tested_s[1] - tested_s[0])
    weights = np.linalg.lstsq(rows[learnt, 1:], ring[learnt])[0]
    return np.mean(np.abs(rows[tested, 1:] @ weights - ring[tested]) ** 2)


@pytest.mark.parametrize("fault", ["silent", "lost", "flat", "hum"])
def test_two_sensors_go_on_without_a_third_and_it_may_return(fault):
    sensors, angle = three(20)
    processor, others = stream(sensors, preset="auto", picks=[]), dict(sensors)
    if fault in ("flat", "hum"):
        sensors["acc"][800:1600, 0] = 300 * (fault == "hum") * np.cos(np.pi * np.arange(800))
    else:
        del others["acc"]
    events = push(processor, sensors, 0, 8)
    if fault == "silent":
        processor.mark_silent("acc")
    events += push(processor, others, 8, 16)
    if fault != "lost":
        assert waveforms(events)[-1].time_s > 15.5
        assert processor.status().state == "running"
    events += push(processor, sensors, 16, 20) + processor.finish()
    assert not np.isnan(residual(events, sensors["eeg"])).any()
    assert max(ring_error(events, angle, (1, 7), span) for span in [(9, 15), (18, 19.5)]) < 0.1
    during = [e for e in of_kind(events, "embedding") if 9.5 < e.time_s < 15]
    assert all("bad_lead" in e.flags and e.specific["acc"] == [0, 0] for e in during)
    gaps = of_kind(events, "gap")
    assert {gap.sensor for gap in gaps} <= {"acc"}
    # The others have already gone past a silent sensor's first chunk.
    assert sum(gap.duration_s for gap in gaps) == {"silent": 8.5, "lost": 8}.get(fault, 0)
    assert processor.status().sensors["acc"].samples_lost == sum(gap.samples for gap in gaps)


def test_a_third_sensor_that_is_flat_at_first_is_left_out_until_it_comes_to_life():
    sensors, angle = three(20)
    sensors["acc"][:800] = 0
    processor = stream(sensors, picks=[], reference_s=6, refit_every_s=10)
    events = push(processor, sensors, 0, 20)
    first, second = of_kind(events, "model")
    assert "'acc' has no signal" in first.notes[0] and "come to life" in second.notes[0]
    assert ring_error(events, angle, (1, 7), (9, 15)) < 0.1
    windows = of_kind(events, "embedding")
    assert (windows[0].specific["acc"], "bad_lead" in windows[0].flags) == ([0, 0], True)
    assert any(windows[-1].specific["acc"]) and not windows[-1].flags


@pytest.mark.parametrize(("rate_hz", "statuses"), [(1, 600), (1 / 3600, 100), (1 / 86_400, 100)])
def test_a_slow_stream_counts_its_defaults_in_samples_and_names_a_flat_sensor(rate_hz, statuses):
    sensors = {name: samples[::4] for name, samples in cycles(24)[0].items()}
    sensors["left"][540:] = 0
    processor = Processor(dict.fromkeys(sensors, rate_hz), preset="auto", picks=[], drift=False)
    events = [e for name, x in sensors.items() for e in processor.push(name, x)]
    asked = [event.requested_s * rate_hz for event in of_kind(events, "model")]
    assert asked == pytest.approx([200, 500], abs=12)
    assert len(of_kind(events, "status")) == pytest.approx(statuses, abs=1)
    more = [e for name, x in sensors.items() for e in processor.push(name, x[-60:])]
    assert of_kind(more, "status")[-1].sensors["left"].bad_channels == {"1": "flat", "2": "flat"}


def test_a_length_that_was_given_does_not_grow():
    settings = Processor({"a": 1, "b": 1}, Settings(warmup_s=50), refit_every_s=30).settings
    assert (settings.warmup_s, settings.refit_every_s, settings.reference_s) == (50, 30, 327.6)


def test_process_warns_when_nothing_was_taken_out():
    sensors = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 700)), strict=True))
    with pytest.warns(MLVAWarning) as warned:
        result = process(sensors, RATE_HZ, preset=None, **QUICK)
    assert "the cleaned signal equals the input: the other sensors" in str(warned[0].message)
    np.testing.assert_array_equal(result.residual["a"], result.signal["a"])
