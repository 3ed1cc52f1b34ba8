"""The last half minute of one stream in full detail, which pages fetch incrementally."""

import math
import random
import secrets
from collections import deque
from collections.abc import Mapping
from itertools import islice

import msgspec

from streammlva.stream.events import Beat, Embedding, End, Event, Gap, Marker, ModelEvent, Waveform
from streammlva.view import items
from streammlva.view.comparison import Comparisons
from streammlva.view.history import Trend
from streammlva.view.items import Piece

_KEPT_S = 30.0
_KEPT_WINDOWS, _KEPT_SAMPLES = 600, 3000
_MAX_BYTES = 32 * 2**20
# A page gets this many channels of each sensor, and the one that its viewer chose.
_FIRST_CHANNELS = 8
# Windows drawn evenly from all that were seen, as a map of the stream's states.
_SEEN_WINDOWS = 1000


class Feed:
    """It empties itself when a stream of the same name begins after an end."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.trend = Trend(rolling=True)
        self._comparisons = Comparisons(recent=True)
        self._previews: Comparisons | None = None
        self._labels: dict[str, list[str]] = {}
        self._units: dict[str, list[str]] = {}
        self._seen: list[bytes] = []
        self._windows, self._random = 0, random.Random(0)
        self._run = secrets.token_hex(4)
        self._items: deque[tuple[float, bytes | Piece]] = deque()
        self._count = self._bytes = 0
        self._head_s = self._window_s = -math.inf
        self._hop_s, self._sample_s = math.inf, 0.0
        self._ended = False

    def add(self, event: Event) -> None:
        if self._ended:
            self._start()
        match event:
            case End():
                self._ended = True
            case Waveform():
                piece = Piece.of(event)
                # A preview's samples come again, and must not be compared twice.
                self._previews = (
                    (self._previews or Comparisons(recent=True)) if piece.preview else None
                )
                (self._previews or self._comparisons).add(piece)
                self._labels[event.sensor] = event.labels
                self._units[event.sensor] = event.units
                self._sample_s = max(self._sample_s, 1 / event.rate_hz)
                self._head_s = max(self._head_s, piece.time_s)
                self._append(piece.end_s, piece)
            case Embedding():
                self._add_window(event)
            case Gap():
                self._append(event.time_s + event.duration_s, items.encode(event))
            case Beat() | Marker() | ModelEvent():
                if isinstance(event, Marker):
                    self._comparisons.mark(event)
                self._append(event.time_s, items.encode(event))

    def since(self, run: str, taken: int, chosen: Mapping[str, int] = {}) -> dict[str, object]:
        """The items after the first `taken`, or all that are kept if `run` is an earlier run's."""
        unseen = self._count - taken if run == self._run else self._count
        newest = list(islice(reversed(self._items), max(0, unseen)))
        return {
            "run": self._run,
            "taken": self._count,
            "kept_s": self._kept_s,
            "items": [msgspec.Raw(_encoded(item, chosen)) for _, item in reversed(newest)],
        }

    def summary(self, chosen: Mapping[str, int]) -> dict[str, object]:
        """What is slow to change: labels, what was taken out, and the states seen so far."""
        return {
            "labels": list(self._labels.items()),
            "comparisons": (self._previews or self._comparisons).shown(self._units, chosen),
            "seen": [msgspec.Raw(window) for window in self._seen],
        }

    def _add_window(self, event: Embedding) -> None:
        if event.time_s > self._window_s:
            self._hop_s = min(self._hop_s, event.time_s - self._window_s)
        self._window_s, self._head_s = event.time_s, max(self._head_s, event.time_s)
        self.trend.add("novelty", event.time_s, event.novelty)
        if event.anomaly is not None:
            self.trend.add("anomaly", event.time_s, event.anomaly)
        self._append(event.time_s, encoded := items.encode(event))
        self._windows += 1
        # Drawn at random, since equal steps could fall in step with a rhythm.
        if len(self._seen) < _SEEN_WINDOWS:
            self._seen.append(encoded)
        elif (place := self._random.randrange(self._windows)) < _SEEN_WINDOWS:
            self._seen[place] = encoded

    @property
    def _kept_s(self) -> float:
        hop_s = self._hop_s if self._hop_s < math.inf else 0
        return max(_KEPT_S, _KEPT_WINDOWS * hop_s, _KEPT_SAMPLES * self._sample_s)

    def _append(self, time_s: float, item: bytes | Piece) -> None:
        self._items.append((time_s, item))
        self._count += 1
        self._bytes += _size(item)
        oldest_s = self._head_s - self._kept_s
        while self._items and (self._bytes > _MAX_BYTES or self._items[0][0] < oldest_s):
            self._bytes -= _size(self._items.popleft()[1])


def _size(item: bytes | Piece) -> int:
    return item.pair.nbytes if isinstance(item, Piece) else len(item)


def _encoded(item: bytes | Piece, chosen: Mapping[str, int]) -> bytes:
    if not isinstance(item, Piece):
        return item
    return item.encode(sorted({*range(_FIRST_CHANNELS), chosen.get(item.sensor, 0)}))
