"""Bounds in bytes what a publishing socket keeps for subscribers that do not read.

ZeroMQ counts a queue in messages only, and cannot safely shorten one that is in use. So the
subscriber that has been stuck longest is disconnected, which frees its queue. It connects again
when it wakes, and counts what it has missed as it does for a full queue.
"""

import contextlib
import logging
import socket as sockets
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from streammlva.transport.endpoints import readable
from streammlva.transport.server import Server

logger = logging.getLogger(__name__)

# Following a message costs more than sending it, so one stands for this share of the limit.
_SAMPLE_SHARE = 1 / 64
# What ZeroMQ and the allocator add to a message of two frames.
_OVERHEAD_BYTES = 256


class Backlog:
    def __init__(self, server: Server, socket: zmq.SyncSocket, limit_bytes: float) -> None:
        self._limit = limit_bytes
        self._events = server.watch(socket, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        # Each connection's descriptor, and when it last had room.
        self._free_at: dict[int, float] = {}
        self._followed: list[tuple[zmq.MessageTracker, int]] = []
        self._unfollowed_bytes = 0

    @property
    def size(self) -> int:
        """About how many bytes wait. Subscribers that wait for the same message share it."""
        self._followed = [(own, size) for own, size in self._followed if not own.done]
        return sum(size for _, size in self._followed)

    def counted(self, data: bytes) -> bytes | zmq.Frame:
        """What to send in place of `data`."""
        self._unfollowed_bytes += len(data) + _OVERHEAD_BYTES
        if self._unfollowed_bytes < _SAMPLE_SHARE * self._limit:
            return data
        frame = zmq.Frame(data, track=True, copy=False)
        assert frame.tracker is not None
        self._followed.append((frame.tracker, self._unfollowed_bytes))
        self._unfollowed_bytes = 0
        return frame

    def trim(self, now: float) -> None:
        while readable(self._events):
            event = recv_monitor_message(self._events)
            if event["event"] == zmq.EVENT_ACCEPTED:
                self._free_at[int(event["value"])] = now
            else:
                self._free_at.pop(int(event["value"]), None)
        if not (size := self.size):
            return
        with contextlib.suppress(zmq.ZMQError):  # a descriptor has just been closed
            self._free_at.update(dict.fromkeys(zmq.select([], list(self._free_at), [], 0)[1], now))
            stuck = min(self._free_at, key=self._free_at.__getitem__, default=None)
            if size > self._limit and stuck is not None and self._free_at[stuck] < now:
                self._disconnect(stuck)

    def _disconnect(self, descriptor: int) -> None:
        # ZeroMQ reports a disconnection before it closes the descriptor. So if there is no news
        # once the copy is made, that is of the same connection.
        with contextlib.suppress(OSError), _copy(descriptor) as connection:
            if not readable(self._events):
                connection.shutdown(sockets.SHUT_RDWR)
                del self._free_at[descriptor]
                logger.warning(
                    "disconnected a subscriber that does not read: the queues had reached "
                    "%.0f MB, their share of --max-memory",
                    self._limit / 2**20,
                )


@contextlib.contextmanager
def _copy(descriptor: int) -> Iterator[sockets.socket]:
    copy = sockets.dup(descriptor)
    try:
        connection = sockets.socket(fileno=copy)
    except OSError:
        sockets.close(copy)
        raise
    with connection:
        yield connection
