"""Where a stream's events and input go: the recording, the saved state, and the subscribers."""

import logging
import os
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Protocol

from msgspec.structs import replace

from streammlva.errors import InputError
from streammlva.monitor import records
from streammlva.monitor.budgets import RecordBudget
from streammlva.monitor.journal import Batch, Journal, Start, Swap, model_bytes
from streammlva.monitor.sender_registry import SenderRegistry
from streammlva.monitor.state import Base, Progress, StateWriter, UnusedInput
from streammlva.stream.events import End, Event, ModelEvent, Waveform
from streammlva.stream.processor import Processor
from streammlva.transport import wire
from streammlva.transport.publisher import Run

logger = logging.getLogger(__name__)

# A recording that has stopped looks for room this often.
_RETRY_S = 5.0


class Outlet(Protocol):
    """The daemon's `Publisher`, or a shard's link to it."""

    running: dict[str, Run]

    def add(self, run: Run) -> None: ...

    def publish(self, batches: Iterable[wire.Events]) -> None: ...

    def preview(self, run: str, waveform: Waveform) -> None: ...

    def wants(self, kind: str, stream: str) -> bool: ...


@dataclass(frozen=True)
class Destinations:
    publisher: Outlet
    record: Path | None
    state: Path | None
    record_budget: RecordBudget


class StreamOutput:
    """Records, then saves, then publishes.

    In that order a crash cannot publish an event twice. One that was saved and never published
    shows as a jump in the events' numbers.

    Attributes:
        produced: By kind, how many events the stream's processors have given.
        withheld: Gaps and markers that are kept back while another sensor may still join.
    """

    def __init__(self, to: Destinations, stream: str, saved: tuple[Path, Base] | None) -> None:
        self._to = to
        self._journal: Journal | None = None
        self._start: Start | None = None
        self._retry_at: float | None = None
        self._state: StateWriter | None = None
        self._unused = UnusedInput()
        if saved:
            folder, progress = saved[0], saved[1].progress
            self.run, self._folder = progress.run, folder.name
            self.produced, self.withheld = Counter(progress.produced), progress.withheld
        else:
            self.run, self.produced, self.withheld = Run(stream), Counter(), []
            stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
            self._folder = f"{records.slug(stream)}-{stamp}-{self.run.name}"
        if to.state:
            self._state = StateWriter(to.state / self._folder, saved[1] if saved else None)
        self.fits: Counter[str] = Counter()
        self.ended = False
        to.publisher.add(self.run)

    @property
    def open_streams(self) -> int:
        return len(self._to.publisher.running)

    @property
    def recording(self) -> Literal["off", "on", "stopped"]:
        if self._journal and self._journal.problem:
            return "stopped"
        return "on" if self._to.record else "off"

    @property
    def problems(self) -> list[str]:
        return [part.problem for part in (self._journal, self._state) if part and part.problem]

    @property
    def unsaved(self) -> bool:
        return bool(self._state and self._state.problem)

    def begin(self, start: Start) -> None:
        self.close()
        self._unused = UnusedInput()
        self._start = start
        self._open_journal(start)

    def resume_recording(self, processor: Processor) -> None:
        """Begin a new file if the last has stopped. The processor must have no input left."""
        if self._start and self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._open_journal(
                replace(
                    self._start,
                    started=datetime.now(UTC).isoformat(),
                    model=model_bytes(processor.model),
                    resume=processor.checkpoint(),
                    produced=dict(self.produced),
                    midway=True,
                )
            )

    def _open_journal(self, start: Start) -> None:
        if self._to.record:
            self._journal = Journal(self._to.record / self._folder, start, self._to.record_budget)
            if self._retry_at is not None:
                self._retry_at = time.monotonic() + _RETRY_S if self._journal.problem else None
                if not self._journal.problem:
                    logger.info("stream %r: recording goes on", self.run.stream)
            self._notice_stop(self._journal)

    def _notice_stop(self, journal: Journal) -> None:
        if journal.problem and self._retry_at is None:
            logger.error("stream %r: %s", self.run.stream, journal.problem)
            self._retry_at = time.monotonic() + _RETRY_S

    def record(self, record: Batch | Swap) -> None:
        if self._journal:
            self._journal.append(record)
            self._notice_stop(self._journal)
        if self._state and isinstance(record, Batch):
            self._unused.add(m for m in record.samples if isinstance(m, wire.Samples))

    def note(self, events: Sequence[Event], swapped_at_end: bool) -> None:
        """Count a processor's events, and record and log its fits."""
        for event in events:
            self.produced[event.kind] += 1
            if isinstance(event, ModelEvent):
                self.record(Swap(event, swapped_at_end))
                self.fits[event.outcome] += 1
                _log_fit(event)

    def publish(
        self, events: Sequence[Event], processor: Processor | None, senders: SenderRegistry
    ) -> None:
        batches = self.run.number(events)
        if events and isinstance(end := events[-1], End):
            logger.info("stream %r ended: %s", end.stream, end.error or end.reason)
            self.ended = True
            self.close()
            if self._state:
                self._state.discard()
        elif self._state and processor:
            checkpoint = processor.checkpoint()
            progress = Progress(
                run=self.run,
                produced=dict(self.produced),
                withheld=self.withheld,
                sessions={s.name: (list(s.sensors), s.taken) for s in senders.sessions},
                devices={s.name: s.device for s in senders.sessions},
                checkpoint=checkpoint,
                unused=self._unused.at(checkpoint.clock, senders.sensors),
            )
            self._state.save(senders.sensors, processor.model, progress)
        self._to.publisher.publish(batches)

    def close(self) -> None:
        if self._journal:
            self._journal.close()


def prepare_folder(flag: str, folder: Path | None) -> None:
    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {flag} {folder}: {error.strerror}; choose another") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {flag} {folder}: choose another folder")


def _log_fit(event: ModelEvent) -> None:
    routine = event.outcome == "adopted" and event.model > 1 and not event.message
    level = logging.DEBUG if routine else logging.INFO
    logger.log(
        level,
        "stream %r at %.0f s: fit %d (%s) %s%s",
        event.stream,
        event.time_s,
        event.fit,
        event.trigger,
        event.outcome,
        f": {event.message}" if event.message else "",
    )
    for note in event.notes:
        logger.log(level, "stream %r: %s", event.stream, note)
