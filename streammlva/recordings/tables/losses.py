"""Counts the samples that a counter shows to be lost, and squares that with the time stamps."""

import re

import numpy as np

from streammlva.recordings.tables.breaks import estimate_period, is_random_loss, period_under_loss
from streammlva.recordings.tables.grid import MAX_GAP
from streammlva.recordings.tables.time_units import words

# A longer loss shows in the noisiest stamps.
_MAX_FILLED = 1000
# In samples: the stamps must show this many more than the counter to overrule it.
_MAX_NOISE = 16
_ROW_NUMBER = re.compile(r"unnamed 0|index|idx|i|n|row|id|#|no|nr|")
_PACKET_NUMBER = re.compile(r"pack(et|age) ?(number|num|no|nr|id|#)?")
# A loss at the wrap hides the highest counts, up to this share of them.
_HIDDEN_AT_WRAP = 0.02


def counter_step(counts: np.ndarray) -> float:
    """The step of a column of whole numbers that counts up, with or without losses; else 0."""
    steps = np.diff(counts)
    rises = steps[steps > 0]
    if len(rises) < 2 or (counts % 1).any() or len(rises) < 0.8 * np.count_nonzero(steps):
        return 0.0
    step = float(np.quantile(rises, 0.1, method="lower"))
    rows = _rows_per_count(steps)
    regular = np.mean(rises % step == 0) > 0.8 and np.mean(rows == np.median(rows)) > 0.8
    return step if regular else 0.0


def _rows_per_count(steps: np.ndarray) -> np.ndarray:
    return np.diff(np.flatnonzero(steps))


class Counter:
    """Follows a counter, which may wrap round, and may hold each value for a packet of rows."""

    def __init__(self, head: np.ndarray) -> None:
        steps = np.diff(head)
        self._step = counter_step(head)
        self._packet_rows = int(np.median(_rows_per_count(steps)))
        self.modulus: float | None = None
        # A single fall is also what two recordings in one file look like.
        if (wraps := int((steps < 0).sum())) > 1:
            self.modulus = float(np.ptp(head) + self._step)
            power = 2 ** np.ceil(np.log2(head.max() + 1))
            lossy = np.mean(steps > self._step) > _HIDDEN_AT_WRAP
            if lossy and wraps < 8 and power - self.modulus <= _HIDDEN_AT_WRAP * power:
                self.modulus = float(power)
        self._last = np.nan

    def missing(self, counts: np.ndarray) -> np.ndarray:
        """The samples lost before each row; -1 where the count starts again."""
        before = np.r_[self._last, counts[:-1]]
        self._last = counts[-1]
        steps = np.nan_to_num(counts - before, nan=self._step, posinf=0, neginf=0)
        if self.modulus is not None:
            steps %= self.modulus
        else:  # it may wrap at a power of two that the first rows did not reach
            power = 2 ** np.ceil(np.log2(np.fmax(before, 0) + 1))
            wrapped = steps + power
            near = wrapped <= self._step + np.minimum(_HIDDEN_AT_WRAP * power, 2**8)
            steps = np.where((steps < 0) & (wrapped > 0) & near, wrapped, steps)
        lost = np.clip(steps // self._step - 1, 0, MAX_GAP) * self._packet_rows
        return np.where(steps < 0, -1, lost).astype(np.int64)


def is_interleaved(label: str, counts: np.ndarray) -> bool:
    """Whether a packet number skips in a pattern, as when other kinds of packet share it."""
    steps = np.diff(counts)
    steps = steps[steps > 0] / counter_step(counts)
    patterned = np.mean(steps > 1) > 0.1 and not is_random_loss(steps)
    return bool(patterned and _PACKET_NUMBER.fullmatch(" ".join(words(label))))


class CountedLosses:
    """One pass over a counter.

    Noisy stamps cannot show a few lost samples, and would give too low a rate. So for those,
    `add` inserts a stamp for each lost sample.
    """

    def __init__(self, counts: np.ndarray, stamps_s: np.ndarray | None) -> None:
        """The arguments are the table's first rows."""
        self.counter = Counter(counts[np.isfinite(counts)])
        self._rows = 0
        self._losses = [np.empty((2, 0), np.int64)]
        self._last_s, self._period_s = np.nan, 0.0
        if stamps_s is not None and not _are_exact(steps_s := np.diff(stamps_s)):
            missing = Counter(counts[np.isfinite(counts)]).missing(counts)[1:]
            usual = (missing >= 0) & (missing <= _MAX_FILLED) & (np.abs(steps_s) < 2)
            self._period_s = steps_s[usual].sum() / max(1, (1 + missing[usual]).sum())

    @property
    def fills(self) -> bool:
        return self._period_s > 0

    def is_evidence(self, label: str) -> bool:
        """Beside exact stamps, the row numbers of a table that was filtered mean nothing."""
        generic = _ROW_NUMBER.fullmatch(" ".join(words(label)))
        return bool(self.fills or self.counter.modulus or not generic)

    def add(self, counts: np.ndarray, stamps_s: np.ndarray) -> np.ndarray:
        """Take the next rows; give their stamps, and any that are inserted."""
        missing = self.counter.missing(counts)
        rows = np.flatnonzero(missing)
        self._losses.append(np.array([self._rows + rows, missing[rows]]))
        self._rows += len(counts)
        if not self.fills:
            return stamps_s
        before_s, self._last_s = np.r_[self._last_s, stamps_s[:-1]], stamps_s[-1]
        filled = self._filled(missing)
        rows = np.repeat(np.arange(len(filled)), filled)
        periods = 1 + np.arange(len(rows)) - np.repeat(np.cumsum(filled) - filled, filled)
        inserted_s = np.minimum(before_s[rows] + periods * self._period_s, stamps_s[rows])
        return np.insert(stamps_s, rows, inserted_s)

    def lost(self) -> dict[int, int]:
        """The samples lost before each row that follows a loss; -1 where the count restarts."""
        return dict(np.hstack(self._losses).T.tolist())

    def with_breaks(self, breaks: np.ndarray, counts: np.ndarray) -> dict[int, int]:
        """`lost`, and what the stamps show beyond it: `counts` before the stamps `breaks`."""
        rows, missing = np.hstack(self._losses)
        filled = dict(zip(rows.tolist(), self._filled(missing).tolist(), strict=True))
        inserted = np.r_[0, np.cumsum(self._filled(missing))]
        passed = np.searchsorted(rows + inserted[1:], breaks, side="right")
        break_rows = np.minimum(breaks - inserted[passed], np.r_[rows, self._rows][passed])
        # Trust the counter over the stamps, unless the gap could hide a whole wrap of it. But one
        # that never skips while exact stamps often do merely numbers the rows.
        lost, slack = self.lost(), max((self.counter.modulus or 0) / 2, _MAX_NOISE)
        if not (self.fills or lost) and (
            not self.counter.modulus or len(breaks) > self._rows / 100
        ):
            slack = 0
        for row, count in zip(break_rows.tolist(), counts.tolist(), strict=True):
            total = int(count) + filled.get(row, 0)
            if count < 0 or total > max(lost.get(row, 0), 0) + slack:
                lost[row] = total if count > 0 else -1
        return lost

    def _filled(self, missing: np.ndarray) -> np.ndarray:
        return np.where(self.fills & (missing > 0) & (missing <= _MAX_FILLED), missing, 0)


def _are_exact(steps_s: np.ndarray) -> bool:
    return estimate_period(steps_s).even or period_under_loss(steps_s) > 0
