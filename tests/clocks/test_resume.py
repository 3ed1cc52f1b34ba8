"""A synchronizer carried on in another process."""

import msgspec
import pytest

from streammlva.clocks.state import ClockState
from tests.clocks.feeds import Run, chunks, exact, live, uncounted, without


def resumed(run):
    stored = msgspec.msgpack.encode(run.clock.state())
    later = Run(run.rates, msgspec.msgpack.decode(stored, type=ClockState))
    later.gaps = list(run.gaps)
    return later


@pytest.fixture(params=[None, exact], ids=["counted", "stamped"])
def sent(request):
    return [chunks(name, 100, size=500, stamp=request.param, session="one") for name in "ab"]


@pytest.mark.parametrize("resent", [40, 150, 159])
def test_resends_make_the_stream_whole(sent, resent):
    a, b = sent
    run = resumed(Run().feed(a[:170] + b[:160]))
    run.feed(live(a[resent:], b[resent:])).finish()
    assert run.told == []
    ((stream_s, true_s),) = (segment["a"] for segment in run.segments)
    assert stream_s[0] == 80
    assert abs(stream_s - true_s).max() < 1e-9
    assert run.sensors["b"].samples_duplicate == 500 * (160 - resent)
    run.assert_accounts(a, b)


@pytest.mark.parametrize("prepare", [list, uncounted])
def test_what_waited_and_is_not_resent_is_lost(sent, prepare):
    a, b = sent
    run = resumed(Run().feed(a[:24] + b[:20]))
    run.feed(prepare(live(a[24:], b[20:]))).finish()
    assert run.told == [("a", "lost", 10.0, 2.0, 2000), ("b", "unmatched", 10.0, 2.0, 2000)]
    assert run.skew_s < 1e-9
    run.assert_accounts(a, b)


@pytest.mark.parametrize("taken", [0, 20])
def test_what_waited_is_reported_even_if_nothing_more_comes(sent, taken):
    a, b = sent
    resumed(Run().feed(a[:24] + b[:taken])).finish().assert_accounts(a[:24], b[:taken])


@pytest.mark.parametrize("taken", [0, 20])
def test_the_sender_may_have_restarted_too(sent, taken):
    a, b = sent
    stamp = a[0].time_s and exact
    new = [chunks(name, 40, from_s=30, stamp=stamp, session="two") for name in "ab"]
    run = resumed(Run().feed(a[:24] + b[:taken])).feed(live(*new)).finish()
    assert run.skew_s < 1e-9
    assert run.sensors["b"].samples_used == 500 * taken + 10_000
    run.assert_accounts(a[:24], b[:taken], *new)


@pytest.mark.parametrize("first_s", [0, 3])
def test_a_count_that_restarts_after_a_resume_is_no_resend(sent, first_s):
    a, b = sent
    stamp, taken = a[0].time_s and exact, 40 + 2 * first_s
    new = [chunks(name, 40, from_s=20 + first_s, stamp=stamp, session="one") for name in "ab"]
    run = resumed(Run().feed(live(a[:40], b[:40])))
    run.feed(live(a[40:taken], b[40:taken]) + live(*new)).finish()
    assert run.sensors["a"].samples_duplicate == 0
    assert run.skew_s < 1e-9
    run.assert_accounts(a[:taken], b[:taken], *new)


@pytest.mark.parametrize("prepare", [list, uncounted])
def test_bridged_samples_are_reported_once_across_a_resume(prepare):
    a, b = (chunks(name, 20, size=10, stamp=exact, session="one") for name in "ab")
    sent = prepare(live(a, without(without(b, 6, 6.02), 14, 14.03)))
    run = resumed(Run().feed(sent[:1600])).feed(sent[1600:]).finish()
    assert run.told == [("b", "bridged", 6.0, 0.02, 20), ("b", "bridged", 14.0, 0.03, 30)]
    assert run.skew_s < 1e-9
    run.assert_accounts(a, b)


def test_a_resume_within_a_hole_reports_it_once(sent):
    a, b = sent
    run = resumed(Run().feed(a[:50] + without(b, 10, 40)[:30]))
    assert 10 < run.time_s < 40
    run.feed(live(a, b[80:])).finish()
    assert [told for told in run.told if told[0] == "b"] == [("b", "lost", 10.0, 30.0, 30_000)]
    run.assert_accounts(a, b)


def test_drift_that_was_made_up_for_stays_made_up_for():
    a, b = chunks("a", 100, stamp=exact), chunks("b", 100, rate_hz=1000.5, stamp=exact)
    sent = live(a, b)
    run = resumed(Run().feed(sent[:3000])).feed(sent[2900:]).finish()
    assert len(run.segments) == 1
    assert run.skew_s < 0.003
    run.assert_accounts(a, b)
