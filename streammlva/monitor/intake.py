"""Hands each of the senders' messages to its session and stream, or refuses it."""

from collections.abc import Callable
from functools import partial

from streammlva.errors import InputError
from streammlva.monitor.live_stream import LiveStream
from streammlva.monitor.reception import TOO_LARGE
from streammlva.monitor.session import Session
from streammlva.transport import wire

# A sender that was turned away is remembered for this long after its last try.
REMEMBER_S = 60.0
# A message that is lost with this many connections running is what breaks them.
_MAX_BREAKS = 4


class Intake:
    """`reply` is False if the peer is gone. `check_memory` raises if the streams need too much."""

    def __init__(
        self,
        reply: Callable[[bytes, wire.Reply], bool],
        streams: dict[str, LiveStream],
        new_stream: Callable[[str, float], LiveStream],
        check_memory: Callable[[], None],
    ) -> None:
        self._reply_to, self._check_memory = reply, check_memory
        self._streams, self._new_stream = streams, new_stream
        self._sessions: dict[str, tuple[LiveStream, Session]] = {}
        self._peers: dict[str, bytes] = {}
        self.refused = 0

    def register(self, stream: LiveStream, session: Session) -> None:
        self._sessions[session.name] = (stream, session)

    def take(self, peer: bytes, request: wire.Request | InputError, now: float) -> None:
        if isinstance(request, InputError):
            return self._refuse(peer, request)
        try:
            self._handle(peer, request, now)
        except InputError as error:
            self._refuse(peer, error)

    def forget(self, now: float) -> None:
        """Drop the sessions that are over."""
        for name, (_, session) in list(self._sessions.items()):
            if session.over and (not session.refusal or now - session.heard_at > REMEMBER_S):
                del self._sessions[name]
                self._peers.pop(name, None)

    def _handle(self, peer: bytes, message: wire.Request, now: float) -> None:
        stream, session = self._sessions.get(message.session, (None, None))
        if session and session.refusal:
            session.heard_at = now
            self._reply(peer, wire.Refused(session.refusal))
        elif stream and session and not session.over:
            self._continue(peer, stream, session, message, now)
        elif isinstance(message, wire.Open):
            self._open(peer, message, now)
        else:
            self._reply(peer, wire.Reopen())

    def _open(self, peer: bytes, opening: wire.Open, now: float) -> None:
        opening.check()
        stream = self._streams.get(opening.stream) or self._new_stream(opening.stream, now)
        try:
            session = stream.admit(opening, now)
        except InputError:
            raise
        except Exception as error:
            stream.crash(error)
            raise InputError(f"the daemon cannot process this stream: {error!r}") from error
        if session:
            self.register(stream, session)
            self._peers.pop(session.name, None)
            self._handle(peer, opening, now)

    def _continue(
        self, peer: bytes, stream: LiveStream, session: Session, message: wire.Request, now: float
    ) -> None:
        if self._peers.get(session.name) != peer:
            self._peers[session.name] = peer
            session.reply = partial(self._reply, peer)
            session.connections += 1
        session.heard_at = stream.senders.heard_at = now
        match message:
            case wire.Open():
                if message.stream != stream.name or set(message.sensors) != set(session.sensors):
                    raise InputError("this session has other sensors: choose a new session name")
                # The sender is ahead if a power cut took the newest state.
                session.received = max(session.received, message.next)
                session.reply(wire.Ready(session.received))
            case wire.Ping() if message.next > session.received:
                self._ask_again(stream, session)
            case wire.Ping():
                session.unsent_s = message.backlog_s
                session.answer(message.next)
            case wire.Samples() | wire.Mark() | wire.Close() if message.sequence > session.received:
                self._ask_again(stream, session)
            case _:
                try:
                    session.receive(message)
                except InputError as error:
                    stream.status.refuse(session, error, message.sequence)
                else:
                    if isinstance(message, wire.Samples):
                        self._budget(stream, message)
                stream.notice(message)

    def _ask_again(self, stream: LiveStream, session: Session) -> None:
        """A message is missing. ZeroMQ drops one that is too large unread, with its connection."""
        if session.count_miss() >= _MAX_BREAKS:
            error = InputError(f"this breaks every connection, as {TOO_LARGE} does: send less")
            stream.status.refuse(session, error, session.received)
            session.received += 1
        session.reply(wire.Reopen())

    def _budget(self, stream: LiveStream, message: wire.Samples) -> None:
        """A sensor's first samples show its size. End the stream if that is too much."""
        if message.sensor in stream.senders.sensors.keys() - stream.senders.channels.keys():
            stream.senders.channels[message.sensor] = message.channels
            try:
                self._check_memory()
            except InputError as error:
                stream.senders.channels.clear()
                stream.fail(str(error))

    def _refuse(self, peer: bytes, error: InputError) -> None:
        own = (self._sessions[name][0] for name, known in self._peers.items() if known == peer)
        if (stream := next(own, None)) and not stream.output.ended:
            stream.status.refused += 1
        else:
            self.refused += 1
        self._reply(peer, wire.Refused(str(error)))

    def _reply(self, peer: bytes, reply: wire.Reply) -> bool:
        # Sessions hold this method, so that weighing a stream stops here.
        return self._reply_to(peer, reply)
