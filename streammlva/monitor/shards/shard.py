"""A process that runs some of a daemon's streams, and talks only to the front."""

import contextlib
import gc
import logging
import math
import os
import socket as sockets
import time
from collections import deque
from collections.abc import Iterable, Iterator

import zmq

from streammlva.errors import InputError
from streammlva.monitor import state as saved_state
from streammlva.monitor.output import prepare_folder
from streammlva.monitor.reception import READ_S
from streammlva.monitor.shards import link
from streammlva.monitor.streams import TICK_S, Streams, open_streams
from streammlva.stream.events import End, Waveform
from streammlva.transport import endpoints, wire
from streammlva.transport.publisher import Run, wanted

logger = logging.getLogger(__name__)

_CONNECT_S = 30.0
# For the last events to reach the front.
_LINGER_MS = 300


def serve(order: link.Order) -> None:
    """Run until the front says to stop, or is gone."""
    plan = order.plan
    if plan.state and not (plan.state / order.witness).exists():
        raise InputError(
            f"--state {plan.state} is another folder on {sockets.gethostname()}: "
            "give one that all the workers share"
        )
    prepare_folder("--record", plan.record)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        endpoints.prepare(socket, order.front)
        # Senders' windows bound what waits, and nothing here may be dropped.
        socket.sndhwm = socket.rcvhwm = 0
        socket.linger = _LINGER_MS
        if order.front_key:
            socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
            socket.curve_serverkey = order.front_key
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with socket.get_monitor_socket(events) as watcher:
            try:
                socket.connect(order.front)
                if not watcher.poll(int(_CONNECT_S * 1000)):
                    raise InputError(
                        f"a shard on {sockets.gethostname()} cannot reach the daemon at "
                        f"{order.front}: check the firewall, and the address in --scheduler"
                    )
                watcher.recv_multipart()
                shard = _Shard(order, socket, watcher)
                with _logging_to(shard), open_streams(plan, shard, shard.reply) as streams:
                    # A full collection over the libraries' objects would hold up every stream.
                    gc.freeze()
                    shard.run(streams)
            finally:
                socket.disable_monitor()


class _Shard(logging.Handler):
    """Stands in for the sockets and the log of a daemon. `watcher` reports the link's end."""

    def __init__(self, order: link.Order, socket: zmq.SyncSocket, watcher: zmq.SyncSocket) -> None:
        super().__init__()
        self._order, self._socket, self._watcher = order, socket, watcher
        # Other threads may log.
        self._outbox: deque[link.ToFront] = deque()
        self._topics: frozenset[bytes] = frozenset()
        self._connected: list[bytes] = []
        self._leased_until: float | None = None
        self._bytes_read = 0
        self._busy_s = 0.0
        self._over = False
        self.running: dict[str, Run] = {}

    def run(self, streams: Streams) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._watcher, zmq.POLLIN)
        ticked_at = reported_at = -math.inf
        while not self._over and not endpoints.readable(self._watcher):
            began = time.monotonic()
            self._read(streams, began)
            worked = self._may_work(time.monotonic()) and streams.work()
            now = time.monotonic()
            if now - ticked_at >= TICK_S:
                ticked_at, worked = now, True
                if self._may_work(now):
                    streams.tick(now)
                if now - reported_at >= link.REPORT_EVERY_S:
                    reported_at = now
                    self._report(streams, now)
            self._send()
            self._busy_s += time.monotonic() - began
            if not worked and not self._over:
                poller.poll(math.ceil((ticked_at + TICK_S - now) * 1000))

    def reply(self, peer: bytes, reply: wire.Reply) -> bool:
        self._outbox.append(link.Reply(peer, reply))
        return peer in self._connected

    def add(self, run: Run) -> None:
        self.running[run.name] = run
        self._outbox.append(link.Began(run))

    def publish(self, batches: Iterable[wire.Events]) -> None:
        for batch in batches:
            last, count = batch.events[-1], batch.first + len(batch.events)
            self._outbox.append(link.Published(batch.run, last.kind, count, wire.encode(batch)))
            if isinstance(last, End):
                del self.running[batch.run]

    def preview(self, run: str, waveform: Waveform) -> None:
        self._outbox.append(link.Preview(run, waveform))

    def wants(self, kind: str, stream: str) -> bool:
        return wanted(self._topics, kind, stream)

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record).encode(errors="backslashreplace").decode()
        self._outbox.append(link.Log(record.levelno, text))

    def _may_work(self, now: float) -> bool:
        return not self._over and self._leased_until is not None and now < self._leased_until

    def _read(self, streams: Streams, now: float) -> None:
        until = now + READ_S
        while now < until and not self._over and endpoints.readable(self._socket):
            frame = self._socket.recv()
            self._bytes_read += len(frame)
            for message in link.decode_for_shard(frame) if frame else ():
                self._obey(streams, message, now)
            now = time.monotonic()

    def _obey(self, streams: Streams, message: link.ToShard, now: float) -> None:
        match message:
            # A sender repeats a request that is dropped.
            case link.Request() if self._may_work(now):
                self._connected = message.connected
                streams.take(message.peer, message.request, now)
            case link.Unreadable():
                streams.take(message.peer, InputError(message.error), now)
            case link.Lease():
                self._leased_until = message.sent_at + link.LEASE_S
            case link.Waveforms():
                self._topics = message.topics
            case link.Resume():
                self._resume(streams, message)
            case link.Fail():
                streams.fail(message.stream, message.error)
            case link.Stop():
                streams.wind_down()
                self._outbox.append(link.Stopped())
                self._over = True
            case link.Quit():
                self._over = True

    def _resume(self, streams: Streams, message: link.Resume) -> None:
        assert self._order.plan.state is not None
        folder = self._order.plan.state / message.folder
        try:
            if base := saved_state.load_stream(folder):
                return streams.resume(folder, base)
        except Exception as error:  # noqa: BLE001 - one stream's state must not cost the others
            logger.error("cannot resume from %s: %s", folder, error)
        self.running.pop(message.run, None)
        self._outbox.append(link.Lost(message.run))

    def _report(self, streams: Streams, now: float) -> None:
        if self._leased_until is None:
            hello = link.Hello(self._order.token, sockets.gethostname(), os.getpid(), now)
            self._outbox.append(hello)
        else:
            snapshot = streams.snapshot()
            snapshot.totals["busy_seconds"] = self._busy_s
            self._outbox.append(link.Report(now, snapshot))

    def _send(self) -> None:
        if messages := [self._outbox.popleft() for _ in range(len(self._outbox))]:
            with contextlib.suppress(zmq.Again):  # the front is gone, as the watcher will say
                self._socket.send(link.encode((self._bytes_read, messages)), zmq.NOBLOCK)


@contextlib.contextmanager
def _logging_to(handler: logging.Handler) -> Iterator[None]:
    package = logging.getLogger("streammlva")
    package.setLevel(logging.INFO)
    package.addHandler(handler)
    try:
        yield
    finally:
        package.removeHandler(handler)
