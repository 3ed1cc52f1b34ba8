"""Tracks one daemon's event numbers for a subscriber: which streams run, and what was missed."""

import logging
import time
from dataclasses import dataclass, field

from streammlva.stream.events import End, Event, Gap
from streammlva.transport import wire

logger = logging.getLogger(__name__)

# A subscriber started together with a short stream may connect only after its end.
_JUST_ENDED_S = 15.0
# But it may also be early for the next stream of that name, so it gives that time to start.
_NEXT_RUN_S = 5.0


@dataclass
class _Run:
    stream: str
    # The count expected next, by kind. A kind is absent until known, if the run began before us.
    counts: dict[str, int]
    time_s: float = 0.0
    has_status: bool = False
    ended: bool = False
    missed_end: list[Event] = field(default_factory=list)
    missed_end_due: float = 0.0


class SequenceTracker:
    """Turns a daemon's publications into events, with a `Gap` wherever some were dropped."""

    def __init__(self, kinds: frozenset[str]) -> None:
        self._kinds = kinds
        self._runs: dict[str, _Run] = {}
        self._heartbeat: int | None = None
        self._earlier_runs: frozenset[str] = frozenset()
        self.heard_at: float | None = None
        self.wants_tallies = False

    @property
    def running(self) -> bool:
        return any(not run.ended for run in self._runs.values())

    def read(self, publication: wire.Publication) -> list[Event]:
        self.heard_at = time.monotonic()
        match publication:
            case wire.Events():
                return self._read_events(publication) if publication.events else []
            case wire.Tally():
                return self._read_tally(publication)
            case wire.Heartbeat():
                return self._read_heartbeat(publication)

    def _read_events(self, batch: wire.Events) -> list[Event]:
        last = batch.events[-1]
        run, events = self._find(batch.run, last.stream)
        missed = batch.first - run.counts.get(last.kind, batch.first)
        events += self._gap(run, missed, batch.events[0].time_s)
        run.counts[last.kind] = batch.first + len(batch.events)
        run.time_s = last.time_s
        run.has_status |= last.kind == "status"
        if isinstance(last, End):
            # The tally that follows at once gives the end, after any loss that it reveals.
            return events
        return events + batch.events

    def _read_tally(self, tally: wire.Tally) -> list[Event]:
        if tally.end and tally.run not in self._runs and self._joined_late(tally.run):
            self._note_missed_end(tally, tally.end)
            return []
        run, events = self._find(tally.run, tally.stream)
        if run.ended:
            return events
        counts = {kind: tally.counts.get(kind, 0) for kind in self._kinds - {"end"}}
        missed = sum(count - run.counts.get(kind, count) for kind, count in counts.items())
        status_missed = counts.get("status") != run.counts.get("status") or not run.has_status
        run.counts.update(counts)
        events += self._gap(run, missed, tally.status.time_s if tally.status else run.time_s)
        if tally.status and status_missed:
            events.append(tally.status)
            run.has_status = True
        if tally.preview:
            events.append(tally.preview)
        if tally.end:
            events.append(tally.end)
            run.ended = True
        return events

    def _read_heartbeat(self, heartbeat: wire.Heartbeat) -> list[Event]:
        self.wants_tallies = self._heartbeat not in (None, heartbeat.number - 1)
        if self._heartbeat is None:
            self._earlier_runs = frozenset(heartbeat.runs)
        self._heartbeat = heartbeat.number
        events: list[Event] = []
        for name in self._runs.keys() - heartbeat.runs:
            events += self._lose(self._runs.pop(name))
        for run in self._runs.values():
            if run.missed_end and time.monotonic() >= run.missed_end_due:
                logger.warning("stream %r had ended before this subscriber joined", run.stream)
                events += run.missed_end
                run.missed_end = []
        return events

    def _joined_late(self, run: str) -> bool:
        return self._heartbeat is None or run in self._earlier_runs

    def _find(self, name: str, stream: str) -> tuple[_Run, list[Event]]:
        """The run of this name. If it is new, also an `End` for any run that it replaces."""
        events: list[Event] = []
        if name not in self._runs:
            for run in self._runs.values():
                run.missed_end = []
                if run.stream == stream:
                    events += self._lose(run)
            counts = {} if self._joined_late(name) else dict.fromkeys(self._kinds, 0)
            self._runs[name] = _Run(stream, counts)
        return self._runs[name], events

    def _note_missed_end(self, tally: wire.Tally, end: End) -> None:
        run = _Run(tally.stream, {}, ended=True, missed_end_due=time.monotonic() + _NEXT_RUN_S)
        if (tally.ended_ago_s or 0.0) <= _JUST_ENDED_S and not self.running:
            run.missed_end = [tally.status, end] if tally.status else [end]
        self._runs[tally.run] = run

    def _lose(self, run: _Run) -> list[Event]:
        if run.ended:
            return []
        run.ended = True
        error = "the daemon no longer knows this stream: start it with --state to survive restarts"
        return [End(stream=run.stream, time_s=run.time_s, reason="lost", error=error)]

    def _gap(self, run: _Run, missed: int, until_s: float) -> list[Event]:
        if missed <= 0:
            return []
        gap = Gap(
            stream=run.stream,
            time_s=run.time_s,
            sensor="",
            duration_s=max(0.0, until_s - run.time_s),
            reason="events not received",
            events=missed,
        )
        return [gap]
