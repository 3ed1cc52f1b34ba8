"""Places each stream on a shard, passes its messages both ways, and keeps the daemon's limits.

The daemon's one publisher stays here and knows every run, also while its shard is replaced. So
subscribers get one heartbeat, and tallies that agree with the events before them.
"""

import contextlib
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from streammlva.errors import InputError
from streammlva.monitor import state as saved_state
from streammlva.monitor.budgets import MemoryBudget, too_many_streams
from streammlva.monitor.intake import REMEMBER_S
from streammlva.monitor.journal import Start
from streammlva.monitor.live_stream import Plan
from streammlva.monitor.metrics import Snapshot
from streammlva.monitor.reception import Reception
from streammlva.monitor.shards import link
from streammlva.monitor.shards.fleet import Fleet, Slot
from streammlva.monitor.streams import STOP_S, TICK_S
from streammlva.transport import limits, wire
from streammlva.transport.endpoints import readable
from streammlva.transport.publisher import Publisher

# A shard that is busier than this gets a new stream only if all are.
_SATURATED = 0.8
# What may wait for a shard that does not read. Senders repeat what is dropped beyond it.
_UNREAD_BYTES = 8 * limits.WINDOW_BYTES
_FORGET_EVERY_S = 1.0
# Waking five threads costs more than the message does. So with many streams, messages gather.
_MANY_STREAMS, _GATHER_S = 20, 0.005


@dataclass
class _Place:
    """Where a stream runs.

    Attributes:
        opened: How many bytes the shard must have read to have seen the stream's last `open`.
        folder: Its saved state, if that was there at the start.
        shapes: The rate and the channels of each sensor that has sent samples.
    """

    slot: Slot
    run: str | None = None
    opened: int = 0
    folder: str | None = None
    shapes: dict[str, tuple[float, int]] = field(default_factory=dict)
    sessions: set[str] = field(default_factory=set)

    @property
    def in_use(self) -> bool:
        return self.run is not None or self.slot.read < self.opened


@dataclass
class _Sender:
    stream: str
    place: _Place
    sensors: dict[str, wire.Sensor]
    heard_at: float
    peer: bytes = b""


class Front:
    """The daemon's loop drives it as it does `Streams`."""

    def __init__(
        self, plan: Plan, fleet: Fleet, reception: Reception, publisher: Publisher, local: bool
    ) -> None:
        self._plan, self._fleet = plan, fleet
        self._reception, self._publisher = reception, publisher
        # With no limit given, shards on other machines each look to their own memory.
        limited = local or plan.max_memory_mb is not None
        self._memory = MemoryBudget(plan.settings, plan.max_memory_mb) if limited else None
        self._places: dict[str, _Place] = {}
        self._senders: dict[str, _Sender] = {}
        self._acks: dict[bytes, wire.Ack] = {}
        self._topics: frozenset[bytes] = frozenset()
        self._stopped: set[Slot] = set()
        self._forgot_at = 0.0
        self._refused = 0

    def resume(self, folder: Path, base: saved_state.Base) -> None:
        run, progress = base.progress.run, base.progress
        # Settings that do not suit the saved model stop the daemon at its start, as with no shards.
        with saved_state.resuming(folder, base):
            Start(
                stream=run.stream,
                started="",
                settings=self._plan.settings,
                sensors=base.sensors,
                model=base.model,
            ).processor()
        place = self._places[run.stream] = _Place(self._least_loaded(), run.name, 0, folder.name)
        place.sessions.update(progress.sessions)
        for name in progress.sessions:
            self._senders[name] = _Sender(run.stream, place, base.sensors, time.monotonic())
        self._publisher.add(run)
        place.slot.outbox.append(link.Resume(run.name, folder.name))

    def take(self, peer: bytes, request: wire.Request | InputError, now: float) -> None:
        if isinstance(request, InputError):
            return self._refuse(peer, request)
        if isinstance(request, wire.Open):
            try:
                return self._open(peer, request, now)
            except InputError as error:
                return self._refuse(peer, error)
        if (sender := self._senders.get(request.session)) is None:
            self._reception.reply(peer, wire.Reopen())
            return
        sender.peer, sender.heard_at, place = peer, now, sender.place
        if isinstance(request, wire.Samples) and request.sensor not in place.shapes:
            self._budget(sender, request)
        if place.slot.sent - place.slot.read < _UNREAD_BYTES:
            place.slot.outbox.append(link.Request(peer, request))

    def work(self) -> bool:
        """Pass on what has come from either side; True if more is waiting."""
        if self._publisher.waveform_topics != self._topics:
            self._topics = frozenset(self._publisher.waveform_topics)
            for slot in self._fleet.slots:
                slot.outbox.insert(0, link.Waveforms(self._topics))
        for slot, message in self._fleet.receive():
            self._hear(slot, message)
        self._fleet.send()
        return readable(self._fleet.socket) or readable(self._reception.socket)

    @property
    def pause_s(self) -> float:
        """How long the loop rests when there is no work, whatever comes meanwhile."""
        return _GATHER_S if len(self._publisher.running) > _MANY_STREAMS else 0.0

    def tick(self, now: float) -> None:
        for slot in self._fleet.tick(now):
            for place in self._places.values():
                if place.slot is slot:
                    place.opened = 0
                    if place.run and not self._saved_folder(place):
                        self._lose(place.run)
        if now - self._forgot_at >= _FORGET_EVERY_S:
            self._forgot_at = now
            self._forget(now)

    def snapshot(self) -> Snapshot:
        snapshot = self._fleet.snapshot()
        refused = snapshot.totals.get("refused_messages", 0) + self._refused
        snapshot.totals["refused_messages"] = refused
        return snapshot

    def wind_down(self) -> None:
        running = {slot for slot in self._fleet.slots if slot.peer}
        for slot in running:
            slot.outbox.append(link.Stop())
        deadline = time.monotonic() + 2 * STOP_S
        while running - self._stopped and time.monotonic() < deadline:
            self.work()
            if running - self._stopped:
                self._fleet.socket.poll(int(TICK_S * 1000))

    def _open(self, peer: bytes, opening: wire.Open, now: float) -> None:
        sender = self._senders.get(opening.session)
        if sender is None or not sender.place.in_use:
            opening.check()
            if (place := self._place(opening.stream)) is None:
                return
            sender = _Sender(opening.stream, place, opening.sensors, now)
            self._senders[opening.session] = sender
        elif opening.stream != sender.stream:
            raise InputError("this session has another stream: choose a new session name")
        sender.peer, sender.heard_at, place = peer, now, sender.place
        place.sessions.add(opening.session)
        if place.slot.peer and place.slot.sent - place.slot.read < _UNREAD_BYTES:
            others = {self._senders[name].peer for name in place.sessions} - {peer, b""}
            # Repeating a sender's last ack shows whether it is still there.
            reply, acks = self._reception.reply, self._acks
            connected = [own for own in others if reply(own, acks.get(own, wire.Ack(0)))]
            place.slot.outbox.append(link.Request(peer, opening, [peer, *connected]))
            place.opened = place.slot.sent + 1

    def _place(self, stream: str) -> _Place | None:
        """None while there is no shard: the sender asks again."""
        if (place := self._places.get(stream)) and place.in_use:
            return place
        if sum(place.in_use for place in self._places.values()) >= self._plan.max_streams:
            raise too_many_streams(self._plan.max_streams)
        if (slot := self._least_loaded()).peer is None:
            return None
        self._places[stream] = _Place(slot)
        return self._places[stream]

    def _least_loaded(self) -> Slot:
        """Chiefly by the number of streams, since a new one costs little until it has a model."""
        counts = Counter(place.slot for place in self._places.values() if place.in_use)
        return min(
            self._fleet.slots,
            key=lambda slot: (
                slot.peer is None or slot.silent_s > 4 * link.REPORT_EVERY_S,
                slot.busy > _SATURATED,
                counts[slot],
                slot.busy,
            ),
        )

    def _budget(self, sender: _Sender, samples: wire.Samples) -> None:
        """A sensor's first samples show its size. End the stream if that is too much."""
        if self._memory is None or not sender.place.in_use:
            return
        try:
            samples.check(sender.sensors)
        except InputError:
            return  # the shard refuses these samples alone
        shape = (sender.sensors[samples.sensor].rate_hz, samples.channels)
        sender.place.shapes[samples.sensor] = shape
        held = {own.status.stream: own.held_bytes for own in self._fleet.snapshot().streams}
        places = {name: place for name, place in self._places.items() if place.in_use}
        try:
            shapes = [place.shapes.values() for place in places.values()]
            self._memory.check(shapes, [held.get(name, 0) for name in places])
        except InputError as error:
            sender.place.shapes.clear()
            sender.place.slot.outbox.append(link.Fail(sender.stream, str(error)))

    def _refuse(self, peer: bytes, error: InputError) -> None:
        """The shard of the peer's stream counts it, if there is one."""
        own = (sender.place for sender in self._senders.values() if sender.peer == peer)
        if (place := next(own, None)) and place.run and place.slot.peer:
            place.slot.outbox.append(link.Unreadable(peer, str(error)))
        else:
            self._refused += 1
            self._reception.reply(peer, wire.Refused(str(error)))

    def _hear(self, slot: Slot, message: link.ToFront) -> None:
        match message:
            case link.Published():
                if message.kind == "end":
                    self._release(message.run)
                self._publisher.relay(message.run, message.kind, message.count, message.frame)
            case link.Preview():
                self._publisher.preview(message.run, message.waveform)
            case link.Reply():
                if isinstance(message.reply, wire.Ack):
                    self._acks[message.peer] = message.reply
                self._reception.reply(message.peer, message.reply)
            case link.Began():
                self._places.setdefault(message.run.stream, _Place(slot)).run = message.run.name
                self._publisher.add(message.run)
            case link.Lost():
                self._lose(message.run)
            case link.Hello():
                self._hand_over(slot)
            case link.Stopped():
                self._stopped.add(slot)

    def _hand_over(self, slot: Slot) -> None:
        slot.outbox.append(link.Waveforms(self._topics))
        for place in self._places.values():
            if place.slot is slot and place.run:
                if folder := self._saved_folder(place):
                    slot.outbox.append(link.Resume(place.run, folder))
                else:
                    self._lose(place.run)

    def _saved_folder(self, place: _Place) -> str | None:
        if place.folder or self._plan.state is None:
            return place.folder
        with contextlib.suppress(OSError):
            return next((path.name for path in self._plan.state.glob(f"*-{place.run}")), None)
        return None

    def _release(self, run: str) -> None:
        place = self._places[self._publisher.running[run].stream]
        place.run, place.folder, place.shapes = None, None, {}

    def _lose(self, run: str) -> None:
        """Subscribers miss it in the next heartbeat, and its senders start a new one."""
        self._release(run)
        del self._publisher.running[run]

    def _forget(self, now: float) -> None:
        # A sender that says nothing keeps its stream for up to ten idle timeouts after a restart.
        since = now - REMEMBER_S - 10 * self._plan.idle_timeout_s
        for name, sender in list(self._senders.items()):
            over = not sender.place.in_use and now - sender.heard_at > REMEMBER_S
            if over or sender.heard_at < since:
                self._senders.pop(name).place.sessions.discard(name)
        self._places = {name: place for name, place in self._places.items() if place.in_use}
        peers = {sender.peer for sender in self._senders.values()}
        self._acks = {peer: ack for peer, ack in self._acks.items() if peer in peers}
