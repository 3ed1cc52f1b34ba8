"""A few segments of a record in full detail: evenly spread, plus those that stand out."""

import base64
import math
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from streammlva.stream.events import Beat, Embedding, Event, Gap, Marker, ModelEvent
from streammlva.view import items
from streammlva.view.comparison import removed_share
from streammlva.view.items import Piece

MAX_EXCERPTS = 24
MAX_CHANNELS = 64
MAX_BYTES = 600_000
# A segment stays open this long for its beats, which may wait for the end of a warm-up.
_OPEN_SEGMENTS = 8
_RECENT_EVENTS = 1000
# A mean of fewer beats says more about one missed beat than about the heart.
_MIN_BEATS_FOR_RATE = 5


@dataclass
class _Segment:
    windows: list[Embedding] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)


@dataclass(frozen=True)
class Excerpt:
    """`packed` is a deflated JSON list of the items from `start_s` to `end_s`."""

    start_s: float
    end_s: float
    packed: bytes

    @classmethod
    def of(cls, start_s: float, end_s: float, encoded: Iterable[bytes]) -> "Excerpt":
        return cls(start_s, end_s, zlib.compress(b"[%b]" % b",".join(encoded), 1))

    def shown(self, reasons: Sequence[str]) -> dict[str, object]:
        packed = base64.b64encode(self.packed).decode()
        return {"start_s": self.start_s, "end_s": self.end_s, "reasons": reasons, "packed": packed}


class Excerpts:
    """Cuts a stream into segments of `length_s`, and keeps ever fewer of them as it grows."""

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._open: dict[int, _Segment] = {}
        self._events: deque[Beat | Marker | Gap | ModelEvent] = deque(maxlen=_RECENT_EVENTS)
        self._spread: list[Excerpt] = []
        self._notable: dict[str, tuple[float, Excerpt]] = {}
        self._closed, self._keep_every = 0, 1

    def add(self, event: Event | Piece) -> None:
        match event:
            case Embedding():
                self._segment(event.time_s).windows.append(event)
            case Piece():
                held = event._replace(pair=event.pair[:, :MAX_CHANNELS].copy())
                for piece in held.cut(self._length_s):
                    self._segment(max(0.0, piece.time_s)).pieces.append(piece)
            case Beat() | Marker() | Gap() | ModelEvent():
                self._events.append(event)

    def finish(self) -> list[dict[str, object]]:
        """The excerpts as a page takes them: in time order, each with what it is notable for."""
        while self._open:
            self._close_oldest()
        reasons: dict[Excerpt, list[str]] = {excerpt: [] for excerpt in self._spread}
        for reason, (_, excerpt) in self._notable.items():
            reasons.setdefault(excerpt, []).append(reason)
        return [own.shown(reasons[own]) for own in sorted(reasons, key=lambda own: own.start_s)]

    def _segment(self, time_s: float) -> _Segment:
        number = math.floor(time_s / self._length_s + 1e-9)
        if number not in self._open:
            if len(self._open) >= _OPEN_SEGMENTS:
                self._close_oldest()
            self._open[number] = _Segment()
        return self._open[number]

    def _close_oldest(self) -> None:
        number = min(self._open)
        segment = self._open.pop(number)
        start_s, end_s = number * self._length_s, (number + 1) * self._length_s
        events = [e for e in self._events if e.time_s < end_s and _end_s(e) >= start_s]
        records = {
            reason: score
            for reason, score in sorted(_scores(segment, events))
            if reason not in self._notable or score > self._notable[reason][0]
        }
        due = self._closed % self._keep_every == 0
        self._closed += 1
        if not due and not records:
            return
        encoded = [piece.encode(range(MAX_CHANNELS)) for piece in segment.pieces]
        encoded += [*map(items.encode, segment.windows), *map(items.encode, events)]
        excerpt = Excerpt.of(start_s, end_s, encoded)
        self._notable |= {reason: (score, excerpt) for reason, score in records.items()}
        if due:
            self._spread.append(excerpt)
            self._thin()

    def _thin(self) -> None:
        size = sum(len(excerpt.packed) for excerpt in self._spread)
        if len(self._spread) > MAX_EXCERPTS or (size > MAX_BYTES and len(self._spread) > 2):
            self._spread = self._spread[::2]
            self._keep_every *= 2


def _end_s(event: Event) -> float:
    return event.time_s + (event.duration_s if isinstance(event, Gap) else 0.0)


def _scores(segment: _Segment, events: Sequence[Event]) -> Iterator[tuple[str, float]]:
    if segment.windows:
        yield "highest novelty", max(window.novelty for window in segment.windows)
    for sensor in dict.fromkeys(piece.sensor for piece in segment.pieces):
        own = [piece for piece in segment.pieces if piece.sensor == sensor]
        pair = np.concatenate([piece.pair for piece in own], axis=2)
        # Times its length, since a few samples can have any share.
        if score := removed_share(pair) * pair.shape[2] / own[0].rate_hz:
            yield "most removed", score
    rates = [e.bpm for e in events if isinstance(e, Beat) and e.source == "fetal" and e.bpm]
    if len(rates) >= _MIN_BEATS_FOR_RATE:
        yield "lowest fetal rate", -sum(rates) / len(rates)
