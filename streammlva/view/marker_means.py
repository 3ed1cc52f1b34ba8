"""The mean of a signal around each kind of marker, in bounded memory."""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# Samples after a marker: a second's worth, within these bounds. A quarter as many come before it.
_FEWEST_AFTER, _MOST_AFTER = 1024, 8192
# A marker may be announced this long after its moment.
_LATE_S = 5.0
_MAX_LABELS, _MAX_WAITING, _SPACINGS_KEPT = 12, 10_000, 200
_ALL = "all markers"


class MarkerMean(NamedTuple):
    """`values` is (channels, times), less its level before the marker."""

    label: str
    markers: int
    time_s: np.ndarray
    values: np.ndarray


@dataclass
class _Sum:
    total: np.ndarray
    counts: np.ndarray
    markers: int = 0
    last_at: deque[int] = field(default_factory=lambda: deque(maxlen=_SPACINGS_KEPT))


class MarkerMeans:
    def __init__(self, rate_hz: float, channels: int) -> None:
        self._rate_hz = rate_hz
        self._after = min(max(_FEWEST_AFTER, math.ceil(rate_hz)), _MOST_AFTER)
        self._before = self._after // 4
        self._kept = self._before + max(self._after, min(round(_LATE_S * rate_hz), _MOST_AFTER))
        self._rows, self._end = np.zeros((channels, 0)), 0
        self._waiting: list[tuple[int, str]] = []
        self._sums: dict[str, _Sum] = {}

    def mark(self, time_s: float, label: str) -> None:
        # By MNE's convention these are not events, but spans to avoid and joins.
        is_event = not label.casefold().startswith(("bad", "edge", "boundary"))
        if is_event and len(self._waiting) < _MAX_WAITING:
            heapq.heappush(self._waiting, (round(time_s * self._rate_hz), label))

    def add(self, first: int, rows: np.ndarray) -> None:
        """(channels, n) samples from number `first` on, with NaN in gaps."""
        self._take(self._end - self._after)
        if first != self._end:
            self._take(first - 1)
            self._rows = self._rows[:, :0]
        self._rows = np.hstack([self._rows[:, -self._kept :], rows])
        self._end = first + rows.shape[1]
        self._take(self._end - self._after)

    def finish(self) -> None:
        """Also take the markers whose spans the record cuts short."""
        self._take(self._end)

    def value(self) -> list[MarkerMean]:
        """Of each label that came twice or more, the commonest first; failing that, of all."""
        repeated = {label: own for label, own in self._sums.items() if own.markers > 1}
        if len(repeated) > 1:
            del repeated[_ALL]
        means = [self._mean(label, own) for label, own in repeated.items()]
        return sorted(means, key=lambda mean: -mean.markers)

    def _take(self, until: int) -> None:
        while self._waiting and self._waiting[0][0] <= until:
            at, label = heapq.heappop(self._waiting)
            start = at - self._before - (self._end - self._rows.shape[1])
            held = self._rows[:, max(0, start) : max(0, start + self._before + self._after)]
            if not (known := np.isfinite(held)).any():
                continue
            # Less its own level, or drift would make a step wherever one span has a gap.
            level = np.where(known, held, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
            span = slice(max(0, -start), max(0, -start) + held.shape[1])
            for name in dict.fromkeys([_ALL, label]):
                if name not in self._sums and len(self._sums) <= _MAX_LABELS:
                    shape = len(held), self._before + self._after
                    self._sums[name] = _Sum(np.zeros(shape), np.zeros(shape, np.int32))
                if own := self._sums.get(name):
                    own.total[:, span] += np.where(known, held - level[:, None], 0)
                    own.counts[:, span] += known
                    own.markers += 1
                    own.last_at.append(at)

    def _mean(self, label: str, own: _Sum) -> MarkerMean:
        """Cut to the usual spacing of these markers, beyond which it would only repeat."""
        spacings = np.diff(np.unique(own.last_at))
        after = int(np.clip(0.8 * np.median(spacings), 4, self._after)) if len(spacings) else 4
        offsets = np.arange(-(after // 4), after)
        total, counts = (part[:, self._before + offsets] for part in (own.total, own.counts))
        values = np.where(counts > 0, total / np.maximum(counts, 1), np.nan)
        level = np.ma.masked_invalid(values[:, offsets < 0]).mean(axis=1).filled(0)
        return MarkerMean(label, own.markers, offsets / self._rate_hz, values - level[:, None])
