"""What happens to the daemon itself: kills, signals, lost workers and a full disk."""

import resource
import signal
import time

import numpy as np
import pytest

from streammlva import Sender
from streammlva.monitor import engine
from streammlva.monitor.daemon import running_daemon
from streammlva.offline.playback import find_runs
from tests.monitor.harness import (
    SETTINGS,
    Monitor,
    Watcher,
    assert_accounted,
    assert_same_output,
    gone,
    of,
    offline,
    replayed,
    run,
    table,
)
from tests.monitor.jobs import wait_until
from tests.monitor.signals import RATE_HZ, RATES, feed


def has_model(event):
    return event.kind == "embedding"


def test_a_killed_daemon_resumes_with_the_same_coordinates(tmp_path):
    with (
        Monitor(tmp_path, "--state", tmp_path / "state") as daemon,
        Watcher(daemon.publish) as watcher,
    ):
        watcher.join()
        worker = daemon.worker()
        with Sender(daemon.listen, rates=RATES, timeout_s=None) as sender:
            feed(sender, 0, 12)
            watcher.until(lambda event: event.time_s >= 12)
            # This is acknowledged, but waits for the other sensor.
            feed(sender, 12, 14, "a")
            sender.flush()
            # These reach the daemon's socket and are never acknowledged.
            daemon.process.send_signal(signal.SIGSTOP)
            feed(sender, 12, 14, "b")
            feed(sender, 14, 15)
            daemon.kill()
            wait_until(lambda: gone(worker))
            daemon.start()
            watcher.until(lambda event: has_model(event) and event.time_s > 13)
            feed(sender, 15, 120)
            watcher.until(lambda event: event.time_s >= 40)
            daemon.kill()
            daemon.start()
        events = watcher.to_the_end()
    assert events[-1].reason == "finished"
    assert [event.trigger for event in of("model", events)].count("warmup") == 1
    assert of("status", events)[-1].sensors["a"].samples_lost <= 0.3 * RATE_HZ
    assert of("status", events)[-1].sensors["a"].samples_duplicate == 0
    rows, unbroken = table(events), table(offline(17, "default"))
    shared, here, there = np.intersect1d(rows[:, 0], unbroken[:, 0], return_indices=True)
    assert np.sum(shared > 13) > 90
    np.testing.assert_allclose(rows[here], unbroken[there], atol=2e-3)
    # The subscriber misses what was published before it reconnected, and is told how much.
    recorded = replayed(daemon.record, "default")
    if not any(gap.events for gap in of("gap", events)):
        assert_same_output(recorded, events)
        assert_accounted(events, dict.fromkeys(RATES, 120 * RATE_HZ))
    assert of("status", events)[-1].sensors == of("status", recorded)[-1].sensors
    assert len({gap.time_s for gap in of("gap", recorded) if gap.reason == "restart"}) == 2
    assert_accounted(recorded, dict.fromkeys(RATES, 120 * RATE_HZ))
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["lock"]


def test_a_daemon_without_state_says_that_it_lost_the_stream(tmp_path):
    with Monitor(tmp_path) as daemon, Watcher(daemon.publish) as watcher:
        watcher.join()
        with Sender(daemon.listen, rates=RATES, timeout_s=None) as sender:
            feed(sender, 0, 12)
            watcher.until(lambda event: event.time_s >= 12)
            sender.flush()
            daemon.kill()
            feed(sender, 12, 24)
            daemon.start()
        assert watcher.to_the_end()[-1].reason == "lost"
        watcher.seen.clear()
        assert watcher.to_the_end()[-1].error is None
    assert of("status", watcher.seen)[-1].sensors["a"].samples_used == 12 * RATE_HZ


@pytest.mark.parametrize(
    ("number", "moment"),
    [(signal.SIGINT, "no peer"), (signal.SIGTERM, "idle"), (signal.SIGINT, "mid-refit")],
)
def test_a_signal_stops_the_daemon_cleanly(tmp_path, number, moment):
    with Monitor(tmp_path) as daemon, Watcher(daemon.publish) as watcher:
        worker = daemon.worker()
        if moment != "no peer":
            watcher.join()
            sender = Sender(daemon.listen, rates=RATES)
            feed(sender, 0, 12)
            watcher.until(lambda event: event.time_s >= 12)
        if moment == "mid-refit":
            worker.suspend()
            feed(sender, 12, 20)
            watcher.until(lambda event: event.time_s >= 19)
            sender.flush()
        daemon.process.send_signal(number)
        # The fit would never end, so any deadline shows that it was not waited for.
        assert daemon.process.wait(10) == 0
        assert gone(worker)
        if moment != "no peer":
            sender.__exit__(KeyboardInterrupt)
            events = watcher.to_the_end()
            assert (events[-1].reason, events[-1].error) == ("daemon stopped", None)
            assert_same_output(replayed(daemon.record, "default"), events)


def test_late_and_lost_fits_stall_no_live_stream_and_replay_the_same(tmp_path):
    with Monitor(tmp_path) as daemon, Watcher(daemon.publish) as watcher:
        watcher.join()
        worker = daemon.worker()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, 17)
            watcher.until(lambda event: event.time_s >= 17)
            worker.suspend()
            feed(sender, 17, 21, chunk_s=0.1, live=True)
            assert watcher.until(lambda e: has_model(e) and e.time_s > 20.8).model == 1
            worker.kill()
            wait_until(lambda: gone(worker))
            feed(sender, 21, 22, chunk_s=0.1, live=True)
            feed(sender, 22, 40)
        events = watcher.to_the_end()
    first, lost, following, *_ = of("model", events)
    assert (first.outcome, lost.outcome, following.outcome) == ("adopted", "failed", "adopted")
    assert lost.time_s > 21
    assert lost.model == 1
    assert "killed" in lost.message
    assert len(table(events)) == 996
    assert_same_output(replayed(daemon.record, "default"), events)


def test_input_faster_than_real_time_waits_for_a_slow_fit(tmp_path):
    with Monitor(tmp_path) as daemon, Watcher(daemon.publish) as watcher:
        watcher.join()
        worker = daemon.worker()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, 12)
            watcher.until(lambda event: event.time_s >= 12)
            worker.suspend()
            feed(sender, 12, 60)
            held = watcher.until(lambda e: e.kind == "status" and e.time_s >= 20 and e.lag_s > 30)
            time.sleep(1.5)
            worker.resume()
        assert (held.time_s, held.state) == (20, "running")
        assert_same_output(watcher.to_the_end(), offline(60, "default"))


@pytest.mark.parametrize("end_s", [9, 10])
def test_a_stream_that_ends_before_its_first_model_replays_the_same(tmp_path, monkeypatch, end_s):
    # With no patience, the fit that is due at 10 s is late.
    monkeypatch.setattr(engine, "_FIT_WAIT_S", 0.0)
    with (
        running_daemon(SETTINGS, record=tmp_path, workers=1) as daemon,
        Watcher(daemon.publish) as watcher,
    ):
        watcher.join()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, end_s)
            watcher.until(lambda event: event.kind == "status" and event.time_s == end_s)
        live = watcher.to_the_end()

    def course(events):
        steps = [(e.kind, e.time_s, e.model) for e in events if e.kind in ("status", "model")]
        return [step for step in dict.fromkeys(steps) if step[1] == end_s]

    assert course(replayed(tmp_path, "default")) == course(live)
    assert [kind for kind, *_ in course(live)] == ["status", "model", "status"]


def test_a_full_disk_stops_the_recording_and_nothing_else(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    with (
        Monitor(tmp_path, "--state", tmp_path / "state", preexec_fn=limit_files) as daemon,
        Watcher(daemon.publish) as watcher,
    ):
        watcher.join()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, 30)
            status = watcher.until(lambda e: e.kind == "status" and e.time_s >= 30)
            wait_until(lambda: daemon.metric("recording_stopped", stream="default"))
        events = watcher.to_the_end()
    assert of("status", events)[0].recording == "on"
    assert status.recording == "stopped"
    assert "recording stopped" in status.message
    assert "state not saved" in status.message
    assert_same_output(events, offline(30, "default"))
    kept = table(replayed(daemon.record, "default"))
    assert 10 < kept[-1, 0] < 16
    np.testing.assert_allclose(kept, table(events)[: len(kept)], atol=2e-3)


def test_a_state_folder_serves_one_daemon_and_one_kind_of_model(tmp_path):
    places = ["--listen", "tcp://127.0.0.1:*", "--publish", "tcp://127.0.0.1:*"]
    state = ["--state", tmp_path / "state"]
    with Monitor(tmp_path, *state) as daemon, Watcher(daemon.publish) as watcher:
        watcher.join()
        sender = Sender(daemon.listen, rates=RATES)
        feed(sender, 0, 12)
        watcher.until(has_model)
        second = run("monitor", *places, *state)
        daemon.process.terminate()
        assert daemon.process.wait(10) == 0
        sender.__exit__(KeyboardInterrupt)
    assert (second.returncode, second.stderr.count("\n")) == (2, 1)
    assert "another daemon uses" in second.stderr
    other = run("monitor", *places, *state, "--window", 0.5)
    assert (other.returncode, other.stderr.count("\n")) == (2, 1)
    assert "window_s = 0.2" in other.stderr


def test_waveforms_stay_clean_across_a_kill_and_replay_repeats_them(tmp_path):
    flags = "--state", tmp_path / "state", "--look-ahead", 0.05, "--picks", "a"
    own, shared = np.random.default_rng(0).normal(size=(2, 6 * RATE_HZ))

    def send(from_s, to_s):
        for rows in np.arange(from_s * RATE_HZ, to_s * RATE_HZ).reshape(-1, 40):
            sender.send("a", own[rows] + 5 * shared[rows])
            sender.send("b", shared[rows])

    with Monitor(tmp_path, *flags) as daemon, Watcher(daemon.publish, waveforms=True) as watcher:
        watcher.join()
        with Sender(daemon.listen, rates=RATES, timeout_s=None) as sender:
            send(0, 4)
            watcher.until(lambda event: event.kind == "status" and event.time_s >= 4)
            daemon.kill()
            daemon.start()
            # Waveforms are made only once the new daemon has heard of this subscriber.
            watcher.until(lambda event: event.kind == "status" and event.state == "stalled")
            send(4, 6)
        live = of("waveform", watcher.to_the_end())
    (recorded,) = find_runs(daemon.record)
    assert live == [e for events in recorded.replay(waveforms=True) for e in of("waveform", events)]
    after = next(event for event in live if event.sensor == "a" and event.time_s >= 4)
    assert not after.flags and np.std(after.residual) < 0.3 * np.std(after.signal)
