"""Many streams on one daemon, and where their fits run."""

import time
from contextlib import ExitStack

import numpy as np
import pytest
from msgspec.msgpack import Decoder
from msgspec.structs import replace

from streammlva import InputError, Processor, Sender
from streammlva.monitor import journal, records
from streammlva.monitor.daemon import running_daemon
from streammlva.presets.auto import Auto
from tests.monitor.harness import (
    SETTINGS,
    Monitor,
    Watcher,
    assert_same_output,
    of,
    offline,
    replayed,
    table,
)
from tests.monitor.jobs import Cluster, wait_until
from tests.monitor.signals import RATE_HZ, RATES, feed, samples


def from_stream(name, events):
    return [event for event in events if event.stream == name]


def test_short_chunks_are_taken_as_one_but_not_across_a_lost_one(tmp_path):
    sent = {name: np.full((400, 1), np.nan) for name in RATES}
    with (
        running_daemon(SETTINGS, workers=1, record=tmp_path) as daemon,
        Sender(daemon.listen, "bed", rates=RATES) as sender,
    ):
        for first in range(0, 400, 4):
            for name in RATES if first != 368 else "a":
                rows = samples(name, first / RATE_HZ, (first + 4) / RATE_HZ)
                sender.send(name, rows, index=first)
                sent[name][first : first + 4] = rows
            if first % 100 == 48:
                sender.flush()
    (path,) = tmp_path.glob("*/*.journal")
    _, *batches = records.read(path, journal.MAGIC, Decoder(journal.Record))
    chunks = [message.chunk() for batch in batches for message in batch.samples]
    assert len(chunks) < 199
    taken = {name: np.full((400, 1), np.nan) for name in RATES}
    for chunk in chunks:
        taken[chunk.sensor][chunk.index :][: len(chunk.samples)] = chunk.samples
    np.testing.assert_equal(taken, sent)


def test_streams_that_start_at_once_stagger_and_equal_their_recordings(tmp_path):
    names = [f"bed-{number}" for number in range(6)]
    with Monitor(tmp_path) as daemon, Watcher(daemon.publish, names, until_end=True) as watcher:
        watcher.join()
        worker = daemon.worker()
        worker.suspend()

        def go_on_live(quarter):
            time.sleep(0.25)
            for sender in senders:
                feed(sender, quarter / 4, (quarter + 1) / 4)
            watcher.seen += iter(lambda: watcher.receive(0), None)

        with ExitStack() as stack:
            senders = [stack.enter_context(Sender(daemon.listen, n, rates=RATES)) for n in names]
            for sender in senders:
                feed(sender, 0, 7)
                sender.flush()
            for quarter in range(28, 44):
                go_on_live(quarter)
            for sender in senders:
                sender.flush()
            worker.resume()
            while len(of("model", watcher.seen)) < len(names):
                go_on_live(quarter := quarter + 1)
            end_s = (quarter + 1) // 4 + 15
            for sender in senders:
                feed(sender, (quarter + 1) / 4, end_s)
        events = watcher.seen + list(watcher)
    firsts_s = [event.time_s for event in of("model", events) if event.fit == 1]
    assert len(set(firsts_s)) >= 3
    for name in names:
        own = from_stream(name, events)
        assert len(table(own)) == end_s * 25 - 4
        first, second, *_ = of("model", own)
        assert first.time_s > 11
        assert second.requested_s == first.time_s - SETTINGS.swap_delay_s + SETTINGS.refit_every_s
        assert_same_output(replayed(daemon.record, name), own)


def test_a_flooding_stream_does_not_hold_up_another(daemon, stream):
    flood = f"{stream} flood"
    with Watcher(daemon.publish, [stream, flood], kinds=["status", "end"]) as watcher:
        watcher.join()
        with (
            pytest.raises(KeyboardInterrupt),
            Sender(daemon.listen, flood, rates=RATES, buffer_s=1e5) as flooder,
        ):
            feed(flooder, 0, 10_000, chunk_s=40)
            watcher.until(lambda event: event.lag_s > 5000)
            with Sender(daemon.listen, stream, rates=RATES) as quiet:
                feed(quiet, 0, 12)
            events = watcher.to_the_end()
            raise KeyboardInterrupt
    assert events[-1].stream == stream
    assert from_stream(flood, events)[-1].lag_s > 5000


def test_a_stream_that_breaks_its_processor_ends_alone(monkeypatch):
    advance = Processor.advance

    def breaking(processor, *arguments, **options):
        if processor.stream == "bad" and processor.time_s > 3:
            raise ZeroDivisionError("unforeseen")
        return advance(processor, *arguments, **options)

    monkeypatch.setattr(Processor, "advance", breaking)
    with running_daemon(SETTINGS, workers=1) as daemon, Watcher(daemon.publish) as watcher:
        watcher.join()
        with Sender(daemon.listen, "good", rates=RATES) as good:
            feed(good, 0, 6)
            with (
                pytest.raises(InputError, match="unforeseen"),
                Sender(daemon.listen, "bad", rates=RATES) as bad,
            ):
                feed(bad, 0, 6)
            assert watcher.to_the_end()[-1].reason == "failed"
            feed(good, 6, 12)
        assert_same_output(from_stream("good", watcher.to_the_end()), offline(12, "good"))


def test_the_preset_auto_gives_live_what_it_gives_in_replay(tmp_path):
    settings = replace(Auto.settings, warmup_s=10, refit_every_s=6, drift=False)
    with (
        running_daemon(settings=settings, record=tmp_path, workers=1) as daemon,
        Watcher(daemon.publish, "default") as watcher,
    ):
        watcher.join()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, 20)
        events = watcher.to_the_end()
    assert of("model", events)[0].notes[0].startswith("using --window")
    assert_same_output(events, offline(20, "default", settings=settings))
    assert_same_output(events, replayed(tmp_path, "default"))


def test_a_daemon_with_a_model_needs_no_warm_up_and_that_model_s_sensors(tmp_path):
    processor = Processor(RATES, SETTINGS)
    for name in RATES:
        processor.push(name, samples(name, 0, 12))
    with (
        running_daemon(model=processor.model, record=tmp_path, workers=1) as daemon,
        Watcher(daemon.publish, "default") as watcher,
    ):
        watcher.join()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, 2)
        events = watcher.to_the_end()
        with (
            pytest.raises(InputError, match="the model is for a at 200 Hz and b"),
            Sender(daemon.listen, "other", rates={"x": RATE_HZ, "a": RATE_HZ}) as sender,
        ):
            feed(sender, 0, 1, "x")
    assert [event.flags for event in of("embedding", events)] == [[]] * 46
    assert_same_output(replayed(tmp_path, "default"), events)


def test_refits_run_on_a_dask_cluster_and_locally_once_it_is_gone(tmp_path):
    pytest.importorskip("distributed")
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.start_scheduler()
        cluster.start_workers(1)
        with (
            Monitor(tmp_path, "--scheduler", cluster.address) as daemon,
            Watcher(daemon.publish) as watcher,
        ):
            watcher.join()
            wait_until(lambda: "on the Dask cluster" in daemon.log)
            with Sender(daemon.listen, rates=RATES) as sender:
                feed(sender, 0, 12)
                watcher.until(lambda event: event.kind == "model")
                assert not daemon.workers()
                cluster.scheduler.kill()
                feed(sender, 12, 22)
            assert_same_output(watcher.to_the_end(), offline(22, "default"))
            assert daemon.workers()
