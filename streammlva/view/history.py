"""What has happened to one stream: its trends, its counts, and notes on what stood out."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from streammlva.stream.events import Beat, Embedding, End, Event, Gap, Marker, ModelEvent, Status
from streammlva.view.items import significant

MAX_NOTES = 200
NO_FETUS = "No fetal signal"
REASONS = {
    "motion": "Motion or loose electrodes hide the fetus",
    "interference": "A machine or a muscle beats at a fetal rate",
    "maternal rate": "The rate found coincides with the mother's",
    "no maternal signal": "The mother's ECG is not seen, so no heart can be called the fetus's",
    "signal changed": "The mother's beats have changed shape: check the gain and the cables",
}
_CHANNELS_NAMED = _SENSORS_TRENDED = 4
# About one for each pixel of a wide plot.
MAX_BUCKETS = 1200


@dataclass(slots=True)
class _Bucket:
    count: int
    time_sum_s: float
    total: float
    low: float
    high: float

    def row(self) -> list[float]:
        values = self.total / self.count, self.low, self.high
        return [round(self.time_sum_s / self.count, 2), *(significant(v, 4) for v in values)]


class Trend:
    """Named series over a whole stream, in a bounded number of buckets.

    When a series is full, its buckets are widened, or with `rolling` the oldest is dropped.
    """

    def __init__(self, *, rolling: bool) -> None:
        self._rolling = rolling
        self.bucket_s = 0.5 if rolling else 0.25
        self._series: dict[str, dict[int, _Bucket]] = {}

    def add(self, name: str, time_s: float, value: float) -> None:
        if not math.isfinite(value):
            return
        buckets = self._series.setdefault(name, {})
        _put(buckets, math.floor(time_s / self.bucket_s), _Bucket(1, time_s, value, value, value))
        while len(self._series[name]) > MAX_BUCKETS:
            if self._rolling:
                del buckets[next(iter(buckets))]
            else:
                self._widen()

    def rows(self) -> dict[str, list[list[float]]]:
        """By name and in time order: each bucket's time, mean, lowest and highest value."""
        return {
            name: [buckets[number].row() for number in sorted(buckets)]
            for name, buckets in self._series.items()
        }

    def _widen(self) -> None:
        self.bucket_s *= 2
        for name, narrow in self._series.items():
            self._series[name] = {}
            for number, bucket in narrow.items():
                _put(self._series[name], number // 2, bucket)


def _put(buckets: dict[int, _Bucket], number: int, bucket: _Bucket) -> None:
    held = buckets.setdefault(number, bucket)
    if held is not bucket:
        held.count += bucket.count
        held.time_sum_s += bucket.time_sum_s
        held.total += bucket.total
        held.low, held.high = min(held.low, bucket.low), max(held.high, bucket.high)


class Note(NamedTuple):
    time_s: float
    text: str


class StreamHistory:
    """Takes bounded memory. With `rolling`, trends hold only the last minutes.

    Attributes:
        counts: Of windows, gaps, markers, notes, beats by source, and fits by outcome.
    """

    def __init__(self, *, rolling: bool) -> None:
        self.trend = Trend(rolling=rolling)
        self.notes: deque[Note] = deque(maxlen=MAX_NOTES)
        self.markers: deque[Note] = deque(maxlen=MAX_NOTES)
        self.counts: Counter[str] = Counter()
        self.status: Status | None = None
        self.end: End | None = None
        self.shared: float | None = None
        self._model_notes: list[str] = []

    def add(self, event: Event) -> None:
        match event:
            case Embedding():
                self.counts["windows"] += 1
                self.trend.add("novelty", event.time_s, event.novelty)
                if event.anomaly is not None:
                    self.trend.add("anomaly", event.time_s, event.anomaly)
            case Beat():
                self.counts[event.source] += 1
                if event.bpm is not None:
                    self.trend.add(event.source, event.time_s, event.bpm)
            case Marker():
                self.counts["markers"] += 1
                self.trend.add("marker", event.time_s, 1)
                self.markers.append(Note(event.time_s, event.label))
            case Gap():
                self.counts["gaps"] += 1
                self.trend.add("gap", event.time_s, event.duration_s)
                self._note(event, _describe_gap(event))
            case ModelEvent():
                self._add_fit(event)
            case Status():
                self._add_status(event)
            case End():
                self.end = event
                self._note(event, f"Ended: {event.error or event.reason}")

    def _add_fit(self, event: ModelEvent) -> None:
        self.counts[event.outcome] += 1
        adopted = event.outcome == "adopted"
        self.trend.add("fit" if adopted else "bad_fit", event.time_s, event.model)
        if adopted:
            self.shared = event.shared
        if not adopted or event.trigger != "timer" or event.message:
            what = f"Model {event.model}" if adopted else f"Fit {event.fit}"
            why = f": {event.message}" if event.message else ""
            self._note(event, f"{what} {event.outcome} ({event.trigger}){why}")
        for note in event.notes:
            if note not in self._model_notes:
                self._note(event, note[0].upper() + note[1:])
        self._model_notes = event.notes if adopted else self._model_notes

    def _add_status(self, status: Status) -> None:
        before = set(faults(self.status)) if self.status else set()
        now = list(faults(status))
        for fault in now:
            if fault not in before:
                self._note(status, fault)
        for fault in sorted(before.difference(now)):
            if status.state == "running":
                self._note(status, f"Over: {fault}")
        if status.hearts and status.hearts.state == "no fetal signal":
            self.trend.add("no_fetus", status.time_s, 1)
        for name, sensor in list(status.sensors.items())[:_SENSORS_TRENDED]:
            if sensor.explained is not None and not status.hearts:
                self.trend.add(f"explained {name}", status.time_s, 100 * sensor.explained)
        self.status = status

    def _note(self, event: Event, text: str) -> None:
        self.counts["notes"] += 1
        self.notes.append(Note(event.time_s, text))


def faults(status: Status) -> Iterator[str]:
    """Everything that a status says is wrong, in words that stay the same while it lasts."""
    for name, sensor in status.sensors.items():
        if sensor.state == "silent":
            yield f"Sensor {name} is silent"
        if len(sensor.bad_channels) > _CHANNELS_NAMED:
            yield f"Over {_CHANNELS_NAMED} channels of {name} are faulty"
        else:
            for channel, fault in sensor.bad_channels.items():
                yield f"Channel {channel} of {name}: {fault}"
    if status.hearts and status.hearts.state == "no fetal signal":
        yield NO_FETUS
        if reason := status.hearts.reason:
            yield REASONS.get(reason, reason)
    if status.recording == "stopped":
        yield "Recording has stopped"


def clock(time_s: float) -> str:
    """A stream time as a player shows it.

    >>> clock(75.9), clock(3600)
    ('1:15', '1:00:00')
    """
    minutes, seconds = divmod(max(0, int(time_s)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def _describe_gap(gap: Gap) -> str:
    if gap.events:
        return f"This display fell behind and missed {gap.events:,} events"
    return f"Gap of {gap.duration_s:,.3f} s in {gap.sensor or 'the stream'}: {gap.reason}"
