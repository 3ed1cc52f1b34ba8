"""One stream's life cycle in the daemon: its senders gather, it runs, and it ends."""

import logging
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from streammlva.errors import InputError
from streammlva.monitor.engine import Engine
from streammlva.monitor.journal import Start
from streammlva.monitor.output import Destinations, StreamOutput
from streammlva.monitor.sender_registry import JoinWindow, SenderRegistry
from streammlva.monitor.session import Session
from streammlva.monitor.state import Base
from streammlva.monitor.statuses import StatusReporter
from streammlva.stream.events import End, Event, Gap, Marker, Status
from streammlva.stream.settings import Settings
from streammlva.transport import wire

logger = logging.getLogger(__name__)

# How long a lone sensor waits for others, and a stream without a model admits new sensors.
JOIN_S = 15.0
# The longest that input which can complete nothing stays queued.
_GATHER_INPUT_S = 0.25


@dataclass(frozen=True)
class Plan:
    """How a daemon runs its streams. `processes` share the limits; each has `workers` for fits.

    `model_sensors` are those that `model` needs.
    """

    settings: Settings
    model: bytes | None
    model_sensors: tuple[str, ...]
    record: Path | None
    state: Path | None
    workers: int
    max_streams: int
    idle_timeout_s: float
    max_memory_mb: float | None
    record_limit_mb: float | None
    processes: int


@dataclass(frozen=True)
class Setup:
    """What all streams of a process share."""

    plan: Plan
    executor: Executor
    destinations: Destinations


class LiveStream:
    """Starts and ends a stream, and connects its parts.

    Attributes:
        senders: Who feeds the stream, and their queued messages.
        engine: Runs the processor; None until the sensors have gathered.
        output: Records, saves and publishes.
        status: Makes the `status` events.
        held_bytes: The memory that it held when it was last weighed.
    """

    def __init__(
        self, name: str, setup: Setup, now: float, saved: tuple[Path, Base] | None = None
    ) -> None:
        self.name, self._setup = name, setup
        self.senders = SenderRegistry(name, now, setup.plan.model_sensors)
        self.output = StreamOutput(setup.destinations, name, saved)
        self.engine: Engine | None = None
        self.status = StatusReporter(name, self.senders, self.output)
        self.has_input = False
        self.held_bytes = 0
        self._end: str | None = None
        self._join_window: JoinWindow | None = None
        if saved:
            self._resume(saved[1], now)

    def admit(self, opening: wire.Open, now: float) -> Session | None:
        """The sender's session, or None if it should ask again. InputError refuses it."""
        if self._end is not None:
            return None
        senders = self.senders
        grows = self.engine is not None and bool(opening.sensors.keys() - senders.sensors.keys())
        too_late = grows and self._join_window is None
        if too_late or senders.differs(opening) or senders.is_stranger(opening):
            # Such a sender gets a new stream, with a new model, once this one is deserted.
            if senders.have_left(senders.sessions, opening, now):
                self.end("replaced")
            return None
        before = len(senders.sessions)
        if not senders.make_room(opening, now):
            return None
        if len(senders.sessions) < before and self.engine:
            self._join_window = None
            if grows:
                return None
        if grows:
            # A sensor that no processor would take is refused before anything changes.
            self._describe(senders.sensors | opening.sensors).processor()
        session = senders.add(opening, now)
        brought = ", ".join(map(repr, opening.sensors))
        logger.info("stream %r: a sender brings %s", self.name, brought)
        if grows:
            self._start_over()
        self._try_to_start(now)
        return session

    def notice(self, message: wire.Input | wire.Close) -> None:
        """A sender's message has been queued."""
        if not (self.engine and self.engine.can_wait(message)):
            self.has_input = True

    def has_work(self, now: float) -> bool:
        engine = self.engine
        if engine is None or self.output.ended:
            return False
        wanted = self.has_input if self._end is None else not engine.closed
        return engine.has_work(now) or (wanted and engine.drained)

    def run_slice(self, now: float) -> None:
        assert self.engine is not None
        engine, publisher = self.engine, self._setup.destinations.publisher
        engine.processor.waveforms = publisher.wants("waveform", self.name)
        fed = engine.drained
        events = engine.run_slice(now, self._end)
        if engine.taken:
            self.senders.sampled_at = now
        if fed:
            # What a slowed sender still has is tried again at the next tick.
            self.has_input = self.senders.waiting and not (engine.drained and not engine.taken)
        self.output.note(events, engine.processor.swapped_at_end)
        self._publish(self._publishable(engine, events, now))
        if publisher.wants("preview", self.name) and not self.output.ended:
            for waveform in engine.preview():
                publisher.preview(self.output.run.name, waveform)
        self._handle_closes(now)

    def tick(self, now: float, elapsed_s: float) -> None:
        """Act on timeouts, and publish a status if one is due."""
        if self.engine is None:
            self._try_to_start(now)
        else:
            self.engine.wait(elapsed_s)
            if not self.engine.gathering or now - self.senders.sampled_at > _GATHER_INPUT_S:
                self.has_input |= self.senders.waiting
            self._handle_closes(now)
        busy = self.engine and (self.has_input or not self.engine.drained)
        timeout_s = self._setup.plan.idle_timeout_s
        if self._end is None and not busy and self.senders.idle(now, timeout_s):
            self.end("idle")
        if not self.output.ended and self.status.due(self.engine, now):
            self._publish([self.status.current(self.engine)])

    def end(self, reason: str) -> None:
        """Take no more input, and end once what was taken is processed."""
        self._end = self._end or reason
        if self.engine is None:
            self.abort(reason, self.status.current(None).message)

    def pause(self) -> None:
        """Take no more input, and wait for no refit: the daemon is stopping."""
        if self.engine:
            self.engine.paused = True

    @property
    def unfinished(self) -> bool:
        if self.engine is None or self.output.ended:
            return False
        return self._end is not None or not self.engine.drained

    def abort(self, reason: str, error: str) -> None:
        """End at once, whatever is still unprocessed."""
        if self.output.ended:
            return
        time_s = self.engine.processor.time_s if self.engine else 0.0
        end = End(stream=self.name, time_s=round(time_s, 9), reason=reason, error=error)
        self._end = reason
        self._publish([*self.output.withheld, end])

    def crash(self, error: Exception) -> None:
        """End this stream after an exception, so that the other streams go on."""
        logger.error("stream %r failed", self.name, exc_info=not isinstance(error, InputError))
        self.fail(str(error) or type(error).__name__)

    def fail(self, error: str) -> None:
        """End at once, and give the senders the reason."""
        for session in self.senders.sessions:
            session.reject(error)
        self.abort("failed" if self.engine and self.engine.processor.time_s else "refused", error)

    def _describe(self, sensors: dict[str, wire.Sensor]) -> Start:
        return Start(
            stream=self.name,
            started=datetime.now(UTC).isoformat(),
            settings=self._setup.plan.settings,
            sensors=sensors,
            model=self._setup.plan.model,
        )

    def _start(self, start: Start) -> None:
        executor = self._setup.executor
        self.engine = Engine(start, executor, self.senders, self.output, self.status.refuse)
        self.has_input = True

    def _resume(self, base: Base, now: float) -> None:
        progress = base.progress
        self.senders.sensors = base.sensors
        for name, (own, first) in progress.sessions.items():
            sensors = {sensor: base.sensors[sensor] for sensor in own}
            self.senders.sessions.append(session := Session(name, sensors, first, now))
            session.device = progress.devices.get(name, "")
            session.put_back(progress.unused)
        start = self._describe(base.sensors)
        resume, produced = progress.checkpoint, progress.produced
        self._start(replace(start, model=base.model, resume=resume, produced=produced))
        logger.info("stream %r resumes with model %d", self.name, resume.model)

    def _try_to_start(self, now: float) -> None:
        senders = self.senders
        if self.engine or self.output.ended:
            return
        waited = not senders.waits_forever and now - senders.joined_at >= JOIN_S
        needed = self._setup.plan.model_sensors
        hopeless = bool(needed and senders.sensors.keys() - needed)
        if not (senders.gathered(now) or waited or hopeless):
            return
        try:
            self._start(self._describe(senders.sensors))
            self._join_window = JoinWindow(senders, until=now + JOIN_S)
        except InputError as error:
            if len(senders.sensors) > 1 or hopeless:
                self.fail(str(error))
            elif waited:
                self.fail(f"{error}; if another sender comes later, name it with --wait-for")

    def _start_over(self) -> None:
        assert self._join_window is not None
        self._join_window.requeue()
        self.output.produced.clear()
        self.output.withheld = []
        self._start(self._describe(self.senders.sensors))

    def _publishable(self, engine: Engine, events: list[Event], now: float) -> list[Event]:
        """Gaps and markers wait while the stream may start over, since that would undo them."""
        if self._join_window and self._join_window.keep(engine.taken, events, now):
            self.output.withheld += [event for event in events if isinstance(event, Gap | Marker)]
            return [event for event in events if isinstance(event, Status)]
        self._join_window = None
        withheld, self.output.withheld = self.output.withheld, []
        return withheld + events

    def _handle_closes(self, now: float) -> None:
        if self._end is None and self.senders.finished(now):
            self._end = "finished"
        elif self._end is None and self.senders.dismiss_closed():
            self._join_window = None

    def _publish(self, events: list[Event]) -> None:
        engine = self.engine
        events = [self.status.complete(e, engine) if isinstance(e, Status) else e for e in events]
        self.output.publish(events, engine.processor if engine else None, self.senders)
        for session in self.senders.sessions:
            if not session.over:
                session.acknowledge()
                if events and isinstance(events[-1], End):
                    session.leave(events[-1].error)
