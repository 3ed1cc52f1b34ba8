"""Reads what `monitor --record` wrote, as raw input or as the output that the daemon gave."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Self

import msgspec

from streammlva.clocks.chunk import Chunk, Mark
from streammlva.errors import InputError
from streammlva.monitor import journal, records
from streammlva.monitor.journal import Batch, Record, Start, Swap
from streammlva.offline.loop import run
from streammlva.stream.events import End, Event, Gap, ModelEvent, Waveform
from streammlva.stream.processor import Processor
from streammlva.transport import wire

logger = logging.getLogger(__name__)

_decoder: msgspec.msgpack.Decoder[Record] = msgspec.msgpack.Decoder(Record)


class RecordedRun:
    """One stream, from its start to its end. It also serves as a `Source` of the raw input."""

    def __init__(self, path: Path, parts: list[tuple[Path, Start]]) -> None:
        self.path, self.name, self._parts = path, path.resolve().name, parts
        last = parts[-1][1]
        self.stream, self.settings = last.stream, last.settings
        self.rates = {name: sensor.rate_hz for name, sensor in last.sensors.items()}
        self.labels = {name: list(sensor.labels) for name, sensor in last.sensors.items()}
        self.units = {name: list(sensor.units) for name, sensor in last.sensors.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """No file stays open between calls."""

    @cached_property
    def duration_s(self) -> float:
        """How much signal the longest sensor has; holes do not count."""
        lengths_s = dict.fromkeys(self.rates, 0.0)
        for message in self._messages():
            lengths_s[message.sensor] += message.length / self.rates[message.sensor]
        return max(lengths_s.values())

    def chunks(self, chunk_s: float = 1.0) -> Iterator[Chunk]:
        """The input, cut as it arrived whatever `chunk_s` is."""
        return (chunk for chunk in self.marked_chunks() if isinstance(chunk, Chunk))

    def marked_chunks(self, chunk_s: float = 1.0) -> Iterator[Chunk | Mark]:
        """The same, with the markers among it."""
        return (message.chunk() for message in self._messages())

    def replay(self, waveforms: bool = False) -> Iterator[list[Event]]:
        """The events that the daemon published, without the wall clock's additions to status."""
        for (path, start), (_, following) in pairwise(self._parts):
            allowed = Counter(following.produced) - Counter(start.produced)
            processor = _processor(path, start, waveforms)
            for _, events in run(processor, _batches(path), end=None):
                yield _within(allowed, start.with_units(events), following)
            yield _unrecorded(processor.time_s, following)
        path, start = self._parts[-1]
        for _, events in run(_processor(path, start, waveforms), _batches(path), "recording ends"):
            yield start.with_units(events)

    def _messages(self) -> Iterator[wire.Input]:
        # After a restart, a file repeats what the last one held unacknowledged.
        last: dict[str, int] = {}
        for path, _ in self._parts:
            for batch in _batches(path):
                for message in batch.samples:
                    if message.sequence > last.get(message.session, -1):
                        last[message.session] = message.sequence
                        yield message


def find_runs(path: Path) -> list[RecordedRun]:
    """The runs in a `--record` folder, or the one in a run's folder or file; else none."""
    if path.is_file():
        found = {path: [path] if path.suffix == journal.SUFFIX else []}
    elif path.is_dir():
        folders = [path, *sorted(child for child in path.iterdir() if child.is_dir())]
        found = {folder: journal.parts(folder) for folder in folders}
    else:
        return []
    opened = {location: _open_parts(paths) for location, paths in found.items()}
    return [RecordedRun(location, parts) for location, parts in opened.items() if parts]


def find_run(path: Path) -> RecordedRun | None:
    """The one run at a path, if it holds any."""
    runs = find_runs(path)
    if len(runs) > 1:
        names = ", ".join(own.name for own in runs)
        raise InputError(f"{path} holds several recorded streams ({names}): name one's subfolder")
    return runs[0] if runs else None


def _open_parts(paths: list[Path]) -> list[tuple[Path, Start]]:
    firsts = ((path, next(_records(path), None)) for path in paths)
    return [(path, first) for path, first in firsts if isinstance(first, Start)]


def _records(path: Path, warn: bool = False) -> Iterator[Record]:
    try:
        yield from records.read(path, journal.MAGIC, _decoder)
    except records.Damaged:
        if warn:
            logger.warning("%s is cut off or damaged: using it up to there", path)


def _processor(path: Path, start: Start, waveforms: bool) -> Processor:
    swaps = [
        _as_replayed(record, start.settings.swap_delay_s)
        for record in _records(path, warn=True)
        if isinstance(record, Swap)
    ]
    # Without the live processor's past, fits come at other times.
    processor = start.processor(swaps=None if start.midway else swaps)
    processor.waveforms = waveforms
    return processor


def _batches(path: Path) -> Iterator[Batch]:
    """An empty one comes first, for the events with which a processor starts."""
    yield Batch()
    yield from (record for record in _records(path) if isinstance(record, Batch))


def _unrecorded(from_s: float, following: Start) -> list[Event]:
    """The gaps between the end of one file and the start of the next."""
    duration_s = round(following.resume.clock.time_s - from_s, 9) if following.resume else 0.0
    return [
        Gap(
            stream=following.stream,
            time_s=round(from_s, 9),
            sensor=name,
            duration_s=duration_s,
            reason="not recorded",
            samples=round(duration_s * sensor.rate_hz),
        )
        for name, sensor in following.sensors.items()
        if duration_s > 0
    ]


def _as_replayed(swap: Swap, delay_s: float) -> ModelEvent:
    """A fit that the stream's end swapped in is never due, so that the end does so again."""
    event = swap.event
    # Recordings without `at_end` show it only by a swap that came early.
    if swap.at_end or event.time_s < event.requested_s + delay_s - 1e-6:
        return msgspec.structs.replace(event, time_s=math.inf)
    return event


def _within(allowed: Counter[str], events: list[Event], following: Start) -> list[Event]:
    """Keep only the events that the daemon had produced before it stopped."""
    kept: list[Event] = []
    # Waveforms are produced only for a subscriber, so their count does not tell.
    cleaned_s = following.resume.cleaned_s if following.resume else None
    for event in events:
        allowed[event.kind] -= 1
        if isinstance(event, Waveform):
            until_s = math.inf if cleaned_s is None else cleaned_s.get(event.sensor, -math.inf)
            kept += [event] * (event.time_s + 0.5 / event.rate_hz < until_s)
        elif allowed[event.kind] >= 0 and not isinstance(event, End):
            kept.append(event)
    return kept
