"""Receives the events that one or more daemons publish."""

import logging
import math
import os
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import zmq

from streammlva.errors import InputError
from streammlva.stream.events import End, Event, Gap
from streammlva.transport import limits, wire
from streammlva.transport.connection import Connection
from streammlva.transport.keys import KeyPath
from streammlva.transport.sequence_tracker import SequenceTracker

logger = logging.getLogger(__name__)

# Three heartbeats missed.
_LOST_AFTER_S = 3.5
_POLL_S = 0.25


class Subscriber:
    """Iterates over typed events. A daemon may start later or restart.

    Events that this subscriber was too slow to take are counted in a `gap` event's `events`,
    whatever the `kinds`. One that joins a running stream first gets its current status.

    Args:
        endpoints: The `--publish` endpoint of each daemon.
        stream: The name of the only stream wanted, or several.
        kinds: The kinds of event wanted; by default all but `waveform`.
        waveforms: Also ask for `waveform` events, which a daemon makes only on request.
        until_end: Stop once the named streams have ended, or with none named, all those seen.
        timeout_s: Raise `TimeoutError` when no daemon has been heard for this long. A daemon
            sends a heartbeat each second even when it has no events. None waits for ever.
        key: This client's `.key_secret` file.
        server_key: The `.key` file that the daemons share, or one for each endpoint.

    >>> from streammlva import Sender
    >>> from streammlva.monitor.daemon import running_daemon
    >>> with running_daemon(workers=1) as daemon, Subscriber(daemon.publish, kinds="end") as events:
    ...     while not all(events.connected.values()):
    ...         _ = events.receive(timeout_s=0.1)
    ...     Sender(daemon.listen, "bed-1", rates={"ecg": 250, "belt": 25}).close()
    ...     end = next(events)
    >>> end.stream, end.reason
    ('bed-1', 'finished')
    """

    _OTHER_TOPICS: tuple[str, ...] = ("tally",)

    def __init__(
        self,
        endpoints: str | Sequence[str] = "tcp://127.0.0.1:5556",
        stream: str | Iterable[str] | None = None,
        *,
        kinds: str | Iterable[str] | None = None,
        waveforms: bool = False,
        until_end: bool = False,
        timeout_s: float | None = None,
        key: KeyPath | None = None,
        server_key: KeyPath | Sequence[KeyPath] | None = None,
    ) -> None:
        addresses, streams = _listed(endpoints), _listed(stream)
        for name in streams:
            limits.check_name("stream", name)
        if not addresses or len(set(addresses)) < len(addresses):
            raise InputError("a subscriber needs one endpoint or more, each given once")
        self._kinds = _wanted_kinds(_listed(kinds), waveforms)
        self._until_end, self._timeout_s = until_end, timeout_s
        self._unended = set(streams)
        self._any_ended = False
        self._events: deque[Event] = deque()
        self._heard_at = time.monotonic()
        self._was_connected = dict.fromkeys(addresses, False)
        self._daemons: dict[Connection, SequenceTracker] = {}
        self._poller = zmq.Poller()
        try:
            for address, public in zip(addresses, one_key_each(server_key, addresses), strict=True):
                self._connect(Connection(zmq.SUB, address, key, public), streams)
        except InputError:
            self.close()
            raise

    @property
    def connected(self) -> dict[str, bool]:
        """For each endpoint, whether its daemon was heard in the last 3.5 s of receiving."""
        since = time.monotonic() - _LOST_AFTER_S
        return {
            connection.endpoint: tracker.heard_at is not None and tracker.heard_at > since
            for connection, tracker in self._daemons.items()
        }

    def receive(self, timeout_s: float | None = None) -> Event | None:
        """Wait for the next event, as in `while event := events.receive(5.0): ...`.

        Args:
            timeout_s: How long to wait. 0 only looks, and None waits for ever.

        Returns:
            One of the classes in `streammlva.stream.events`, told apart by its `kind`. None if
            the time ran out, the subscriber is closed, or `until_end` has been reached.

        Raises:
            InputError: A daemon refused this subscriber's key.
            TimeoutError: No daemon was heard within the subscriber's own `timeout_s`.
        """
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while not self._events and not self._finished():
            remaining_s = deadline - time.monotonic()
            if not self._poll(min(max(remaining_s, 0.0), _POLL_S)) and remaining_s <= 0:
                break
        return self._events.popleft() if self._events else None

    def __iter__(self) -> Iterator[Event]:
        return self

    def __next__(self) -> Event:
        if (event := self.receive()) is None:
            raise StopIteration
        return event

    def close(self) -> None:
        """Disconnect from every daemon. Leaving a `with` block calls `events.close()`."""
        for connection in self._daemons:
            connection.close()
        self._daemons.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, connection: Connection, streams: list[str]) -> None:
        self._daemons[connection] = SequenceTracker(self._kinds)
        for kind in (*self._kinds, *self._OTHER_TOPICS):
            for stream in streams or [None]:  # type: ignore[list-item]
                connection.socket.subscribe(wire.topic(kind, stream))
        # Last, because the daemon answers it with every stream's tally.
        connection.socket.subscribe(wire.HEARTBEAT_TOPIC)
        self._poller.register(connection.socket, zmq.POLLIN)
        self._poller.register(connection.watcher, zmq.POLLIN)

    def _finished(self) -> bool:
        if not self._daemons:
            return True
        if not self._until_end or not self._any_ended or self._unended:
            return False
        return not any(tracker.running for tracker in self._daemons.values())

    def _poll(self, timeout_s: float) -> bool:
        """Read one message from each daemon that has one; say whether any had."""
        readable = dict(self._poller.poll(math.ceil(timeout_s * 1000)))
        for connection, tracker in self._daemons.items():
            if connection.watcher in readable:
                connection.check()
            if connection.socket in readable:
                self._read(connection, tracker)
            elif self._was_connected[connection.endpoint] > self.connected[connection.endpoint]:
                self._was_connected[connection.endpoint] = False
                logger.warning("lost the daemon at %s; still trying", connection.endpoint)
        if self._timeout_s is not None and time.monotonic() - self._heard_at > self._timeout_s:
            raise TimeoutError(
                f"no word from {', '.join(self.connected)} for {self._timeout_s:g} s: "
                "start `streammlva monitor` there"
            )
        return bool(readable)

    def _read(self, connection: Connection, tracker: SequenceTracker) -> None:
        publication = wire.decode_publication(connection.socket.recv_multipart()[-1])
        self._heard_at = time.monotonic()
        self._was_connected[connection.endpoint] = True
        for event in tracker.read(publication):
            if isinstance(event, End):
                self._unended.discard(event.stream)
                self._any_ended = True
            if event.kind in self._kinds or isinstance(event, Gap):
                self._events.append(event)
        if tracker.wants_tallies:
            # Heartbeats were dropped, and perhaps with them the last word on a stream.
            tracker.wants_tallies = False
            connection.socket.subscribe(wire.HEARTBEAT_TOPIC)


class PreviewSubscriber(Subscriber):
    """Its waveforms include those with no residual yet, whose samples come again later."""

    _OTHER_TOPICS = ("tally", "preview")


def _listed(names: str | Iterable[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _wanted_kinds(kinds: list[str], waveforms: bool) -> frozenset[str]:
    for kind in kinds:
        if kind not in wire.KINDS:
            raise InputError(f"no event is of kind {kind!r}: choose from {', '.join(wire.KINDS)}")
    wanted = frozenset(kinds) or frozenset(wire.KINDS) - {"waveform"}
    return wanted | {"waveform"} if waveforms else wanted


def one_key_each(
    keys: KeyPath | Sequence[KeyPath] | None, addresses: list[str]
) -> Sequence[KeyPath | None]:
    """Each daemon's server key, from one for all or one for each."""
    listed = [keys] if isinstance(keys, str | os.PathLike) else list(keys or ())
    if len(listed) <= 1:
        return [listed[0] if listed else None] * len(addresses)
    if len(listed) != len(addresses):
        raise InputError("give one server key for all the daemons, or one for each in their order")
    return listed
