"""Sensors that have only their counts."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from streammlva.clocks import synchronizer
from streammlva.clocks.chunk import Chunk
from streammlva.errors import InputError
from tests.clocks.feeds import Run, chunks, live, lossy, uncounted, without

A, B = chunks("a", 10), chunks("b", 10)


def test_different_rates_and_chunk_sizes_share_one_axis():
    rates = {"a": 1000.0, "b": 62.5, "c": 0.5}
    sent = [
        chunks(n, 20, rate_hz=r, size=k)
        for (n, r), k in zip(rates.items(), (37, 4, 1), strict=True)
    ]
    run = Run(rates).feed(live(*sent)).finish()
    assert run.told == []
    assert run.skew_s < 1e-9
    run.assert_accounts(*sent)


def test_one_sensors_whole_recording_may_come_first():
    a, b = chunks("a", 300, size=1000), chunks("b", 300, size=700)
    run = Run().feed(uncounted(a + b)).finish()
    assert run.told == []
    assert run.sensors["a"].samples_used == 300_000


def test_a_loss_is_reported_with_the_samples_that_it_leaves_unmatched():
    run = Run().feed(live(A, without(B, 3, 3.5))).finish()
    assert run.told == [("a", "unmatched", 3.0, 0.5, 500), ("b", "lost", 3.0, 0.5, 500)]
    assert run.skew_s < 1e-9
    run.assert_accounts(A, B)


@pytest.mark.parametrize("size", [1, 12, 100])
def test_short_losses_are_bridged_and_reported_every_five_seconds(size):
    whole = chunks("b", 10, size=size)
    b = lossy(whole, 0.05)
    run = Run().feed(live(A, b)).finish()
    assert [(gap.sensor, gap.reason) for gap in run.gaps] == [("b", "bridged")] * 2
    assert run.sensors["b"].samples_lost == size * (len(whole) - len(b))
    assert len(run.segments) == 1
    assert run.skew_s < 1e-9
    run.assert_accounts(A, whole)


@pytest.mark.parametrize(("bits", "lost_s"), [(8, 2.98), (12, 4), (16, 2.98), (24, 2.98)])
def test_a_counter_that_overflows_runs_on(bits, lost_s):
    def counted(sent):
        return [replace(chunk, index=(chunk.index - 3000) % 2**bits) for chunk in sent]

    start = -3000 % 2**bits
    a, b = chunks("a", 10, size=12), chunks("b", 10, size=20)
    run = Run().feed(live(counted(a), counted(without(b, lost_s, lost_s + 0.04)))).finish()
    assert {gap.reason for gap in run.gaps if gap.time_s} == {"bridged"}
    assert len(run.segments) == 1
    assert run.skew_s < 1e-6
    assert run.sensors["b"].samples_lost == start + 40
    assert (run.sensors["b"].samples_used, run.sensors["b"].samples_duplicate) == (9960, 0)


@pytest.mark.parametrize("restarting", ["ab", "b"])
def test_a_restart_into_counts_that_were_never_seen_drops_nothing(restarting):
    def sent(name):
        old = [replace(chunk, index=chunk.index + 20_000) for chunk in chunks(name, 10)]
        return old[:100] + chunks(name, 10, from_s=5) if name in restarting else old

    run = Run().feed(live(sent("a"), sent("b"))).finish()
    assert run.sensors["b"].samples_duplicate == 0
    assert run.sensors["b"].samples_used >= 9950
    assert run.skew_s < (1e-9 if restarting == "ab" else 0.051)


def test_a_first_chunk_that_comes_very_late_is_no_restart():
    run = Run().feed(A + B[1:50] + B[:1] + B[50:]).finish()
    assert (run.time_s, run.sensors["b"].samples_duplicate) == (10, 50)


def test_a_session_that_began_before_its_stream_has_lost_nothing():
    sent = [replace(chunk, continues=True) for chunk in without(live(A, B), 0, 4)]
    run = Run().feed(sent).finish()
    assert run.told == [("a", "restart", 0.0, 4.0, 0), ("b", "restart", 0.0, 4.0, 0)]
    run.assert_accounts(sent)


def test_a_late_first_count_is_a_late_start():
    run = Run().feed(live(A, without(B, 0, 2))).finish()
    assert run.told == [("a", "unmatched", 0.0, 2.0, 2000), ("b", "lost", 0.0, 2.0, 2000)]


def test_the_longer_sensors_tail_is_reported():
    run = Run().feed(live(A, without(B, 7, 10))).finish()
    assert run.told == [("a", "unmatched", 7.0, 3.0, 3000), ("b", "silent", 7.0, 3.0, 0)]


@pytest.mark.parametrize("at", [0, 1, 100])
def test_duplicates_are_counted_and_dropped(at):
    run = Run().feed(A + B[: at + 3] + B[at:]).finish()
    assert run.told == []
    assert run.sensors["b"].samples_duplicate == 150
    run.assert_accounts(A, B)


def test_a_resend_cut_differently_is_still_a_duplicate():
    run = Run().feed(A + B[:100] + chunks("b", 10, size=333)).finish()
    assert run.told == []
    assert run.sensors["b"].samples_duplicate == 5000
    assert run.skew_s == 0


@pytest.mark.parametrize("size", [1, 50, 1000])
def test_chunks_a_little_out_of_order_lose_nothing(size):
    b = chunks("b", 10, size=size)
    b[:4], b[5:8] = b[3::-1], b[7:4:-1]
    run = Run().feed(A + b).finish()
    assert run.told == []
    assert run.skew_s == 0


def test_a_chunk_that_comes_after_it_was_reported_lost_is_dropped():
    run = Run().feed(A + B[:20] + B[21:100] + B[20:21] + B[100:]).finish()
    assert [gap.reason for gap in run.gaps] == ["bridged"]
    assert run.sensors["b"].samples_duplicate == 50
    run.assert_accounts(A, B)


@pytest.mark.parametrize("session", ["", "second"])
@pytest.mark.parametrize("first_s", [1, 100])
def test_sensors_that_restart_together_stay_aligned(session, first_s):
    # The old run ends unevenly, as when its sender is killed between two chunks.
    old = [chunks("a", first_s), chunks("b", first_s - 0.05)]
    new = [chunks(name, 210, from_s=200, session=session) for name in "ab"]
    run = Run().feed(live(*old) + live(*new)).finish()
    assert [(g.sensor, g.reason) for g in run.gaps if not g.samples] == [
        ("b", "restart"),
        ("a", "restart"),
    ]
    assert len(run.segments) == 2
    assert run.skew_s < 1e-9
    assert run.sensors["b"].samples_duplicate == 0
    run.assert_accounts(*old, *new)


def test_a_sensor_that_restarts_alone_rejoins_the_others_within_a_chunk():
    old, new = chunks("b", 3), chunks("b", 10, from_s=6, session="second")
    run = Run().feed(live(A, old + new)).finish()
    assert ("b", "restart", 3.0, 3.05, 0) in run.told
    assert run.skew_s == pytest.approx(0.05)
    run.assert_accounts(A, old, new)


def test_a_new_sender_may_carry_on_its_devices_count():
    b = B[:60] + [replace(chunk, session="second") for chunk in B[80:]]
    run = Run().feed(live(A, b)).finish()
    assert run.told == [("a", "unmatched", 3.0, 1.0, 1000), ("b", "lost", 3.0, 1.0, 1000)]


@pytest.mark.parametrize("session", ["", "second"])
def test_an_ended_runs_last_chunk_does_not_undo_the_restart(session):
    old, new = chunks("b", 5), chunks("b", 10, from_s=5, session=session)
    sent = live(A, old[:-1] + new)
    sent.insert(204, old[-1])
    run = Run().feed(sent).finish()
    assert [gap.reason for gap in run.gaps].count("restart") == 1
    assert run.time_s < 10.2
    run.assert_accounts(A, old, new)


def test_a_sender_that_was_replaced_may_come_back():
    b = B[:40] + chunks("b", 4, from_s=2, session="second") + B[80:]
    run = Run().feed(live(A, b)).finish()
    assert run.sensors["b"].samples_used > 9000


@pytest.mark.parametrize(("jump", "reason"), [(2 * 10**8, "lost"), (2**52, "restart")])
def test_a_leap_of_the_count_allocates_nothing(jump, reason):
    sent = live(
        *([replace(c, index=c.index + jump * (c.index >= 5000)) for c in s] for s in (A, B))
    )
    tracemalloc.start()
    run = Run().feed(sent).finish()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    assert {gap.reason for gap in run.gaps if gap.reason != "unmatched"} == {reason}
    assert run.sensors["a"].samples_used > 9500
    assert run.skew_s < 1e-9


def test_a_dead_sensor_is_named_by_stream_time_alone():
    run = Run().feed(live(A[:100], B[:100]))
    assert run.sensors["b"].state == "ok"
    run.feed(A[100:140])
    assert [sensor.state for sensor in run.sensors.values()] == ["ok", "silent"]
    run.feed(live(A[140:], B[140:]))
    assert run.sensors["b"].state == "ok"
    assert run.time_s == 10


def test_a_silent_sensors_backlog_loses_nothing():
    run = Run().feed(live(A[:160], B[:40]))
    run.clock.mark_silent("b")
    assert run.sensors["b"].state == "silent"
    run.feed(B[40:160] + live(A[160:], B[160:])).finish()
    assert run.told == []
    assert run.skew_s == 0


@pytest.mark.parametrize(("stated", "speed"), [(True, 1), (True, 1.3), (False, 1.1)])
def test_a_slow_backlog_keeps_its_count(stated, speed):
    def arrival_s(chunk):
        time_s = chunk.samples[-1, 0]
        return time_s if chunk.sensor == "a" or time_s < 2 else max(time_s, 5 + time_s / speed)

    a, b = chunks("a", 90), chunks("b", 90)
    sent = sorted(a + (b if stated else uncounted(b)), key=arrival_s)
    run = Run().feed(sent[:130])
    run.clock.mark_silent("b")
    assert run.feed(sent[130:]).finish().told == []
    assert run.skew_s == 0


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("back_s", [5, 80])
def test_a_sensor_whose_count_stood_still_rejoins_the_others(order, back_s):
    a, b = chunks("a", 90), uncounted(without(chunks("b", 90), 2, back_s))
    sent = live(*[a, b][::order])
    run = Run().feed(sent[:130])
    run.clock.mark_silent("b")
    run.feed(sent[130:])
    assert run.time_s == 90
    assert run.finish().skew_s < 1e-9
    assert sum(gap.duration_s for gap in run.gaps if gap.sensor == "b") == back_s - 2
    run.assert_accounts(a, b)


def test_the_others_are_kept_only_so_long_for_a_silent_sensor():
    a, b = chunks("a", 200, size=500), chunks("b", 200, size=500)
    run = Run().feed(live(a[:10], b[:10]))
    run.clock.mark_silent("b")
    for chunk in a[10:]:
        assert run.feed([chunk]).sensors["a"].samples_waiting <= 35_000
    run.feed(b[10:]).finish()
    assert ("b", "late", 170.0, 0.0, 165_000) in run.told
    assert run.sensors["b"].samples_used == 35_000
    assert run.skew_s == 0
    run.assert_accounts(a, b)


@pytest.mark.parametrize("size", [1, 500])
@pytest.mark.parametrize("stamp", [None, float])
def test_what_waits_for_a_sensor_is_bounded_in_bytes(monkeypatch, size, stamp):
    monkeypatch.setattr(synchronizer, "WAITING_BYTES", 2**19)
    a = chunks("a", 400 if size > 1 else 6, size=size, stamp=stamp)
    run = Run()
    tracemalloc.start()
    run.feed(a)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * synchronizer.WAITING_BYTES
    assert run.sensors["b"].state == "silent"
    run.finish().assert_accounts(a)


def test_the_caller_may_reuse_its_buffer():
    run, buffer = Run(), np.zeros((10, 1))
    for sensor in "ab":
        for value in (1, 2):
            buffer[:] = value
            run.feed([Chunk(sensor, buffer)])
    assert run.segments[0]["a"][1].tolist() == [1] * 10 + [2] * 10


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (Chunk("c", np.ones((5, 1))), "unknown sensor 'c'"),
        (Chunk("a", np.ones((5, 2))), "same channels"),
        (Chunk("b", np.ones((5, 0))), "shaped"),
        (Chunk("a", np.ones((5, 1)), -1), "from 0"),
        (Chunk("a", np.ones((5, 1)), 1.5), "whole number"),
    ],
)
def test_a_bad_chunk_is_refused_and_changes_nothing(chunk, message):
    run = Run().feed(A[:3])
    with pytest.raises(InputError, match=message):
        run.feed([chunk])
    assert run.feed(A[3:] + B).finish().told == []
