"""Tells real breaks in time stamps from rounding, jitter and bursts.

A stamp's lateness is its distance from a steady beat. Noise makes it rise and fall; lost samples
make it rise and stay. So a break is a place where every stamp after it is later than every stamp
before it, which needs no model of the noise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

# Rows compared on each side of a step. The most is far beyond any radio's backlog.
_LEAST_REACH, MOST_REACH = 32, 2**13
# In periods: above the half period that rounding can add, below a lost sample less some jitter.
BREAK_PERIODS = 0.6
# A fall in time smaller than this is a clock being corrected, and no new start.
LEAST_RESTART_S = 0.25
# No link holds samples back this long as a habit, so longer steps say nothing of the rate.
_LONGEST_BURST_S = 2.0
# In periods: how far a step may lie from a whole number of them. Steps of 3, 3, 4 ms must pass.
_OFF_BEAT = 0.35


class Breaks(NamedTuple):
    """The rows that follow a break, and the time lost at each: negative where time fell back."""

    rows: np.ndarray
    lost_s: np.ndarray
    period_s: float


class Pace(NamedTuple):
    """A first estimate of the period.

    Attributes:
        even: Nearly all steps are whole periods.
        slack_s: The tick of stamps that are rounded to about a period, and so slip by one.
    """

    period_s: float
    even: bool = False
    slack_s: float = 0.0


def pace(steps_s: np.ndarray) -> Pace:
    """The period is 0 if time does not advance."""
    if not (steps_s > 0).any():
        return Pace(0.0)
    steps_s = _ordinary(steps_s)
    mean_s, usual_s = max(float(steps_s.mean()), 0.0), float(np.median(steps_s))
    if usual_s <= 0:
        return Pace(mean_s)
    beats = np.round(steps_s / usual_s)
    single = beats == 1
    if np.mean(np.abs(steps_s / usual_s - beats) < _OFF_BEAT) < 0.95 or single.mean() <= 0.5:
        return Pace(mean_s)
    if _slips_evenly(beats, usual_s):
        return Pace(mean_s, slack_s=usual_s)
    # Bursts can have even steps within them, but then most time passes between the bursts.
    few_breaks = (~single).sum() <= 3 + 0.002 * len(beats)
    if np.mean(beats <= 0) < 0.02 and (few_breaks or single.sum() > 0.6 * beats.sum()):
        return Pace(float(steps_s[single].mean()), even=True)
    return Pace(mean_s)


def _ordinary(steps_s: np.ndarray) -> np.ndarray:
    """Without the long steps, and without the rush of rows that may make up for one."""
    long = np.abs(steps_s) > _longest_ordinary_s(steps_s)
    rushed = ~long & (steps_s < steps_s[~long].mean() / 2)
    last_unrushed = np.maximum.accumulate(np.where(rushed, 0, np.arange(len(steps_s))))
    return steps_s[~long[last_unrushed]]


def _longest_ordinary_s(steps_s: np.ndarray) -> float:
    return max(_LONGEST_BURST_S, 5 * float(np.quantile(steps_s[steps_s > 0], 0.5, method="lower")))


def _slips_evenly(beats: np.ndarray, usual_s: float) -> bool:
    """Whether this is, say, 960 Hz in whole milliseconds, and not 1000 Hz with losses."""
    spacing = np.diff(np.flatnonzero((beats == 0) | (beats == 2)))
    if len(spacing) < 3 or abs(math.log10(usual_s) - round(math.log10(usual_s))) > 1e-3:
        return False
    low, high = np.quantile(spacing, [0.1, 0.9])
    return bool(high - low <= 1 + (low > 8) + 0.02 * high)


def without_spikes(stamps_s: np.ndarray) -> np.ndarray:
    """Replace each lone wild stamp, such as a garbled line leaves, by its neighbours' mean."""
    steps_s = np.diff(stamps_s)
    if not (steps_s > 0).any():
        return stamps_s
    longest_s = _longest_ordinary_s(steps_s)
    across_s = steps_s[:-1] + steps_s[1:]
    wild = np.flatnonzero((np.abs(steps_s[:-1]) > 2 * longest_s) & (np.abs(across_s) < longest_s))
    mended = stamps_s.copy()
    mended[wild + 1] = stamps_s[wild] + across_s[wild] / 2
    return mended


def find_breaks(stamps_s: np.ndarray) -> Breaks:
    steps_s = np.diff(stamps_s)
    period_s, even, slack_s = pace(steps_s)
    rows = np.empty(0, np.intp)
    if period_s <= 0:
        return Breaks(rows, np.empty(0), 0.0)
    mostly_even = np.mean(np.abs(steps_s - period_s) < _OFF_BEAT * period_s) > 0.8
    short = (steps_s < mostly_even * period_s / 2) & (steps_s != 0) & (steps_s > -LEAST_RESTART_S)
    if short.sum() > 2:  # stamps that often slip back slip forward as often, and mean neither
        even, slack_s = False, slack_s + 2 * (period_s - float(steps_s[short].min()))
        period_s = float(_ordinary(steps_s).mean())
    reach = int(np.clip(4 * _longest_run(steps_s < period_s / 2), _LEAST_REACH, MOST_REACH))
    # Gaps not yet found lengthen the period, which hides the smaller ones: so go round again.
    for _ in range(3):
        late_s = stamps_s - period_s * np.arange(len(stamps_s))
        least_s = BREAK_PERIODS * period_s + slack_s
        rows = _lasting_steps(late_s, reach, least_s, even)
        unbroken_s = np.delete(steps_s, rows - 1)
        if even or unbroken_s.sum() <= 0:
            break
        period_s = float(unbroken_s.mean())
    edges = [0, *rows, len(stamps_s)]
    lost_s = [
        np.median(late_s[row : min(end, row + reach)])
        - np.median(late_s[max(start, row - reach) : row])
        for start, row, end in zip(edges, edges[1:], edges[2:], strict=False)
    ]
    return Breaks(rows, np.array(lost_s), period_s)


def _lasting_steps(late_s: np.ndarray, reach: int, least_s: float, even: bool) -> np.ndarray:
    def around(extreme: np.ufunc) -> tuple[np.ndarray, np.ndarray]:
        """For each step, the extreme over the rows before it, and over the rows after it."""
        before = extreme(late_s, reach, mode="nearest", origin=(reach - 1) // 2)
        after = extreme(late_s, reach, mode="nearest", origin=-(reach // 2))
        return before[:-1], after[1:]

    low_before, low_after = around(minimum_filter1d)
    high_before, high_after = around(maximum_filter1d)
    needed_s = np.full(len(late_s) - 1, least_s)
    if not even:  # the few rows beyond a step near either end may all be late by chance
        noise_s = float(np.median(high_after - low_after))
        needed_s[: reach // 2] = needed_s[-(reach // 2) :] = least_s + 2 * noise_s
    lasting = (low_after - high_before > needed_s) | (low_before - high_after > needed_s)
    return np.flatnonzero(lasting) + 1


def _longest_run(flags: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(np.r_[True, ~flags, True])).max()) - 1
