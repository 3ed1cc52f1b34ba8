"""A disk that fills, and then has room again. A limit on the size of files stands in for it."""

import resource
import time

import numpy as np
import psutil
import pytest

from streammlva import Sender
from streammlva.offline.playback import find_runs
from tests.monitor.harness import Monitor, Watcher, of, replayed, table
from tests.monitor.jobs import wait_until
from tests.monitor.signals import RATE_HZ, RATES, feed

# Room for progress, which is written in place, but not for a model or a recording.
FULL = 20_000


def limit_files(daemon, size):
    psutil.Process(daemon.process.pid).rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.mark.parametrize("full_at_s", [4, 12])
def test_a_restart_after_a_full_disk_does_not_take_time_back(tmp_path, full_at_s):
    with (
        Monitor(tmp_path, "--state", tmp_path / "state") as daemon,
        Watcher(daemon.publish) as watcher,
    ):
        watcher.join()
        with Sender(daemon.listen, rates=RATES, timeout_s=None) as sender:
            feed(sender, 0, full_at_s)
            watcher.until(lambda event: event.time_s >= full_at_s)
            limit_files(daemon, FULL)
            feed(sender, full_at_s, 24)
            watcher.until(lambda event: event.time_s >= 24)
            wait_until(lambda: daemon.metric("state_unsaved", stream="default"))
            assert 0 <= daemon.metric("explained", stream="default", sensor="a") <= 1
            daemon.kill()
            daemon.start()
            watcher.until(lambda event: event.kind == "gap")
            feed(sender, 24, 36)
        events = watcher.to_the_end()
    assert np.diff([status.time_s for status in of("status", events)]).min() >= 0
    assert of("status", events)[-1].sensors["a"].samples_lost < RATE_HZ
    assert np.all(np.diff(table(events)[:, 0]) > 0)
    assert table(events)[-1, 0] > 35


def test_recording_goes_on_when_there_is_room_and_its_replay_reports_the_hole(tmp_path):
    with Monitor(tmp_path) as daemon, Watcher(daemon.publish) as watcher:
        watcher.join()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, 12)
            watcher.until(lambda event: event.time_s >= 12)
            limit_files(daemon, FULL)
            feed(sender, 12, 14)
            assert watcher.until(lambda e: e.kind == "status" and e.time_s >= 14).recording != "on"
            limit_files(daemon, resource.RLIM_INFINITY)
            time.sleep(5)
            feed(sender, 14, 30)
        events = watcher.to_the_end()
    assert of("status", events)[-1].recording == "on"
    again = replayed(daemon.record, "default")
    holes = [gap for gap in of("gap", again) if gap.reason == "not recorded"]
    assert [(gap.time_s, gap.duration_s) for gap in holes] == [(12, 2)] * 2
    live, later = (
        rows[(rows[:, 0] > 15) & (rows[:, 0] < 19)] for rows in map(table, (events, again))
    )
    np.testing.assert_allclose(later, live, atol=2e-3)
    assert of("model", again)[-1].time_s > 20
    assert find_runs(daemon.record)[0].duration_s == pytest.approx(28)
