"""Goes once through a column of time stamps, in bounded memory, for its rate and its breaks."""

from dataclasses import dataclass

import numpy as np

from streammlva.recordings.tables.steps import MOST_REACH, find_breaks, without_spikes

_WINDOW_ROWS = 2**16
# Stamps kept for the fit of the rate; a longer file's are thinned to this.
_MOST_POINTS = 2**16
# In periods: stamps that wander further than this from a steady rate do not come from one.
_MOST_STRAY = 3.0
# Bursts of two or more make half of all steps short; steps of random length stay below this.
_BURSTY_SHARE = 0.45
# With breaks at more rows than this, the rate itself changes.
_MOST_BROKEN = 0.2


@dataclass(frozen=True, kw_only=True)
class Timing:
    """What the stamps say.

    Attributes:
        first_s: When the first row was sampled, on the stamps' clock.
        break_rows: The rows that follow a break.
        lost_s: The time lost at each break; negative where time fell back.
        stray_s: How far the stamps wander from the rate, beyond their noise; 0 if not by much.
        uneven: The rows were sampled when their stamps say, and at no steady rate.
        falls: How many stamps are earlier than the one before.
    """

    rate_hz: float
    first_s: float
    break_rows: np.ndarray
    lost_s: np.ndarray
    stray_s: float
    uneven: bool
    falls: int


class Survey:
    """Takes finite stamps in pieces of any size, which make no difference to the result."""

    def __init__(self) -> None:
        self._rows = 0
        self._origin_s = 0.0
        self._held = np.empty(0)
        self._settled = 0
        self._break_rows: list[np.ndarray] = []
        self._lost_s: list[np.ndarray] = []
        self._points = np.empty((0, 2))
        self._stride = 1
        self._periods_s: list[float] = []
        self._hurried = self._falls = 0

    def add(self, stamps_s: np.ndarray) -> None:
        if not self._rows and len(stamps_s):
            self._origin_s = float(stamps_s[0])
        self._rows += len(stamps_s)
        self._held = np.concatenate([self._held, stamps_s - self._origin_s])
        while len(self._held) >= _WINDOW_ROWS + 2 * MOST_REACH:
            self._settle(self._held[: _WINDOW_ROWS + 2 * MOST_REACH], margin=MOST_REACH)
            self._held = self._held[_WINDOW_ROWS:]

    def _settle(self, stamps_s: np.ndarray, margin: int) -> None:
        """Judge the rows of a window that have their neighbours in it."""
        first = self._rows - len(self._held)
        low, high = max(self._settled - first, 1), len(stamps_s) - margin
        stamps_s = without_spikes(stamps_s)
        rows, lost_s, period_s = find_breaks(stamps_s)
        own = (low <= rows) & (rows < high)
        self._break_rows.append(first + rows[own])
        self._lost_s.append(lost_s[own])
        self._periods_s.append(period_s)
        steps_s = np.diff(stamps_s[low - 1 : high])
        self._falls += int((steps_s < 0).sum())
        self._hurried += int((steps_s <= period_s / 2).sum())
        # The first row of each tick or burst is the one whose stamp means the same every time.
        fresh = (low + np.flatnonzero(steps_s > period_s / 2))[:: self._stride]
        self._points = np.vstack([self._points, np.c_[first + fresh, stamps_s[fresh]]])
        if len(self._points) > _MOST_POINTS:
            self._points, self._stride = self._points[::2], 2 * self._stride
        self._settled = first + high

    def finish(self) -> Timing | None:
        """None if the stamps give no rate."""
        if self._rows < 2:
            return None
        self._settle(self._held, margin=0)
        break_rows, lost_s = np.concatenate(self._break_rows), np.concatenate(self._lost_s)
        rows, stamps_s = self._points.T
        runs = np.searchsorted(break_rows, rows, side="right")
        along, later_s = _centred(rows, runs), _centred(stamps_s, runs)
        bursty = self._hurried > _BURSTY_SHARE * (self._rows - 1)
        if along.any():
            period_s = float(along @ later_s / (along @ along))
        else:
            period_s = 0.0 if bursty else float(np.median(self._periods_s))
        if period_s <= 0:
            return None
        off_s = later_s - period_s * along
        # The error in the period that would move the ends of a run by no more than the noise.
        doubt_s = float(off_s.std() / along.std()) if along.any() else 0.0
        rate_hz = _simplest_rate(period_s, doubt_s)
        stray_s = _stray_s(off_s)
        strays = stray_s > _MOST_STRAY * period_s
        early_s = (stamps_s - rows / rate_hz)[runs == 0][:64]
        shift_s = float(np.median(early_s)) if bursty and len(early_s) else 0.0
        return Timing(
            rate_hz=rate_hz,
            first_s=self._origin_s + shift_s,
            break_rows=break_rows,
            lost_s=lost_s,
            stray_s=stray_s if strays else 0.0,
            uneven=not bursty and (strays or (lost_s > 0).sum() > 3 + _MOST_BROKEN * self._rows),
            falls=self._falls,
        )


def _centred(values: np.ndarray, runs: np.ndarray) -> np.ndarray:
    return values - np.bincount(runs, values)[runs] / np.bincount(runs)[runs]


def _stray_s(off_s: np.ndarray) -> float:
    parts = np.array_split(off_s, np.clip(len(off_s) // 16, 1, 64))
    return float(np.ptp([np.median(part) for part in parts]))


def _simplest_rate(period_s: float, doubt_s: float) -> float:
    """The rate a person would have set: a whole one, else one whose rate or period is short."""
    candidates = [float(round(1 / period_s))]
    for digits in range(1, 10):
        candidates += [float(f"{1 / period_s:.{digits}g}"), 1 / float(f"{period_s:.{digits}g}")]
    # Neither float noise nor wild stamps may set the tolerance.
    doubt_s = min(max(doubt_s, 1e-8 * period_s), 5e-3 * period_s)
    return next(hz for hz in candidates if hz and abs(1 / hz - period_s) <= doubt_s)
