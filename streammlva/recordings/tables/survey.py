"""Goes once through a column of time stamps, in bounded memory, for its rate and its breaks."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from streammlva.recordings.tables.steps import (
    LEAST_RESTART_S,
    MOST_REACH,
    find_breaks,
    without_spikes,
)

_WINDOW_ROWS = 2**16
# Stamps kept for the fit of the rate; a longer file's are thinned to this.
_MOST_POINTS = 2**16
# A line through a staircase of fewer steps than this is too flat; each step's first row is fitted.
_FEW_TICKS = 300
# In periods: stamps that wander further than this from a steady rate do not come from one.
_MOST_STRAY = 3.0
# Less than this a computer's own clock may wander, and interpolating would do more harm.
_HARMLESS_STRAY_S = 0.05
# Bursts of two or more make half of all steps short; steps of random length stay below this.
_BURSTY_SHARE = 0.45
# Chance alone seldom makes this many short steps in a row.
_RUSH_ROWS = 8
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

    @property
    def restarts(self) -> np.ndarray:
        """Which of the breaks are falls in time too large for anything but a new start."""
        return self.lost_s < -max(LEAST_RESTART_S, 1.5 / self.rate_hz)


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
        self._first_tick, self._by_ticks = (0, 0.0), False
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
        hurried = steps_s <= period_s / 2
        self._hurried += int(hurried.sum())
        fitted = np.arange(low, high)
        if (
            hurried.mean() < _BURSTY_SHARE
        ):  # rows that catch up after a stall say nothing of the rate
            fitted = fitted[~binary_dilation(binary_opening(hurried, np.ones(_RUSH_ROWS)))]
        fitted = fitted[~np.isin(fitted, rows)]
        ticks = fitted[~hurried[fitted - low]]
        if not self._settled and len(ticks):
            self._first_tick = int(ticks[0]), float(stamps_s[ticks[0]])
            self._by_ticks = len(ticks) < _FEW_TICKS
        fitted = (ticks if self._by_ticks else fitted)[:: self._stride]
        self._points = np.vstack([self._points, np.c_[first + fitted, stamps_s[fitted]]])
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
        stray_s = _stray_s(off_s, bursty)
        strays = stray_s > max(_MOST_STRAY * period_s, _HARMLESS_STRAY_S)
        # The file may start anywhere within a tick or a burst.
        row, tick_s = self._first_tick
        shift_s = tick_s - row / rate_hz if bursty and not (break_rows < row).any() else 0.0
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


def _stray_s(off_s: np.ndarray, bursty: bool) -> float:
    if not len(off_s):
        return 0.0
    parts = np.array_split(off_s, np.clip(len(off_s) // 16, 1, 64))
    noise_s = np.median([np.ptp(part) for part in parts]) if bursty else 0.0
    return float(np.ptp([np.median(part) for part in parts]) - noise_s)


def _simplest_rate(period_s: float, doubt_s: float) -> float:
    """The rate a person would have set: a whole one, else one whose rate or period is short."""
    candidates = [float(round(1 / period_s))]
    for digits in range(1, 10):
        candidates += [float(f"{1 / period_s:.{digits}g}"), 1 / float(f"{period_s:.{digits}g}")]
    # Neither float noise nor wild stamps may set the tolerance.
    doubt_s = min(max(doubt_s, 1e-8 * period_s), 5e-3 * period_s)
    return next(hz for hz in candidates if hz and abs(1 / hz - period_s) <= doubt_s)
