"""Sensors with time stamps."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.clocks.feeds import EPOCH_S, Run, chunks, exact, live, lossy, uncounted, without

A, B = chunks("a", 20, stamp=exact), chunks("b", 20, size=40, stamp=exact)


def reasons(run):
    """Without the few samples by which one sensor outlasts the other."""
    return [gap.reason for gap in run.gaps if gap.time_s < run.time_s - 0.3]


@pytest.mark.parametrize(
    ("true_hz", "size", "length_s", "samples"),
    [(1000.1, 500, 3600, 1.5), (999.9, 20, 200, 1.5), (1000.1, 60_000, 3600, 8)],
)
def test_a_drifting_sensor_stays_aligned(true_hz, size, length_s, samples):
    a = chunks("a", length_s, size=size, stamp=exact)
    b = chunks("b", length_s, rate_hz=true_hz, size=size, stamp=exact)
    run = Run().feed(live(a, b)).finish()
    assert reasons(run) == []
    assert run.skew_s <= samples / 1000
    run.assert_accounts(a, b)


def late_error_s(run, sensor, after_s):
    ((stream_s, true_s),) = (segment[sensor] for segment in run.segments)
    return np.abs(true_s - stream_s)[stream_s > after_s].max()


@pytest.mark.parametrize("true_hz", [980, 1020])
def test_a_rate_that_is_two_percent_off_is_learnt(true_hz):
    b = chunks("b", 60, rate_hz=true_hz, stamp=exact)
    run = Run().feed(live(chunks("a", 60, stamp=exact), b)).finish()
    # Until the rate is learnt, the start is uncertain by 2% of the first 2 s.
    assert [gap.reason for gap in run.gaps if 0.05 < gap.time_s + gap.duration_s < 59.7] == []
    (segment,) = run.segments
    assert np.abs(segment["a"][1] - segment["b"][1])[15_000:].max() < 0.002


def test_drift_is_followed_through_network_jitter():
    random = np.random.default_rng(0)

    def arrival(time_s):
        return exact(time_s) + random.exponential(0.01)

    a, b = (chunks(n, 600, rate_hz=r, stamp=arrival) for n, r in (("a", 1000), ("b", 1000.1)))
    run = Run().feed(live(a, b)).finish()
    assert [gap.reason for gap in run.gaps if gap.time_s < 599] == []
    (segment,) = run.segments
    assert np.abs(segment["a"][1] - segment["b"][1])[30_000:].max() < 0.003


def test_sensors_with_different_rates_and_starts_are_aligned_in_any_order():
    b = chunks("b", 20, rate_hz=125, from_s=3.2, size=7, stamp=exact)
    for sent in (live(A, b), A + b, b + A):
        run = Run({"a": 1000.0, "b": 125.0}).feed(sent).finish()
        assert run.told == [("a", "unmatched", 0.0, 3.2, 3200), ("b", "silent", 0.0, 3.2, 0)]
        assert run.skew_s < 1e-9


def test_a_sensor_without_stamps_starts_at_the_others_count_0():
    run = Run().feed(live(without(A, 0, 1), chunks("b", 20))).finish()
    assert run.told == [("a", "lost", 0.0, 1.0, 1000), ("b", "unmatched", 0.0, 1.0, 1000)]
    assert run.skew_s < 1e-9


def test_sensors_on_unrelated_clocks_start_together_and_say_so():
    run = Run().feed(live(A, chunks("b", 20, stamp=float))).finish()
    assert run.told == [("a", "clock step", 0.0, 0.0, 0)]
    assert run.skew_s < 1e-9


@pytest.mark.parametrize("period_s", [0.1, 0.5, 1, 3])
def test_stamps_that_come_in_bursts_make_no_gaps(period_s):
    def arrival(time_s):
        return exact(math.ceil((time_s + 0.01) / period_s - 1e-9) * period_s)

    a, b = (chunks(name, 31.7, size=10, stamp=arrival) for name in "ab")
    run = Run().feed(live(a, b)).finish()
    assert run.told == []
    assert late_error_s(run, "b", 0) < 1e-9


@pytest.mark.parametrize(("stall_s", "speed"), [(0.1, 100), (2, 100), (12, 100), (2, 1.5)])
def test_a_stall_whose_backlog_arrives_makes_no_gap(stall_s, speed):
    def arrival(time_s):
        return exact(max(time_s, 5 + stall_s + (time_s - 5) / speed) if time_s >= 5 else time_s)

    run = Run().feed(live(A, chunks("b", 20, stamp=arrival))).finish()
    assert run.told == []
    assert run.skew_s < 0.002


def test_a_backlog_that_drains_slowly_is_no_outage():
    def arrival(time_s):
        return exact(max(time_s, 11 + (time_s - 8) / 1.05) if time_s >= 8 else time_s)

    run = Run().feed(live(chunks("a", 90, stamp=exact), chunks("b", 90, stamp=arrival))).finish()
    assert reasons(run) == []
    assert run.skew_s < 0.01


def test_outages_in_quick_succession_are_each_placed():
    random = np.random.default_rng(0)
    b = chunks("b", 20, stamp=lambda time_s: exact(time_s) + random.exponential(0.002))
    run = Run().feed(live(A, uncounted(without(without(b, 6, 6.5), 8, 8.7)))).finish()
    assert reasons(run).count("silent") == 2
    assert run.skew_s < 0.01


@pytest.mark.parametrize("wrong_s", [-200_000, -2, 2, 200_000, math.nan, math.inf, 1e300])
def test_one_wrong_stamp_changes_nothing(wrong_s):
    b = [*B[:200], replace(B[200], time_s=B[200].time_s + wrong_s), *B[201:]]
    run = Run().feed(live(A, b)).finish()
    assert run.told == []
    assert run.skew_s < 1e-9


@pytest.mark.parametrize("step_s", [-2, 200_000, -200_000])
@pytest.mark.parametrize("stepping", ["ab", "b"])
@pytest.mark.parametrize("order", [live, list.__add__])
def test_a_clock_step_is_one_event_and_one_break(step_s, stepping, order):
    def stepped(time_s):
        return exact(time_s) + step_s * (time_s >= 10)

    a = chunks("a", 20, stamp=stepped if "a" in stepping else exact)
    b = chunks("b", 20, size=40, stamp=stepped)
    run = Run().feed(order(a, b)).finish()
    assert run.told == [(stepping[0], "clock step", 10.0, 0.0, 0)]
    assert len(run.segments) == 2
    assert run.skew_s < 1e-9
    assert run.time_s == 20


def test_steps_to_and_fro_are_each_told_once():
    def stepped(time_s):
        return exact(time_s) - 2 * (time_s > 5.01) - 2 * (time_s > 8.01) + 9000 * (time_s > 15.01)

    a, b = chunks("a", 20, stamp=stepped), chunks("b", 20, size=33, stamp=stepped)
    for sent in (live(a, b), a + b):
        run = Run().feed(sent).finish()
        assert reasons(run) == ["clock step"] * 3
        assert run.skew_s < 1e-9


def test_a_sensor_that_was_away_during_a_step_follows_it():
    def stepped(time_s):
        return exact(time_s) - 2 * (time_s >= 8)

    b = uncounted(without(chunks("b", 20, stamp=stepped), 6, 14))
    run = Run().feed(live(chunks("a", 20, stamp=stepped), b)).finish()
    assert len(run.segments) == 2
    assert run.skew_s < 1e-9


@pytest.mark.parametrize(
    ("away_s", "counted", "reason", "samples"),
    [
        (0.04, True, "bridged", 40),
        (11, True, "lost", 11_000),
        (0.04, False, "bridged", 40),
        (6, False, "lost", 6000),
        (11, False, "silent", 0),
    ],
)
def test_a_loss_is_told_once_by_the_count_or_else_by_the_stamps(away_s, counted, reason, samples):
    b = without(B, 4, 4 + away_s)
    run = Run().feed(live(A, b if counted else uncounted(b))).finish()
    assert [told for told in run.told if told[0] == "b"] == [("b", reason, 4.0, away_s, samples)]
    assert run.skew_s < 1e-9


@pytest.mark.parametrize("true_hz", [256, 255.2, 256.9])
@pytest.mark.parametrize(("size", "digits"), [(1, 9), (1, 3), (12, 3), (73, 9)])
def test_exact_stamps_count_every_loss(true_hz, size, digits):
    def stamp(time_s):
        return round(1000 + time_s, digits)

    a = chunks("a", 30, rate_hz=256, stamp=stamp)
    whole = chunks("b", 29, rate_hz=true_hz, size=size, stamp=stamp)
    b = whole[:10] + lossy(whole[10:-3], 0.05) + whole[-3:]
    run = Run(dict.fromkeys("ab", 256.0)).feed(live(a, uncounted(b))).finish()
    run.assert_accounts(a, whole)
    assert run.skew_s < 0.02


@pytest.mark.parametrize("delay_s", [0.0002, 0.001, 0.01])
def test_arrival_times_count_no_loss(delay_s):
    random = np.random.default_rng(0)

    def arrival(time_s):
        return exact(time_s) + random.exponential(delay_s) + 0.03 * (random.random() < 0.01)

    b = uncounted(chunks("b", 60, rate_hz=250, size=10, stamp=arrival))
    run = Run({"a": 1000.0, "b": 250.0}).feed(live(chunks("a", 60, stamp=exact), b)).finish()
    assert [gap for gap in run.gaps if 0.05 < gap.time_s < 59.9] == []


@pytest.mark.parametrize("prepare", [list, uncounted])
@pytest.mark.parametrize("size", [25, 250])
@pytest.mark.parametrize("true_hz", [246, 249, 251])
def test_a_crystal_that_is_off_makes_no_gap(true_hz, size, prepare):
    a, b = (chunks(name, 60, rate_hz=true_hz, size=size, stamp=exact) for name in "ab")
    assert Run(dict.fromkeys("ab", 250.0)).feed(prepare(live(a, b))).finish().told == []


@pytest.mark.parametrize(
    ("scale", "advice"), [(1e3, "milliseconds"), (1e9, "nanoseconds"), (2, "check the rate")]
)
def test_stamps_in_another_unit_are_named(scale, advice):
    run = Run().feed(live(A, chunks("b", 2, stamp=lambda time_s: exact(time_s) * scale)))
    assert "stamps of sensor 'b'" in run.clock.problem
    assert advice in run.clock.problem
    assert Run().feed(live(A, uncounted(lossy(B, 0.2)))).clock.problem == ""


def test_sensors_that_return_apart_from_a_night_off_are_aligned():
    a = A + chunks("a", 30_020, from_s=30_000, stamp=exact, session="morning")
    b = B + chunks("b", 30_020, from_s=30_007, stamp=exact, session="later")
    run = Run().feed(live(a, b)).finish()
    assert run.time_s == 40
    assert run.skew_s < 1e-9


@pytest.mark.parametrize("session", ["", "second"])
def test_a_restarted_sender_is_placed_by_its_stamps(session):
    b = B[:100] + chunks("b", 20, from_s=9.013, stamp=exact, session=session)
    run = Run().feed(live(A, b)).finish()
    assert ("b", "restart", 4.0, 5.013, 0) in run.told
    assert run.skew_s < 1e-9
    run.assert_accounts(A, b)


def test_a_recording_played_again_with_its_old_stamps_follows_on():
    again = [replace(chunk, session="second") for chunk in live(A, B)]
    run = Run().feed(live(A, B) + again).finish()
    assert run.told == [("a", "restart", 20.0, 0.0, 0), ("b", "restart", 20.0, 0.0, 0)]
    assert run.skew_s < 1e-9


def test_a_clock_that_stands_still_loses_nothing():
    a, b = (chunks(name, 200, size=500, stamp=lambda _: EPOCH_S) for name in "ab")
    run = Run().feed(live(a, b)).finish()
    assert run.sensors["a"].samples_used == 200_000
    assert run.skew_s < 1e-9
