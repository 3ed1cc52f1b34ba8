"""The front's end of the links: keeps a living shard in each of its slots."""

import contextlib
import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import zmq

from streammlva.errors import InputError
from streammlva.monitor.live_stream import Plan
from streammlva.monitor.metrics import Snapshot
from streammlva.monitor.reception import READ_S
from streammlva.monitor.shards import link
from streammlva.monitor.shards.launcher import Launcher
from streammlva.monitor.streams import TICK_S
from streammlva.transport import endpoints
from streammlva.transport.server import cannot_bind

logger = logging.getLogger(__name__)

# A shard that fails as it starts is tried again this often.
_RESTART_S = 2.0
# A job that has brought no shard in this time is held by a worker that hangs.
_START_S = 90.0
# Over this time a shard's busy share is averaged.
_LOAD_S = 5.0
_WITNESS = "front-"


@dataclass(eq=False)
class Slot:
    """A place for a shard, which keeps its streams when the shard is replaced.

    Attributes:
        peer: The shard's connection; None while there is no shard.
        sent: The bytes sent to the shard, of which it has `read` so many.
        busy: The share of the time in which its loop has lately worked.
        silent_s: How long the front has listened to it in vain.
    """

    number: int
    peer: bytes | None = None
    hello: link.Hello | None = None
    job: Future | None = None
    token: str = ""
    wanted_at: float = -math.inf
    outbox: list[link.ToShard] = field(default_factory=list)
    sent: int = 0
    read: int = 0
    snapshot: Snapshot = field(default_factory=Snapshot)
    busy: float = 0.0
    silent_s: float = 0.0
    broken: bool = False


class Fleet(contextlib.ExitStack):
    def __init__(self, plan: Plan, scheduler: str | None) -> None:
        super().__init__()
        self._plan = plan
        self.slots = [Slot(number + 1) for number in range(plan.processes)]
        self._by_peer: dict[bytes, Slot] = {}
        self._totals = Counter[str](shard_restarts=0)
        self._ticked_at = time.monotonic()
        with contextlib.ExitStack() as stack:
            self._witness = stack.enter_context(_witness(plan.state))
            self._launcher = Launcher(plan.processes, scheduler)
            stack.callback(self._launcher.close)
            # In the daemon's own context, only its clients' keys would be admitted.
            context = stack.enter_context(zmq.Context())
            self.socket: zmq.SyncSocket = stack.enter_context(context.socket(zmq.ROUTER))
            self._key = self._bind(f"tcp://{self._launcher.host}:*", scheduler is not None)
            self._gather()
            self.push(stack.pop_all())

    def receive(self) -> Iterator[tuple[Slot, link.ToFront]]:
        """What has come. A `Hello` is of a shard that has just taken the slot."""
        until = time.monotonic() + READ_S
        while time.monotonic() < until and endpoints.readable(self.socket):
            peer, *_, frame = self.socket.recv_multipart()
            try:
                read, messages = link.decode_for_front(frame)
            except (msgspec.DecodeError, UnicodeDecodeError):
                continue
            if (slot := self._by_peer.get(peer)) is None:
                yield from self._meet(peer, messages)
                continue
            slot.silent_s = 0.0
            for message in messages:
                if isinstance(message, link.Report):
                    self._note(slot, message)
                elif isinstance(message, link.Log):
                    logger.log(message.level, "%s", message.text)
                elif not isinstance(message, link.Hello):
                    yield slot, message
            slot.read = read

    def send(self) -> None:
        for slot in self.slots:
            if slot.outbox and slot.peer:
                frame = link.encode(slot.outbox)
                slot.sent += len(frame)
                slot.broken |= not self._send(slot.peer, frame)
            slot.outbox.clear()

    def tick(self, now: float) -> list[Slot]:
        """Replace the shards that are gone, and return their slots."""
        # A front that was itself held up must not take that for a shard's silence.
        elapsed_s, self._ticked_at = min(now - self._ticked_at, 4 * TICK_S), now
        vacated = []
        for slot in self.slots:
            slot.silent_s += elapsed_s
            if slot.peer is None:
                self._launch(slot, now)
            elif slot.broken or slot.silent_s > link.SILENT_S:
                self._vacate(slot, now)
                vacated.append(slot)
            elif slot.silent_s > link.REPORT_EVERY_S:
                # Only sending shows that a connection has ended.
                slot.broken = not self._send(slot.peer, b"")
        return vacated

    def snapshot(self) -> Snapshot:
        """As old as the oldest of the shards', so that one which hangs or is missing shows."""
        snapshots, totals = [slot.snapshot for slot in self.slots], self._totals.copy()
        for snapshot in snapshots:
            totals.update(snapshot.totals)
        return Snapshot(
            [stream for snapshot in snapshots for stream in snapshot.streams],
            dict(totals),
            [(len(s.snapshot.streams), s.busy) if s.peer else None for s in self.slots],
            min(snapshot.taken_at for snapshot in snapshots),
        )

    def _bind(self, endpoint: str, encrypted: bool) -> bytes | None:
        endpoints.prepare(self.socket, endpoint)
        self.socket.sndhwm = self.socket.rcvhwm = 0
        self.socket.router_mandatory = True
        self.socket.heartbeat_ivl, self.socket.heartbeat_timeout = 1000, int(link.FROZEN_S * 1000)
        public = None
        if encrypted:
            public, self.socket.curve_secretkey = zmq.curve_keypair()
            self.socket.curve_server = True
        try:
            self.socket.bind(endpoint)
        except zmq.ZMQError as error:
            raise cannot_bind(endpoint, zmq.strerror(error.errno or 0)) from None
        return public

    def _gather(self) -> None:
        """Wait for all the shards, or the first streams would crowd on the quickest."""
        while not all(slot.peer for slot in self.slots):
            for slot in self.slots:
                if slot.job and slot.job.done() and (error := slot.job.exception()):
                    raise InputError(f"shard {slot.number} did not start: {error}") from error
                if slot.peer is None:
                    self._launch(slot, time.monotonic())
            self.socket.poll(int(TICK_S * 1000))
            list(self.receive())

    def _launch(self, slot: Slot, now: float) -> None:
        waited_s, job = now - slot.wanted_at, slot.job
        # While the job lasts, Dask runs it again by itself.
        if job and waited_s < (_RESTART_S if job.done() else _START_S):
            return
        if job and job.done() and not job.cancelled() and (error := job.exception()):
            logger.warning("shard %d: %s", slot.number, error)
        slot.token, slot.wanted_at = secrets.token_hex(16), now
        front = endpoints.bound(self.socket)
        order = link.Order(self._plan, front, slot.token, self._key, self._witness)
        slot.job = self._launcher.start(order)

    def _meet(self, peer: bytes, messages: list[link.ToFront]) -> Iterator[tuple[Slot, link.Hello]]:
        hellos = (message for message in messages if isinstance(message, link.Hello))
        hello = next(hellos, None)
        slot = next((own for own in self.slots if hello and own.token == hello.token), None)
        if hello is None or slot is None:
            self._send(peer, link.encode([link.Quit()]))
        # Dask may start a job again whose shard still runs. The second one then stands by.
        elif slot.peer is None:
            slot.peer, slot.hello, self._by_peer[peer] = peer, hello, slot
            slot.sent, slot.read, slot.silent_s, slot.broken = 0, 0, 0.0, False
            slot.outbox = [link.Lease(hello.sent_at)]
            slot.snapshot.taken_at = time.monotonic()
            logger.info("shard %d is process %d on %s", slot.number, hello.pid, hello.host)
            yield slot, hello

    def _note(self, slot: Slot, report: link.Report) -> None:
        now, last = time.monotonic(), slot.snapshot
        busy_s = report.snapshot.totals["busy_seconds"] - last.totals.get("busy_seconds", 0.0)
        slot.busy = (slot.busy * _LOAD_S + busy_s) / (_LOAD_S + now - last.taken_at)
        slot.snapshot, report.snapshot.taken_at = report.snapshot, now
        slot.outbox.append(link.Lease(report.sent_at))

    def _vacate(self, slot: Slot, now: float) -> None:
        assert slot.peer is not None and slot.hello is not None
        # One that died is run again by its job's end, or by Dask. One that hangs holds its job.
        hangs = slot.silent_s > link.FROZEN_S / 2
        how = "does not answer" if hangs else "is gone"
        logger.warning("shard %d %s: starting another", slot.number, how)
        if hangs:
            self._send(slot.peer, link.encode([link.Quit()]))
            self._launcher.kill(slot.hello)
            slot.job = None
        del self._by_peer[slot.peer]
        self._totals.update(slot.snapshot.totals, shard_restarts=1)
        slot.snapshot = Snapshot(taken_at=slot.snapshot.taken_at)
        slot.peer, slot.busy, slot.wanted_at = None, 0.0, now - _RESTART_S

    def _send(self, peer: bytes, frame: bytes) -> bool:
        try:
            self.socket.send(peer, zmq.SNDMORE | zmq.NOBLOCK)
        except zmq.ZMQError:
            return False
        self.socket.send(frame)
        return True


@contextlib.contextmanager
def _witness(state: Path | None) -> Iterator[str]:
    """The name of an empty file in the state folder, by which a shard knows that it shares it."""
    if state is None:
        yield ""
        return
    for old in filter(Path.is_file, state.glob(f"{_WITNESS}*")):
        old.unlink()
    path = state / f"{_WITNESS}{secrets.token_hex(8)}"
    path.touch()
    try:
        yield path.name
    finally:
        path.unlink(missing_ok=True)
