"""The daemon's incoming socket: reads senders' requests, sends replies, and logs broken links."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import cast

import zmq
from zmq.utils.monitor import recv_monitor_message

from streammlva.errors import InputError
from streammlva.transport import limits, wire
from streammlva.transport.endpoints import readable
from streammlva.transport.server import Server

logger = logging.getLogger(__name__)

# The socket serves its peers in turn, so reading a little at a time is fair to all.
READ_S = 0.001
TOO_LARGE = f"a message over {limits.MAX_FRAME_BYTES // 2**20} MiB"
# Each peer's messages that wait unread. The socket is always read, so few are needed.
_UNREAD_MESSAGES = 32
_LOG_EVERY_S = 5.0
# A refusal comes soon after its request, so only the latest peers' descriptors are needed.
_PEERS_KEPT = 4096
# A failed handshake, as of a port check, is reported just before its disconnection.
_WATCHED = (
    zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


class Reception:
    def __init__(self, server: Server, endpoint: str) -> None:
        options = {zmq.MAXMSGSIZE: limits.MAX_FRAME_BYTES, zmq.RCVHWM: _UNREAD_MESSAGES}
        self.socket = server.bind(zmq.ROUTER, endpoint, options | {zmq.ROUTER_MANDATORY: 1})
        self._disconnects = server.watch(self.socket, _WATCHED)
        self._failed_handshake = False
        self._descriptors: dict[bytes, int] = {}
        # The peers that have closed or were refused. Several may have had one descriptor in turn.
        self._finished: dict[int, set[bytes]] = defaultdict(set)
        self._logged_at: dict[str, float] = {}
        self.bytes_in = 0

    def read(self, take: Callable[[bytes, wire.Request | InputError, float], None]) -> None:
        """Hand over each peer's request, or the reason why it cannot be read."""
        now = time.monotonic()
        until = now + READ_S
        while now < until and readable(self.socket):
            peer, frame = self.socket.recv(), self.socket.recv(copy=False)
            self.bytes_in += len(frame)
            request = self._decode(frame)
            if peer not in self._descriptors:
                self._descriptors[peer] = cast(int, frame.get(zmq.SRCFD))
                if len(self._descriptors) > _PEERS_KEPT:
                    del self._descriptors[next(iter(self._descriptors))]
            if isinstance(request, wire.Close):
                self._finish(peer)
            take(peer, request, now)
            now = time.monotonic()

    def reply(self, peer: bytes, reply: wire.Reply) -> bool:
        """False if the peer is gone. A reply to one that does not read is dropped."""
        if isinstance(reply, wire.Refused) and reply.sequence is None:
            self._warn(f"refused a message: {reply.reason}")
            self._finish(peer)
        try:
            self.socket.send(peer, zmq.SNDMORE | zmq.NOBLOCK)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        self.socket.send(wire.encode(reply))
        return True

    def log_breaks(self) -> None:
        while readable(self._disconnects):
            event = recv_monitor_message(self._disconnects)
            ended = event["event"] == zmq.EVENT_DISCONNECTED
            if ended and not self._failed_handshake:
                if finished := self._finished[event["value"]]:
                    self._descriptors.pop(finished.pop(), None)
                else:
                    causes = f"it was killed, its link failed, or it sent {TOO_LARGE}"
                    self._warn(f"a sender's connection ended without a close: {causes}")
            self._failed_handshake = not ended

    def _decode(self, frame: zmq.Frame) -> wire.Request | InputError:
        if frame.more:
            self.socket.recv_multipart(copy=False)
            return InputError("a message is one frame: send it from a DEALER socket")
        try:
            return wire.decode_request(frame.buffer)
        except InputError as error:
            return error

    def _finish(self, peer: bytes) -> None:
        if peer in self._descriptors:
            self._finished[self._descriptors[peer]].add(peer)

    def _warn(self, text: str) -> None:
        kind, now = text.partition(":")[0], time.monotonic()
        if now - self._logged_at.get(kind, -math.inf) >= _LOG_EVERY_S:
            self._logged_at[kind] = now
            logger.warning("%s", text)
