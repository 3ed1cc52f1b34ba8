"""What subscribers get: early, late, frozen, filtered, and from several daemons."""

import os
import urllib.error

import pytest

from streammlva import Sender
from streammlva.monitor.daemon import Daemon, running_daemon
from streammlva.offline.playback import find_runs
from tests.monitor.harness import (
    SETTINGS,
    Monitor,
    Watcher,
    assert_accounted,
    assert_same_output,
    free_endpoint,
    of,
    offline,
    replayed,
)
from tests.monitor.jobs import wait_until
from tests.monitor.signals import RATE_HZ, RATES, feed, samples
from tools.benchmarks._daemon import get


def test_clients_may_start_before_the_daemon(tmp_path):
    listen, publish = free_endpoint(), free_endpoint()
    with Watcher(publish) as watcher, Sender(listen, rates=RATES, timeout_s=None) as sender:
        feed(sender, 0, 12)
        with Monitor(tmp_path, listen=listen, publish=publish):
            sender.close()
            assert_same_output(watcher.to_the_end(), offline(12, "default"))


def test_a_late_subscriber_first_gets_the_status_and_model_number(daemon, stream, watcher):
    with Sender(daemon.listen, stream, rates=RATES) as sender:
        feed(sender, 0, 22)
        watcher.until(lambda event: event.time_s >= 22)
        with Watcher(daemon.publish, stream) as late:
            first = late.until(lambda event: True)
    assert (first.kind, first.time_s, first.model) == ("status", 22, 2)


def test_a_subscriber_that_comes_just_after_the_end_does_not_wait_for_ever(daemon, stream):
    with Sender(daemon.listen, stream, rates=RATES) as sender:
        feed(sender, 0, 12)
    with Watcher(daemon.publish, stream, until_end=True) as late:
        assert [event.kind for event in late] == ["status", "end"]


def test_a_frozen_subscriber_costs_the_other_nothing_and_learns_its_loss(tmp_path):
    flags = ["--queue", 1000, "--refit-every", 0]
    with (
        Monitor(tmp_path, *flags) as daemon,
        Watcher(daemon.publish, waveforms=True) as frozen,
        Watcher(daemon.publish, waveforms=True) as awake,
    ):
        frozen.join()
        awake.join()
        memory_mb = []
        with Sender(daemon.listen, rates=RATES) as sender:
            for start_s in range(0, 600, 20):
                for name in RATES:
                    sender.send(name, samples(name, start_s, start_s + 20, channels=8))
                awake.until(lambda event, end_s=start_s + 20: event.time_s >= end_s)
                memory_mb.append(daemon.memory_mb())
        everything, some = awake.to_the_end(), frozen.to_the_end()
    assert not of("gap", everything)
    assert len(of("embedding", everything)) == 14_996
    missed = sum(gap.events for gap in of("gap", some))
    assert missed > 1000
    # A status that it missed is made up for by the current one.
    assert 0 <= len(some) - len(of("gap", some)) + missed - len(everything) <= len(of("gap", some))
    assert memory_mb[-1] - memory_mb[-8] < 3


def test_a_sender_that_may_drop_keeps_the_lag_bounded_and_every_loss_reported(
    daemon, stream, watcher
):
    with Sender(daemon.listen, stream, rates=RATES, buffer_s=5, when_full="drop") as sender:
        feed(sender, 0, 4)
        sender.flush()
        feed(sender, 4, 1000)
    events = watcher.to_the_end()
    assert sender.dropped > 0
    assert 0 < max(status.lag_s for status in of("status", events)) < 20
    assert_accounted(events, dict.fromkeys(RATES, 1000 * RATE_HZ))
    assert_same_output(replayed(daemon.record, stream), events)


def test_filters_match_whole_names_and_kinds(daemon):
    with Watcher(daemon.publish, "bed-1", kinds=["model", "end"]) as watcher:
        watcher.join()
        for name in ("bed-10", "bed-1"):
            with Sender(daemon.listen, name, rates=RATES) as sender:
                feed(sender, 0, 12)
        events = watcher.to_the_end()
    assert [(event.stream, event.kind) for event in events] == [
        ("bed-1", "model"),
        ("bed-1", "end"),
    ]


def test_waveforms_are_made_only_while_someone_asks(daemon, stream, watcher):
    def made():
        return daemon.metric("events_total", stream=stream, kind="waveform")

    def catch_up(to_s):
        feed(sender, to_s - 12, to_s)
        wait_until(
            lambda: daemon.metric("samples_in_total", stream=stream, sensor="b") == to_s * 200
        )
        return made()

    with Sender(daemon.listen, stream, rates=RATES) as sender:
        assert catch_up(12) is None
        with Watcher(daemon.publish, stream, waveforms=True) as asking:
            asking.join()
            assert catch_up(24) > 0
        with Watcher(daemon.publish, stream) as barrier:
            barrier.join()
        before = catch_up(36)
        assert catch_up(48) == before
    assert not of("waveform", watcher.to_the_end())


def test_one_subscriber_listens_to_several_daemons(daemon):
    with (
        running_daemon(SETTINGS, workers=1) as second,
        Watcher([daemon.publish, second.publish], ["here", "there"], until_end=True) as watcher,
    ):
        watcher.join()
        for name, listen in (("here", daemon.listen), ("there", second.listen)):
            with Sender(listen, name, rates=RATES) as sender:
                feed(sender, 0, 12)
        events = watcher.seen + list(watcher)
    for name in ("here", "there"):
        assert_same_output([e for e in events if e.stream == name], offline(12, name))


@pytest.mark.parametrize("name", ["../x", "=1+1", "<b>", 'é"\\{}'])
def test_a_name_stays_text(daemon, name):
    rates = {name: RATE_HZ, "b": RATE_HZ}
    with Watcher(daemon.publish, name) as watcher:
        watcher.join()
        with Sender(daemon.listen, name, rates=rates) as sender:
            feed(sender, 0, 12, list(rates))
            wait_until(lambda: daemon.metric("samples_in_total", stream=name, sensor=name) == 2400)
        events = watcher.to_the_end()
    assert {event.stream for event in events} == {name}
    assert list(of("embedding", events)[0].specific) == list(rates)
    (run,) = [run for run in find_runs(daemon.record) if run.stream == name]
    assert run.path.parent == daemon.record
    assert run.name.replace("-", "").isalnum()
    assert sorted(os.listdir(daemon.record.parent)) == ["monitor.log", "record", "settings.toml"]


def test_the_health_check_fails_while_the_loop_does_not_run(daemon, monkeypatch):
    assert get(f"{daemon.http}/health") == "ok\n"
    monkeypatch.setattr("streammlva.monitor.metrics._HEALTHY_S", 0.0)
    with Daemon(metrics="127.0.0.1:0", workers=1) as hung:
        with pytest.raises(urllib.error.HTTPError, match="503") as caught:
            get(f"http://{hung.metrics}/health")
        caught.value.close()
