"""The daemon's outgoing socket: numbered events, and the tallies that let losses be counted."""

import secrets
import time
from collections import deque
from collections.abc import Collection, Iterable
from itertools import groupby
from typing import cast

import msgspec
import zmq

from streammlva.stream.events import End, Event, Status, Waveform
from streammlva.transport import wire
from streammlva.transport.backlog import Backlog
from streammlva.transport.endpoints import readable
from streammlva.transport.server import Server

_HEARTBEAT_EVERY_S = 1.0
# With the queue's length in messages, this bounds what a frozen subscriber costs.
_BATCH_EVENTS = 32
_ENDED_RUNS_KEPT = 256
# After this, a subscriber that missed an end has also missed a heartbeat, and asks.
_REPEAT_END_S = 3.0
_MAX_TOPIC_BYTES = 1024
_SUBSCRIPTIONS_AT_ONCE = 64
_ON_REQUEST = wire.topic("waveform"), wire.topic("preview")


class Run(msgspec.Struct):
    """One stream from its start to its end, with a count of its published events by kind."""

    stream: str
    name: str = msgspec.field(default_factory=lambda: secrets.token_hex(4))
    counts: dict[str, int] = {}
    status: Status | None = None

    def number(self, events: Iterable[Event]) -> list[wire.Events]:
        """Count events as published, and batch them in order."""
        batches = []
        for kind, group in groupby(events, lambda event: event.kind):
            alike = list(group)
            first = self.counts.get(kind, 0)
            self.counts[kind] = first + len(alike)
            size = 1 if kind == "waveform" else _BATCH_EVENTS
            for start in range(0, len(alike), size):
                batches.append(wire.Events(self.name, first + start, alike[start : start + size]))
            if isinstance(alike[-1], Status):
                self.status = alike[-1]
        return batches


class Publisher:
    """Never waits: past `queue_messages`, a subscriber's messages are dropped, for it alone.

    `queue_bytes` bounds all the subscribers' queues together.
    """

    def __init__(
        self, server: Server, endpoint: str, queue_messages: int, queue_bytes: float
    ) -> None:
        options = {zmq.SNDHWM: queue_messages, zmq.XPUB_VERBOSE: 1}
        self.socket = server.bind(zmq.XPUB, endpoint, options | {zmq.MAXMSGSIZE: _MAX_TOPIC_BYTES})
        self._backlog = Backlog(server, self.socket, queue_bytes)
        self.running: dict[str, Run] = {}
        self._ended: deque[tuple[float, wire.Tally]] = deque(maxlen=_ENDED_RUNS_KEPT)
        self.waveform_topics: set[bytes] = set()
        self._heartbeats = 0
        self._heartbeat_at = 0.0
        self._asked = False
        self.bytes_out = 0

    def add(self, run: Run) -> None:
        self.running[run.name] = run

    def publish(self, batches: Iterable[wire.Events]) -> None:
        for batch in batches:
            event = batch.events[0]
            self._send(wire.topic(event.kind, event.stream), batch)
            if isinstance(event, End):
                self._end(batch.run, event)

    def relay(self, name: str, kind: str, count: int, frame: bytes) -> None:
        """Publish a batch that another process has numbered, up to `count`, and encoded."""
        run = self.running[name]
        run.counts[kind] = count
        self._send_frame(wire.topic(kind, run.stream), frame)
        if kind in ("status", "end"):
            last = cast(wire.Events, wire.decode_publication(frame)).events[-1]
            if isinstance(last, Status):
                run.status = last
            elif isinstance(last, End):
                self._end(name, last)

    def preview(self, run: str, waveform: Waveform) -> None:
        """It is not counted, and rides on a tally, which a reader of all topics already knows."""
        tally = msgspec.structs.replace(_tally(self.running[run]), preview=waveform)
        self._send(wire.topic("preview", tally.stream), tally)

    def wants(self, kind: str, stream: str) -> bool:
        return wanted(self.waveform_topics, kind, stream)

    def read_subscriptions(self) -> None:
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            if not readable(self.socket):
                return
            message = self.socket.recv()
            subscribing, topic = message[:1] == b"\x01", message[1:]
            if not subscribing:
                # ZeroMQ passes this on only when the topic's last subscriber has left.
                self.waveform_topics.discard(topic)
            elif topic.startswith(_ON_REQUEST):
                self.waveform_topics.add(topic)
            elif wire.HEARTBEAT_TOPIC.startswith(topic):
                self._asked = True

    def tick(self, now: float) -> None:
        """Publish the tallies and a heartbeat, if it is time or a subscriber has asked."""
        self._backlog.trim(now)
        if not self._asked and now - self._heartbeat_at < _HEARTBEAT_EVERY_S:
            return
        ended = [
            msgspec.structs.replace(tally, ended_ago_s=max(0.0, now - ended_at))
            for ended_at, tally in self._ended
            if self._asked or now - ended_at < _REPEAT_END_S
        ]
        for tally in (*ended, *map(_tally, self.running.values())):
            self._send(wire.topic("tally", tally.stream), tally)
        runs = [*(tally.run for _, tally in self._ended), *self.running]
        self._send(wire.HEARTBEAT_TOPIC, wire.Heartbeat(self._heartbeats, runs))
        self._heartbeats += 1
        self._heartbeat_at, self._asked = now, False

    def _end(self, run: str, end: End) -> None:
        tally = _tally(self.running.pop(run), end)
        self._ended.append((time.monotonic(), tally))
        self._send(wire.topic("tally", tally.stream), tally)

    def _send(self, topic: bytes, publication: wire.Publication) -> None:
        self._send_frame(topic, wire.encode(publication))

    def _send_frame(self, topic: bytes, frame: bytes) -> None:
        self.socket.send(topic, zmq.SNDMORE)
        self.socket.send(self._backlog.counted(frame))
        self.bytes_out += len(topic) + len(frame)


def wanted(topics: Collection[bytes], kind: str, stream: str) -> bool:
    return bool(topics) and any(map(wire.topic(kind, stream).startswith, topics))


def _tally(run: Run, end: End | None = None) -> wire.Tally:
    return wire.Tally(run.name, run.stream, run.counts, run.status, end, 0.0 if end else None)
