"""One stream's life in the daemon: its senders gather, it runs, and it ends."""

import logging
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from streammlva.errors import InputError
from streammlva.monitor import statuses
from streammlva.monitor.early_input import EarlyInput
from streammlva.monitor.engine import Engine
from streammlva.monitor.journal import Start
from streammlva.monitor.outlet import Destinations, Outlet
from streammlva.monitor.roster import Roster
from streammlva.monitor.session import Session
from streammlva.monitor.state import Base
from streammlva.stream.events import End, Event, Gap, Status
from streammlva.stream.settings import Settings
from streammlva.transport import wire

logger = logging.getLogger(__name__)

# For this long a lone sensor waits for others, and a stream without a model takes in more.
JOIN_S = 15.0
# A little over a second, so that a live stream's own status comes first.
_STATUS_EVERY_S = 1.1
# A sender that is there but has nothing to say, or has yet to find a restarted daemon, gets this
# many idle timeouts.
_PAUSE_TIMEOUTS = 10


@dataclass(frozen=True)
class Setup:
    """What all streams of a daemon share. `model_sensors` are those that `model` needs."""

    settings: Settings
    model: bytes | None
    model_sensors: tuple[str, ...]
    executor: Executor
    destinations: Destinations
    idle_timeout_s: float


class LiveStream:
    def __init__(
        self, name: str, setup: Setup, now: float, saved: tuple[Path, Base] | None = None
    ) -> None:
        self.name, self._setup = name, setup
        self.roster = Roster(name, now, setup.model_sensors)
        self.outlet = Outlet(setup.destinations, name, saved and (saved[0], saved[1].progress))
        self.engine: Engine | None = None
        self.refused = 0
        self.has_input = False
        self._end: str | None = None
        self._sampled_at = now
        self.heard_at: float | None = None
        self._named: set[str] = set()
        self._early: EarlyInput | None = None
        if saved:
            self._resume(saved[1], now)

    def admit(self, opening: wire.Open, now: float) -> Session | None:
        """The sender's session, or None if it should ask again. InputError turns it away."""
        if self._end is not None:
            return None
        roster = self.roster
        grows = self.engine is not None and bool(opening.sensors.keys() - roster.sensors.keys())
        if roster.differs(opening) or (grows and self._early is None):
            self._give_way(opening, now)
            return None
        senders = len(roster.sessions)
        if not roster.make_room(opening, now):
            return None
        if len(roster.sessions) < senders and self.engine:
            self._early = None
            if grows:
                return None
        if grows:
            # A sensor that no processor would take is refused before anything changes.
            self._describe(roster.sensors | opening.sensors).processor()
        session = roster.add(opening, now)
        brought = ", ".join(map(repr, opening.sensors))
        logger.info("stream %r: a sender brings %s", self.name, brought)
        if grows:
            self._start_over()
        self._try_to_start(now)
        return session

    def refuse(self, session: Session, error: InputError, sequence: int) -> None:
        if not self.refused:
            logger.warning("stream %r: refused a message: %s", self.name, error)
        self.refused += 1
        session.reply(wire.Refused(str(error), sequence))

    def has_work(self, now: float) -> bool:
        engine = self.engine
        if engine is None or self.outlet.ended:
            return False
        wanted = self.has_input if self._end is None else not engine.closed
        return engine.has_work(now) or (wanted and engine.starved)

    def turn(self, now: float) -> None:
        assert self.engine is not None
        engine, roster = self.engine, self.roster
        engine.processor.waveforms = self._setup.destinations.publisher.wants_waveforms(self.name)
        fed = engine.starved
        events = engine.turn(now, self._end)
        if engine.taken:
            self._sampled_at = now
        if fed:
            # What a slowed sender still has is tried again at the next tick.
            waiting = any(session.waiting for session in roster.sessions)
            self.has_input = waiting and not (engine.starved and not engine.taken)
        self.outlet.note(events)
        self._publish(self._keep_joinable(events, now))
        self._see_off(now)

    def tick(self, now: float, elapsed_s: float) -> None:
        """Do what the wall clock calls for."""
        if self.engine is None:
            self._try_to_start(now)
        else:
            self.engine.wait(elapsed_s)
            self.has_input |= any(session.waiting for session in self.roster.sessions)
            self._see_off(now)
        if not self.outlet.ended and self._end is None and self._idle(now):
            self.end("idle")
        if not self.outlet.ended:
            silent = self._silent
            if silent != self._named or now - self.outlet.status_at >= _STATUS_EVERY_S:
                self._name(silent)
                self._publish([self._status()])

    def end(self, reason: str) -> None:
        """Take no more input, and end once what was taken is processed."""
        self._end = self._end or reason
        if self.engine is None:
            self.abort(reason, self._status().message)

    def pause(self) -> None:
        """Take no more input, and wait for no refit: the daemon is stopping."""
        if self.engine:
            self.engine.paused = True

    @property
    def unfinished(self) -> bool:
        if self.engine is None or self.outlet.ended:
            return False
        return self._end is not None or not self.engine.starved

    def abort(self, reason: str, error: str) -> None:
        """End at once, whatever is still unprocessed."""
        if self.outlet.ended:
            return
        time_s = self.engine.processor.time_s if self.engine else 0.0
        end = End(stream=self.name, time_s=round(time_s, 9), reason=reason, error=error)
        self._end = reason
        self._publish([*self.outlet.withheld, end])

    def crash(self, error: Exception) -> None:
        """Whatever one stream's data brings about, it ends that stream alone."""
        logger.error("stream %r failed", self.name, exc_info=not isinstance(error, InputError))
        self._fail(str(error) or type(error).__name__)

    def _status(self) -> Status:
        if self.engine:
            return self.engine.processor.status()
        return statuses.gathering(self.name, self.roster)

    @property
    def _silent(self) -> set[str]:
        return self.engine.silence.silent if self.engine else set()

    def _fail(self, error: str) -> None:
        for session in self.roster.sessions:
            session.turn_away(error)
        self.abort("failed" if self.engine else "refused", error)

    def _describe(self, sensors: dict[str, wire.Sensor]) -> Start:
        return Start(
            stream=self.name,
            started=datetime.now(UTC).isoformat(),
            settings=self._setup.settings,
            sensors=sensors,
            model=self._setup.model,
        )

    def _start(self, start: Start) -> None:
        self.engine = Engine(start, self._setup.executor, self.roster, self.outlet, self.refuse)
        self.has_input = True

    def _resume(self, base: Base, now: float) -> None:
        progress = base.progress
        self.roster.sensors = base.sensors
        for name, (own, first) in progress.sessions.items():
            sensors = {sensor: base.sensors[sensor] for sensor in own}
            self.roster.sessions.append(session := Session(name, sensors, first, now))
            session.put_back(progress.unused)
        start = self._describe(base.sensors)
        resume, produced = progress.checkpoint, progress.produced
        self._start(replace(start, model=base.model, resume=resume, produced=produced))
        logger.info("stream %r resumes with model %d", self.name, resume.model)

    def _try_to_start(self, now: float) -> None:
        roster = self.roster
        if self.engine or self.outlet.ended:
            return
        waited = not roster.patient and now - roster.joined_at >= JOIN_S
        needed = self._setup.model_sensors
        hopeless = bool(needed and roster.sensors.keys() - needed)
        if not (roster.gathered(now) or waited or hopeless):
            return
        try:
            self._start(self._describe(roster.sensors))
            self._early = EarlyInput(until=now + JOIN_S)
        except InputError as error:
            if len(roster.sensors) > 1 or hopeless:
                self._fail(str(error))
            elif waited:
                self._fail(f"{error}; if another sender comes later, name it with --wait-for")

    def _start_over(self) -> None:
        assert self._early is not None
        self._early.give_back(self.roster.sessions)
        self.outlet.produced.clear()
        self.outlet.withheld = []
        self._start(self._describe(self.roster.sensors))

    def _give_way(self, opening: wire.Open, now: float) -> None:
        """A sender with another layout replaces a stream that nobody feeds any more."""
        if self.roster.deserted(now):
            self.end("replaced")
        elif self.roster.outlasts(now):
            have = ", ".join(f"{n!r} at {s.rate_hz:g} Hz" for n, s in self.roster.sensors.items())
            raise InputError(
                f"stream {opening.stream!r} is running with {have}, and its layout cannot change: "
                "choose another --stream, or start its senders with --wait-for"
            )

    def _keep_joinable(self, events: list[Event], now: float) -> list[Event]:
        """The events to publish now. Any but a status settles the stream's sensors for good."""
        assert self.engine is not None
        if self._early is not None:
            harmless = (Status, Gap) if self.roster.in_parts else (Status,)
            unsettled = all(isinstance(event, harmless) for event in events)
            if unsettled and self._early.keep(self.engine.taken, now):
                self.outlet.withheld += [event for event in events if isinstance(event, Gap)]
                return [event for event in events if isinstance(event, Status)]
            self._early = None
        withheld, self.outlet.withheld = self.outlet.withheld, []
        return withheld + events

    def _see_off(self, now: float) -> None:
        if self._end is None and self.roster.finished(now):
            self._end = "finished"
        elif self._end is None and any(session.closed for session in self.roster.sessions):
            self.roster.dismiss_closed()
            self._early = None

    def _idle(self, now: float) -> bool:
        timeout_s = self._setup.idle_timeout_s
        if self.engine and (self.has_input or not self.engine.starved):
            return False
        if self.heard_at is not None and now - self.heard_at > timeout_s:
            return True
        period_s = max(1 / sensor.rate_hz for sensor in self.roster.sensors.values())
        paused_s = now - self._sampled_at - 2 * period_s
        return not (self.engine is None and self.roster.patient) and (
            paused_s > _PAUSE_TIMEOUTS * timeout_s
        )

    def _name(self, silent: set[str]) -> None:
        for name in sorted(silent ^ self._named):
            news = "is silent" if name in silent else "is back"
            logger.info("stream %r: sensor %r %s", self.name, name, news)
        self._named = silent

    def _publish(self, events: list[Event]) -> None:
        events = [self._complete(e) if isinstance(e, Status) else e for e in events]
        self.outlet.publish(events, self.engine.processor if self.engine else None, self.roster)
        for session in self.roster.sessions:
            if not session.over:
                session.acknowledge()
                if events and isinstance(events[-1], End):
                    session.leave(events[-1].error)

    def _complete(self, status: Status) -> Status:
        """Add what only the daemon knows."""
        last = self.outlet.run.status
        return replace(
            statuses.with_silent(status, self._silent),
            # A stream that started over for a new sensor goes through its first seconds again.
            time_s=max(status.time_s, last.time_s if last and status.state != "ended" else 0.0),
            lag_s=round(self.engine.lag_s, 3) if self.engine else 0.0,
            refused=self.refused,
            recording=self.outlet.recording,
            message="; ".join(filter(None, [status.message, *self.outlet.problems])),
        )
