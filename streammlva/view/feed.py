"""The last half minute of one stream in full detail, which pages fetch incrementally."""

import math
import secrets
from collections import deque
from itertools import islice

import msgspec

from streammlva.stream.events import Beat, Embedding, End, Event, Gap, Marker, ModelEvent, Waveform
from streammlva.view import items
from streammlva.view.trend import Trend

_KEPT_S = 30.0
_KEPT_WINDOWS = 600
_MAX_BYTES = 8 * 2**20


class Feed:
    """It empties itself when a stream of the same name begins after an end."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.trend = Trend(rolling=True)
        self._run = secrets.token_hex(4)
        self._items: deque[tuple[float, bytes]] = deque()
        self._count = self._bytes = 0
        self._head_s, self._hop_s = -math.inf, math.inf
        self._ended = False

    def add(self, event: Event) -> None:
        if self._ended:
            self._start()
        match event:
            case End():
                self._ended = True
            case Waveform():
                for time_s, piece in items.encode_waveform(event, _KEPT_S, labelled=True):
                    self._append(time_s, piece)
            case Embedding():
                if event.time_s > self._head_s:
                    self._hop_s = min(self._hop_s, event.time_s - self._head_s)
                self._head_s = event.time_s
                self.trend.add("novelty", event.time_s, event.novelty)
                if event.anomaly is not None:
                    self.trend.add("anomaly", event.time_s, event.anomaly)
                self._append(event.time_s, items.encode(event))
            case Gap():
                self._append(event.time_s + event.duration_s, items.encode(event))
            case Beat() | Marker() | ModelEvent():
                self._append(event.time_s, items.encode(event))

    def since(self, run: str, taken: int) -> dict[str, object]:
        """The items after the first `taken`, or all that are kept if `run` is an earlier run's."""
        unseen = self._count - taken if run == self._run else self._count
        newest = list(islice(reversed(self._items), max(0, unseen)))
        return {
            "run": self._run,
            "taken": self._count,
            "kept_s": self._kept_s,
            "items": [msgspec.Raw(item) for _, item in reversed(newest)],
        }

    @property
    def _kept_s(self) -> float:
        return max(_KEPT_S, _KEPT_WINDOWS * self._hop_s) if self._hop_s < math.inf else _KEPT_S

    def _append(self, time_s: float, item: bytes) -> None:
        self._items.append((time_s, item))
        self._count += 1
        self._bytes += len(item)
        oldest_s = self._head_s - self._kept_s
        while self._items and (self._bytes > _MAX_BYTES or self._items[0][0] < oldest_s):
            self._bytes -= len(self._items.popleft()[1])
