"""Matplotlib lines that are drawn anew whenever their axes zoom or pan."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

# More samples than twice this are drawn by the lowest and highest of each of this many stretches.
COLUMNS = 1500
# About as many marks as fit side by side.
_MAX_MOMENTS = 50


def draw_moments(axes: Any, times_s: Any, heights: Sequence[float], **style: Any) -> None:
    """A mark at each time, whenever the axes show few enough of them to tell apart.

    `times_s` is a pandas Series, and each mark has a point at each of `heights`.
    """
    (line,) = axes.plot([], [], **style)

    def redraw(axes: Any) -> None:
        near = times_s[times_s.between(*sorted(axes.get_xlim()))].to_numpy()
        near = near if len(near) <= _MAX_MOMENTS else near[:0]
        line.set_data(near.repeat(len(heights)), np.tile(heights, len(near)))

    axes.callbacks.connect("xlim_changed", redraw)
    redraw(axes)


def draw_samples(axes: Any, values: np.ndarray, rate_hz: float, **style: Any) -> None:
    """A line through the true samples that are in view.

    Sample i is at i / `rate_hz`. The axes must have their time limits.
    """
    (line,) = axes.plot([], [], scalex=False, **style)
    redraw = partial(_redraw, line, values, rate_hz)
    axes.callbacks.connect("xlim_changed", redraw)
    redraw(axes)


def _redraw(line: Any, values: np.ndarray, rate_hz: float, axes: Any) -> None:
    from_s, to_s = sorted(axes.get_xlim())
    first = min(max(0, math.floor(from_s * rate_hz)), len(values))
    rows = first + _extremes(values[first : max(0, math.ceil(to_s * rate_hz) + 1)])
    line.set_data(rows / rate_hz, values[rows])
    # This does nothing once the user has set the scale.
    axes.relim()
    axes.autoscale_view(scalex=False)


def _extremes(values: np.ndarray) -> np.ndarray:
    """The rows to draw, in order, so that each point is a true sample at its true time."""
    if len(values) <= 2 * COLUMNS:
        return np.arange(len(values))
    stride = math.ceil(len(values) / COLUMNS)
    columns = np.pad(values, (0, -len(values) % stride), "edge").reshape(-1, stride)
    # A stretch that is all gap gives a NaN, which breaks the line.
    ends = [np.where(np.isnan(columns), np.inf, sign * columns).argmin(axis=1) for sign in (1, -1)]
    rows = np.sort(ends, axis=0).T + stride * np.arange(len(columns))[:, None]
    return np.minimum(rows.ravel(), len(values) - 1)
