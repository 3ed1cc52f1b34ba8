"""Which senders feed a stream: who may join, who replaces whom, and whose input is next."""

from collections.abc import Iterable, Iterator, Mapping

from streammlva.errors import InputError
from streammlva.monitor.session import Session
from streammlva.stream.events import Event, Gap, Marker, Status
from streammlva.transport import limits, wire

# Senders that are started together come up within this time of each other.
GATHER_S = 2.0
# A sender that is heard this long after a newcomer's first request is alive, and stays. One that
# has lost its connection has as long to connect again.
_CONTEST_S = 2.0
# A sender that is connected and says nothing, as when suspended, keeps its stream for this long.
_MUTE_S = 10.0
# A sender that pings but sends no samples, or has yet to find a restarted daemon, gets this many
# idle timeouts.
_PAUSE_TIMEOUTS = 10
# Twenty pings missed.
_GONE_S = 5.0
# A sender this far ahead of the others is slowed to real time, and one that is very far ahead is
# stopped. A live sender must go on: only its pace tells how long another sensor was away.
_AHEAD_S = 1.0
_FAR_AHEAD_S = 120.0
# Above any device's clock error.
_REAL_TIME = 1.02
# What a processor takes at once. More is more efficient, but a crash loses it.
_BATCH_S = 0.5
_BATCH_MESSAGES = 64
# Far above a warm-up's worth; they bound the memory of a stream that never gets a model.
_MAX_MESSAGES = 50_000
_MAX_BYTES = 64 * 2**20


class SenderRegistry:
    def __init__(self, stream: str, now: float, expected: Iterable[str] = ()) -> None:
        self._stream = stream
        self.sensors: dict[str, wire.Sensor] = {}
        self.channels: dict[str, int] = {}
        self.sessions: list[Session] = []
        self.expected = set(expected)
        self.waits_forever = False
        self.joined_at = self.sampled_at = now
        self.heard_at: float | None = None
        self._left = False
        # When each newcomer first and last asked to come in.
        self._requests: dict[str, tuple[float, float]] = {}

    @property
    def missing(self) -> list[str]:
        return sorted(self.expected - self.sensors.keys())

    @property
    def waiting(self) -> bool:
        return any(session.waiting for session in self.sessions)

    @property
    def shapes(self) -> list[tuple[float, int]]:
        """The rate and the channels of each sensor that has sent samples."""
        return [(self.sensors[name].rate_hz, count) for name, count in self.channels.items()]

    @property
    def may_grow(self) -> bool:
        """Whether the sensors come from separate senders, so that more may follow."""
        return len(self.sessions) > 1 or len(self.sensors) == 1

    def gathered(self, now: float) -> bool:
        if self.expected:
            return not self.missing
        return not self.may_grow or now - self.joined_at >= GATHER_S

    def finished(self, now: float) -> bool:
        """Whether a sender has closed, and no other is still there."""
        return (self._left or any(session.closed for session in self.sessions)) and all(
            session.closed or _gone(session, now, _GONE_S) for session in self.sessions
        )

    def idle(self, now: float, timeout_s: float) -> bool:
        if self.heard_at is not None and now - self.heard_at > timeout_s:
            return True
        period_s = max(1 / sensor.rate_hz for sensor in self.sensors.values())
        period_s = max([period_s, *(session.chunk_s for session in self.sessions)])
        paused = now - self.sampled_at - 2 * period_s > _PAUSE_TIMEOUTS * timeout_s
        # Samples that wait for another sender's sensors keep their stream.
        return paused and not (self.waits_forever and self.waiting)

    def differs(self, opening: wire.Open) -> bool:
        """Whether the sender describes a sensor otherwise than the stream has it."""
        return any(
            not _alike(self.sensors.get(name, sensor), sensor)
            for name, sensor in opening.sensors.items()
        )

    def is_stranger(self, opening: wire.Open) -> bool:
        """Whether the sender is another device than the one that had its sensors, not a restart."""
        rivals = self._rivals(opening)
        if any(not old.closing and old.connected() for old in rivals):
            return True
        devices = {old.device for old in rivals} - {""}
        elsewhere = bool(devices and opening.device and opening.device not in devices)
        return elsewhere and len(rivals) == len(self.sessions)

    def have_left(self, sessions: list[Session], opening: wire.Open, now: float) -> bool:
        """Whether these senders are gone. InputError refuses the newcomer once one proves alive."""
        recent = {name: at for name, at in self._requests.items() if now - at[1] < _CONTEST_S}
        first_at, _ = recent.get(opening.session, (now, now))
        self._requests = recent | {opening.session: (first_at, now)}
        staying = [session for session in sessions if not _has_left(session, now)]
        if any(s.heard_at - first_at > _CONTEST_S and not s.closing for s in staying):
            have = ", ".join(f"{n!r} at {s.rate_hz:g} Hz" for n, s in self.sensors.items())
            if self._rivals(opening) and not self.differs(opening):
                raise InputError(
                    f"another sender is feeding stream {self._stream!r} with {have}: "
                    "close that one, or choose another --stream"
                )
            raise InputError(
                f"stream {self._stream!r} is running with {have}, and its layout cannot change: "
                "choose another --stream, or start its senders with --wait-for"
            )
        return not staying

    def make_room(self, opening: wire.Open, now: float) -> bool:
        """Replace those that had the newcomer's sensors. False if it is too early to tell."""
        rivals = self._rivals(opening)
        if not self.have_left(rivals, opening, now):
            return False
        for old in rivals:
            self.sessions.remove(old)
            if old.closed:
                old.leave()
            else:
                old.reject(f"another sender has taken over stream {self._stream!r}")
        return True

    def add(self, opening: wire.Open, now: float) -> Session:
        if len({*self.sensors, *opening.sensors}) > limits.MAX_SENSORS:
            raise InputError(f"a stream has at most {limits.MAX_SENSORS} sensors: use another")
        session = Session(opening.session, opening.sensors, opening.next, now)
        session.continues, session.device = opening.next > 0, opening.device
        self.sessions.append(session)
        if opening.sensors.keys() - self.sensors.keys():
            merged = opening.sensors | self.sensors
            # The order of the sensors must not depend on which process came first.
            self.sensors = dict(sorted(merged.items())) if self.sensors else merged
        self.expected.update(opening.wait_for)
        self.waits_forever |= bool(opening.wait_for)
        self.joined_at, self._left, self._requests = now, False, {}
        return session

    def dismiss_closed(self) -> bool:
        """Remove the senders that have closed; True if there were any."""
        closed = [session for session in self.sessions if session.closed]
        for session in closed:
            self.sessions.remove(session)
            session.leave()
            self._left = True
        return bool(closed)

    def next_batch(
        self, waiting_s: Mapping[str, float], now: float
    ) -> Iterator[tuple[Session, wire.Input]]:
        """Take messages from each sender; `waiting_s` is how far each sensor is ahead."""
        slowest_s = min(waiting_s.values(), default=0.0)
        for session in self.sessions:
            ahead_s = min(waiting_s.get(name, slowest_s) for name in session.sensors) - slowest_s
            room_s = _BATCH_S
            if ahead_s > _AHEAD_S:
                session.due_at = max(session.due_at, now - _AHEAD_S)
                room_s = min(room_s, now - session.due_at) if ahead_s < _FAR_AHEAD_S else 0.0
            for _ in range(_BATCH_MESSAGES):
                if room_s <= 0 or not session.waiting:
                    break
                message = session.take()
                share_s = session.duration_s(message) / len(session.sensors)
                room_s -= share_s
                if ahead_s > _AHEAD_S:
                    session.due_at += share_s / _REAL_TIME
                yield session, message

    def _rivals(self, opening: wire.Open) -> list[Session]:
        return [old for old in self.sessions if old.sensors.keys() & opening.sensors.keys()]


def _has_left(session: Session, now: float) -> bool:
    if session.closed or not _gone(session, now, _CONTEST_S):
        return session.closed
    return _gone(session, now, _MUTE_S + 2 * session.chunk_s) or not session.connected()


def _gone(session: Session, now: float, after_s: float) -> bool:
    return not session.waiting and now - session.heard_at > after_s


def _alike(old: wire.Sensor, new: wire.Sensor) -> bool:
    counts = {len(old.labels), len(new.labels)} - {0}
    return old.rate_hz == new.rate_hz and len(counts) <= 1


class JoinWindow:
    """Keeps a stream's first seconds of input, so that it can start over with one more sensor."""

    def __init__(self, senders: SenderRegistry, until: float) -> None:
        self._senders, self._until = senders, until
        self._messages: list[wire.Input] = []
        self._bytes = 0

    def keep(self, messages: list[wire.Input], events: list[Event], now: float) -> bool:
        """Note a time slice's input and output. False once the stream cannot start over."""
        self._messages += messages
        self._bytes += sum(len(message.data) for message in messages)
        small = len(self._messages) < _MAX_MESSAGES and self._bytes < _MAX_BYTES
        revocable = (Status, Gap, Marker) if self._senders.may_grow else (Status,)
        return small and now < self._until and all(isinstance(e, revocable) for e in events)

    def requeue(self) -> None:
        for session in self._senders.sessions:
            session.put_back(self._messages)
        self._messages, self._bytes = [], 0
