"""A daemon with shards, as real processes: to its clients it is one daemon, whatever dies."""

import re
import signal
import urllib.error
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from streammlva import InputError, Sender
from streammlva.monitor.daemon import running_daemon
from streammlva.monitor.live_stream import Plan
from streammlva.monitor.shards import link
from streammlva.monitor.shards.shard import serve
from streammlva.transport.keys import key_paths, write_key_pair
from tests.monitor.harness import (
    SETTINGS,
    Monitor,
    RawSender,
    Watcher,
    assert_accounted,
    assert_same_output,
    gone,
    of,
    offline,
    replayed,
    table,
)
from tests.monitor.jobs import Cluster, wait_until
from tests.monitor.signals import RATE_HZ, RATES, feed
from tools.benchmarks._daemon import get

NAMES = ("one", "two")


def shard_processes(log):
    found = dict(re.findall(r"shard (\d+) is process (\d+)", log))
    return [psutil.Process(int(found[number])) for number in sorted(found)]


class Ward(ExitStack):
    """Two streams, and a subscriber to both."""

    def __init__(self, daemon, **options):
        super().__init__()
        self.watcher = self.enter_context(Watcher(daemon.publish, **options)).join()
        self.sent_s = dict.fromkeys(NAMES, 0)
        self.senders = {
            name: self.enter_context(Sender(daemon.listen, name, rates=RATES, timeout_s=90))
            for name in NAMES
        }

    def send(self, to_s, names=NAMES):
        for name in names:
            feed(self.senders[name], self.sent_s[name], to_s)
            self.sent_s[name] = to_s

    def advance(self, to_s, names=NAMES):
        self.send(to_s, names)
        self._until(lambda event: event.kind == "status" and event.time_s >= to_s, names)

    def finish(self):
        for sender in self.senders.values():
            sender.close()
        self._until(lambda event: event.kind == "end" and event.reason == "finished", NAMES)
        return {name: self.events(name) for name in NAMES}

    def events(self, name):
        return [event for event in self.watcher.seen if event.stream == name]

    def _until(self, condition, names):
        for name in names:
            if not any(map(condition, self.events(name))):
                self.watcher.until(lambda e, name=name: e.stream == name and condition(e))


def assert_went_on(daemon, name, events, to_s):
    """With one warm-up and one end, lost windows only in gaps, and a recording that agrees."""
    assert [event.trigger for event in of("model", events)].count("warmup") == 1
    assert [event.reason for event in of("end", events)] == ["finished"]
    assert_accounted(events, dict.fromkeys(RATES, to_s * RATE_HZ))
    window_s, hop_s = SETTINGS.window_s, SETTINGS.hop_s
    numbers = np.floor(table(events)[:, 0] / hop_s)
    for time_s in np.setdiff1d(np.arange(numbers[0], (to_s - window_s) / hop_s), numbers) * hop_s:
        gaps = of("gap", events)
        assert any(-window_s < time_s - gap.time_s < gap.duration_s + window_s for gap in gaps)
    assert_same_output(replayed(daemon.record, name), events)


def restarts(events):
    return len({gap.time_s for gap in of("gap", events) if gap.reason == "restart"})


def test_streams_outlast_a_killed_shard_and_a_restart_with_another_number(tmp_path):
    state = ["--state", tmp_path / "state"]
    with Monitor(tmp_path, "--shards", 2, *state) as daemon, Ward(daemon) as ward:
        ward.advance(12)
        wait_until(lambda: all(daemon.metric("shard_streams", shard=n) == 1 for n in "12"))
        victim, survivor = shard_processes(daemon.log)
        victim.suspend()
        ward.send(15)
        spared = ward.watcher.until(lambda event: event.time_s >= 15).stream
        victim.kill()
        ward.advance(23)
        assert [restarts(ward.events(name)) for name in NAMES] == [n != spared for n in NAMES]
        wait_until(lambda: daemon.metric("shard_restarts_total") == 1)
        daemon.kill()
        wait_until(lambda: gone(survivor))
        places = {"listen": daemon.listen, "publish": daemon.publish}
        with Monitor(tmp_path, "--shards", 1, *state, **places) as second:
            ward.advance(27)
            streams = ward.finish()
            second.process.terminate()
            assert second.process.wait(10) == 0
    for name, events in streams.items():
        assert_went_on(daemon, name, events, 27)
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["lock"]


def test_streams_outlast_a_killed_dask_worker(tmp_path):
    pytest.importorskip("distributed")
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.start_scheduler()
        cluster.start_workers(2)
        flags = ["--shards", 2, "--scheduler", cluster.address, "--state", tmp_path / "state"]
        with Monitor(tmp_path, *flags) as daemon, Ward(daemon) as ward:
            hosts = [shard.ppid() for shard in shard_processes(daemon.log)]
            assert sorted(hosts) == sorted(cluster.workers)
            ward.advance(12)
            cluster.workers[hosts[0]].kill()
            wait_until(lambda: "shard 1 is gone" in daemon.log)
            ward.advance(23)
            shards = shard_processes(daemon.log)
            assert [shard.ppid() for shard in shards] == [hosts[1]] * 2
            streams = ward.finish()
        wait_until(lambda: all(map(gone, shards)))
    assert sorted(map(restarts, streams.values())) == [0, 1]
    for name, events in streams.items():
        assert_went_on(daemon, name, events, 23)


def test_a_shard_that_hangs_is_replaced_and_without_state_loses_only_its_own(caplog, monkeypatch):
    caplog.set_level("INFO", "streammlva")
    monkeypatch.setattr(link, "FROZEN_S", 7.0)
    with (
        running_daemon(SETTINGS, shards=2, metrics="127.0.0.1:0") as daemon,
        Ward(daemon, waveforms=True) as ward,
    ):
        ward.advance(12)
        frozen = shard_processes(caplog.text)[0]
        frozen.send_signal(signal.SIGSTOP)

        def unhealthy():
            try:
                get(f"http://{daemon.metrics}/health")
            except urllib.error.HTTPError as error:
                with error:
                    return error.code == 503

        wait_until(unhealthy)
        lost = ward.watcher.until(lambda event: event.kind == "end")
        wait_until(lambda: gone(frozen) and not unhealthy())
        (kept,) = set(NAMES) - {lost.stream}
        ward.advance(15, [kept])
        ward.senders[kept].close()
        ward.watcher.until(lambda event: event.kind == "end")
    assert lost.reason == "lost"
    assert of("waveform", ward.events(kept))
    assert_same_output(ward.events(kept), offline(15, kept))


def test_keys_and_limits_hold_for_all_shards_together(tmp_path):
    daemon_keys, client_keys = (key_paths(tmp_path, name) for name in ("daemon", "client"))
    write_key_pair(*daemon_keys)
    write_key_pair(*client_keys)
    keys = {"key": client_keys[1], "server_key": daemon_keys[0]}
    options = {"key": daemon_keys[1], "allow": [client_keys[0]], "max_memory_mb": 60}
    with ExitStack() as stack:
        with running_daemon(SETTINGS, shards=2, max_streams=2, **options) as daemon:
            watcher = stack.enter_context(Watcher(daemon.publish, "first", **keys)).join()

            def start(name, channels, **options):
                sender = Sender(daemon.listen, name, rates=RATES, **options)
                stack.callback(sender.__exit__, KeyboardInterrupt)
                sender.send("a", np.zeros((1, channels)))
                sender.flush()
                return sender

            with pytest.raises(InputError, match="asks for keys"):
                start("stranger", 1)
            start("first", 30, **keys)
            # Alone on its shard, it would fit.
            with pytest.raises(InputError, match="over its budget of 60 MB"):
                start("second", 30, **keys)
            start("third", 1, **keys)
            with pytest.raises(InputError, match="limit of 2 streams"):
                start("fourth", 1, **keys)
        assert watcher.to_the_end()[-1].reason == "daemon stopped"


def test_the_front_tells_a_restarted_sender_from_a_rival_and_counts_bad_messages():
    with running_daemon(SETTINGS, shards=1) as daemon, Watcher(daemon.publish) as watcher:
        watcher.join()
        with RawSender(daemon.listen) as first:
            first.open("bed")
            first.hear("ready")
            first.socket.send(b"nonsense")
            assert "not a streammlva message" in first.hear("refused")["reason"]
            watcher.until(lambda event: event.kind == "status" and event.refused == 1)
            with RawSender(daemon.listen) as rival:
                wait_until(
                    lambda: (
                        first.tell("ping", next=0) or rival.open("bed") or rival.socket.poll(200)
                    )
                )
                assert "another sender is feeding" in rival.hear("refused")["reason"]
        with Sender(daemon.listen, "bed", rates=RATES) as restarted:
            feed(restarted, 0, 1)
        assert watcher.to_the_end()[-1].reason == "finished"


def test_a_shard_refuses_a_state_folder_that_is_not_the_fronts(tmp_path):
    plan = Plan(SETTINGS, None, (), None, tmp_path, 1, 1, 60.0, None, None, 1)
    with pytest.raises(InputError, match="that all the workers share"):
        serve(link.Order(plan, f"ipc://{tmp_path}/front", "token", None, "front-0"))
