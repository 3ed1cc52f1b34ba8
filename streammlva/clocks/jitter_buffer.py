"""One sensor's aligned samples and breaks, held until the other sensors have caught up."""

import bisect
import math
from collections import deque
from dataclasses import dataclass

import msgspec
import numpy as np

from streammlva.clocks.pieces import grid_count

# What Python spends on keeping one chunk, beside its values.
CHUNK_BYTES = 400
# A loss is bridged up to this long; for a slow sensor, up to a radio packet within one second.
BRIDGE_S, PACKET_SAMPLES = 0.25, 12


class _Rows(msgspec.Struct):
    """Rows from grid index `start` on. `slipped` is 1 for a skipped sample, -1 for a repeated."""

    start: int
    rows: np.ndarray
    slipped: int
    bytes_before: int
    bridged: bool


@dataclass(slots=True)
class Break:
    """Grid samples `start` to `end` hold nothing.

    It is reported once, with the `lost` samples, unless its `reason` is None. `origin_s` tells
    one step of a clock from another.
    """

    start: int
    end: int
    reason: str | None
    lost: int
    origin_s: float | None = None


class JitterBuffer:
    """Rows and breaks tile the grid from `position` to `end`.

    Attributes:
        end: The grid index up to which everything is aligned.
        waiting: How many of the sender's samples, present or lost, are not yet given out.
        position: The grid index up to which everything is given out or reported.
        bridged: How many bridged samples were given out and not yet reported.
        bridged_from: The grid index of the first of them.
    """

    def __init__(self, rate_hz: float, position: int) -> None:
        self.rate_hz = rate_hz
        self.channels = 0
        self.breaks: deque[Break] = deque()
        self.end = self.position = position
        self.waiting = self.used = self.lost = 0
        self.bridged = self.bridged_from = 0
        self._max_bridged = max(BRIDGE_S * rate_hz, min(PACKET_SAMPLES, rate_hz))
        self._rows: deque[_Rows] = deque()
        self._last_row: np.ndarray | None = None
        self._bytes = self._late = 0

    def add_rows(self, start: int, rows: np.ndarray) -> None:
        """Add samples at the end. Those in a span that was already given up count as late."""
        if start < self.end and (late := min(self.end - start, len(rows))):
            self.add_late(late)
            rows = rows[late:]
        if len(rows):
            self._append(rows, 0)

    def add_slip(self, start: int, row: np.ndarray, times: int) -> None:
        """Add one sample twice, or not at all, to follow a clock."""
        if start >= self.end:
            self._append(row.repeat(times, axis=0), 1 - times)
        elif times:
            self.add_rows(start + 1, row)
        else:
            self.add_late(1)

    def add_loss(self, end: int, lost: int, following: np.ndarray) -> None:
        """Add the samples lost before grid index `end`: as a straight line if few, else a break."""
        fits = end - lost == self.end and len(following)
        if not fits or lost > self._max_bridged or self._last_row is None:
            self.add_break(end, "lost", lost)
            return
        share = np.arange(1, lost + 1)[:, None] / (lost + 1)
        with np.errstate(invalid="ignore"):  # beside an infinity, the line is NaN
            self._append((1 - share) * self._last_row + share * following[0], 0, bridged=True)

    def _append(self, rows: np.ndarray, slipped: int, bridged: bool = False) -> None:
        self._report_late()
        self._rows.append(_Rows(self.end, rows, slipped, self._bytes, bridged))
        self._last_row = rows[-1] if len(rows) else self._last_row
        self._bytes += rows.nbytes + CHUNK_BYTES
        self.waiting += len(rows) + slipped
        self.end += len(rows)

    def add_break(
        self, end: int, reason: str | None, lost: int = 0, origin_s: float | None = None
    ) -> None:
        """Add a hole up to a grid index, or just a break if that leaves no room."""
        self._report_late()
        self.waiting += lost
        self._last_row = None
        start, self.end = self.end, max(self.end, end)
        self.breaks.append(Break(start, self.end, reason, lost, origin_s))

    def add_late(self, samples: int) -> None:
        self.waiting += samples
        self._late += samples

    def give_up(self, until_s: float, reason: str | None) -> None:
        """Expect no sample before this time any more."""
        self._report_late()
        if (end := grid_count(until_s, self.rate_hz)) > self.end:
            self.add_break(end, reason)

    def _report_late(self) -> None:
        if self._late:
            self.breaks.append(Break(self.end, self.end, "late", self._late))
            self._late = 0

    @property
    def first_rows_s(self) -> float:
        return self._rows[0].start / self.rate_hz if self._rows else math.inf

    @property
    def bytes(self) -> int:
        return self._bytes - self._rows[0].bytes_before if self._rows else 0

    def time_of_last(self, size: int) -> float:
        """The stream time at which the newest `size` bytes begin, at latest the last chunk's."""
        if self.bytes <= size:
            return -math.inf
        at = bisect.bisect_left(self._rows, self._bytes - size, key=lambda own: own.bytes_before)
        return self._rows[min(at, len(self._rows) - 1)].start / self.rate_hz

    def use(self, end_s: float) -> tuple[int, np.ndarray, np.ndarray | None]:
        """Give out the samples before a time: the first's grid index, rows, and any bridged."""
        first = self.position
        parts, samples = self._pop(grid_count(end_s, self.rate_hz))
        self.used += samples
        if len(parts) == 1 and not parts[0][1]:
            return first, parts[0][0], None
        if not parts:
            return first, np.empty((0, self.channels)), None
        rows, flags = zip(*parts, strict=True)
        bridged = None
        if any(flags):
            bridged = np.repeat(flags, list(map(len, rows)))
            if not self.bridged:
                self.bridged_from = first + int(bridged.argmax())
            self.bridged += int(bridged.sum())
            self.used -= int(bridged.sum())
        return first, np.concatenate(rows), bridged

    def discard(self, end: int) -> int:
        """Drop the samples before a grid index as lost; returns how many."""
        samples = self._pop(end)[1]
        self.lost += samples
        return samples

    def settle(self, hole: Break) -> None:
        """Count a break as reported. All samples before it must be out."""
        self.lost += hole.lost
        self.waiting -= hole.lost
        self.position = hole.end
        hole.reason, hole.lost = None, 0

    def _pop(self, end: int) -> tuple[list[tuple[np.ndarray, bool]], int]:
        parts, samples = [], 0
        # A sample that was left out has no row, and goes with the rows before it.
        while self._rows and (own := self._rows[0]).start < end + (own.slipped > 0):
            rows = own.rows
            if len(rows) > end - own.start:
                rows, own.rows = rows[: end - own.start], rows[end - own.start :]
            else:
                self._rows.popleft()
            parts.append((rows, own.bridged))
            samples += len(rows) + own.slipped
            own.start, own.slipped = own.start + len(rows), 0
            self.position = own.start
        self.waiting -= samples
        return parts, samples
