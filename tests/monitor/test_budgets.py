"""Totals that a daemon keeps within: streams, memory, recordings and frames."""

import gc
import time
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import zmq

from streammlva import InputError, Processor, Sender
from streammlva.monitor.budgets import MB, MemoryBudget, RecordBudget, weigh
from streammlva.monitor.daemon import running_daemon
from streammlva.monitor.reception import Reception
from streammlva.stream.events import Marker
from streammlva.transport import endpoints, limits, wire
from streammlva.transport.publisher import Publisher, Run
from streammlva.transport.server import Server
from tests.monitor.harness import (
    SETTINGS,
    RawSender,
    Watcher,
    assert_same_output,
    of,
    offline,
    replayed,
)
from tests.monitor.jobs import wait_until
from tests.monitor.signals import RATES, feed


def test_a_stream_that_only_pings_expires():
    with (
        running_daemon(SETTINGS, idle_timeout_s=0.2, workers=1) as daemon,
        Watcher(daemon.publish, kinds="end") as watcher,
        RawSender(daemon.listen) as sender,
    ):
        watcher.join()
        sender.open("empty", wait_for=["never"])

        def ping():
            sender.tell("ping", next=0)
            return watcher.receive(0)

        assert wait_until(ping, 20).reason == "idle"


def test_a_stream_over_the_memory_budget_is_refused_and_a_small_one_is_not():
    with running_daemon(SETTINGS, max_memory_mb=50, workers=1) as daemon:
        with (
            pytest.raises(InputError, match="over its budget of 50 MB"),
            Sender(daemon.listen, "wide", rates=RATES) as wide,
        ):
            wide.send("a", np.zeros((1, 300)))
        with Sender(daemon.listen, "narrow", rates=RATES) as narrow:
            narrow.send("a", np.zeros((1, 20)))
        assert "too little" in narrow.stream_error


def weight(root):
    steps = weigh(root)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def test_weighing_finds_what_a_stream_holds_and_the_budget_allows_for_it():
    noise = np.random.default_rng(0).standard_normal((4000, 3))
    tracemalloc.start()
    processor = Processor({"a": 400, "b": 400}, preset="auto", waveforms=True, warmup_s=5)
    processor.push("a", noise[:, :2])
    processor.push("b", noise[:, 1:].sum(axis=1))
    settings, weighed = processor.settings, weight(processor)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    del processor
    gc.collect()
    held -= tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert weighed == pytest.approx(held, rel=0.25)
    with pytest.raises(InputError, match="over its budget"):
        MemoryBudget(settings, 100 * held / MB).check([[(400, 2), (400, 1)]] * 100)


def test_a_stream_that_holds_more_than_expected_counts_by_that():
    budget, streams = MemoryBudget(SETTINGS, 50), [[(200, 1)]] * 2
    budget.check(streams, [20 * MB, 0])
    with pytest.raises(InputError, match="over its budget"):
        budget.check(streams, [45 * MB, 0])


def test_queues_are_bounded_in_bytes_and_only_a_frozen_subscriber_pays(caplog):
    with closing(Server()) as server:
        publisher = Publisher(server, "tcp://127.0.0.1:*", 10_000, 2 * MB)
        address, run = endpoints.bound(publisher.socket), Run("bed")
        publisher.add(run)
        with (
            Watcher(address, kinds="marker") as awake,
            zmq.Context.instance().socket(zmq.SUB) as frozen,
        ):
            frozen.linger, frozen.rcvhwm = 0, 1
            frozen.connect(address)
            frozen.subscribe(wire.topic("marker"))
            frozen.subscribe(wire.topic("waveform"))

            def turn():
                publisher.read_subscriptions()
                publisher.tick(time.monotonic())
                awake.receive(0)

            wait_until(lambda: turn() or (publisher.waveform_topics and awake.connected[address]))
            sizes = []
            for number in range(400):
                marker = Marker(stream="bed", time_s=number, label="x" * 100_000)
                publisher.publish(run.number([marker]))
                assert awake.until(lambda event: True) == marker
                turn()
                sizes.append(publisher._backlog.size)
            # It is let in again once it reads.
            wait_until(lambda: turn() or not publisher.waveform_topics)
            while frozen.poll(100):
                frozen.recv_multipart()
            wait_until(lambda: turn() or publisher.waveform_topics)
    assert 1.5 * MB < max(sizes) < 4 * MB
    assert caplog.text.count("disconnected a subscriber") == 1


def test_processes_that_share_a_folder_keep_to_its_limit_and_find_room_again(tmp_path, monkeypatch):
    monkeypatch.setattr("streammlva.monitor.budgets._RECOUNT_S", 0.0)
    (tmp_path / "run").mkdir()
    path, budgets = tmp_path / "run/0001.journal", [RecordBudget(tmp_path, 1, 3) for _ in range(3)]
    with path.open("wb", buffering=0) as file:
        for budget in [*budgets, *budgets[:1] * 1100, *budgets * 100]:
            file.write(bytes(1000 * budget.take(1000)))
    assert 0.95 * MB < path.stat().st_size <= MB
    path.unlink()
    assert budgets[0].take(1000)


def test_recording_stops_at_its_limit_which_counts_earlier_recordings(tmp_path):
    (tmp_path / "earlier").mkdir()
    (tmp_path / "earlier/0001.journal").write_bytes(bytes(2**20))
    with (
        running_daemon(SETTINGS, record=tmp_path, record_limit_mb=1.02, workers=1) as daemon,
        Watcher(daemon.publish) as watcher,
    ):
        watcher.join()
        with Sender(daemon.listen, rates=RATES) as sender:
            feed(sender, 0, 12)
        events = watcher.to_the_end()
    assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) <= 1.02 * 2**20
    assert "--record-limit" in of("status", events)[-1].message
    assert_same_output(events, offline(12, "default"))
    assert 4 < replayed(tmp_path, "default")[-1].time_s < 7


def test_a_port_check_and_a_sender_that_closes_are_not_logged_as_broken(caplog):
    """They come in turn, and so on one descriptor, before the daemon looks at what has ended."""
    with closing(Server()) as server:
        reception = Reception(server, "tcp://127.0.0.1:*")
        address, taken = endpoints.bound(reception.socket), []

        def visit(kind, **fields):
            with RawSender(address) as sender:
                sender.tell(kind, **fields)
                wait_until(lambda: reception.read(lambda *got: taken.append(got)) or taken)
            taken.clear()
            time.sleep(0.2)

        wait_until(lambda: endpoints.mechanism_at(address))
        time.sleep(0.2)
        visit("close", sequence=0)
        visit("close", sequence=0)
        reception.log_breaks()
        assert "without a close" not in caplog.text
        visit("ping", next=0)
        wait_until(lambda: reception.log_breaks() or "without a close" in caplog.text)


def test_a_message_that_breaks_every_connection_is_logged_and_refused(daemon, stream):
    with RawSender(daemon.listen) as sender:
        sender.socket.immediate = True

        def ask(kind, **fields):
            """Until a reply comes, since a request is lost with its connection."""
            tell = sender.tell if kind == "ping" else lambda _: sender.open(stream)
            wait_until(lambda: tell(kind, **fields) or sender.socket.poll(300))
            return sender.hear()

        for _ in range(20):
            if (reply := ask("open"))["type"] == "ready":
                sender.samples(0, "a", 0, np.zeros((limits.MAX_FRAME_BYTES // 8, 1)))
                reply = ask("ping", next=1)
            if reply["type"] == "refused":
                break
    assert (reply["type"], reply.get("sequence")) == ("refused", 0)
    assert "over 32 MiB" in reply["reason"]
    wait_until(lambda: "or it sent a message over 32 MiB" in daemon.log)
