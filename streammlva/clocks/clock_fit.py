"""Estimates the offset and drift of a sensor's clock from its time stamps."""

import math
from collections import deque

import numpy as np

# Delays only ever make a stamp later, so the least offset in each block is the best estimate.
BLOCK_S = 1.0
# Enough to average out jitter, few enough to follow a crystal as it warms up.
BLOCKS = 32
# Over a shorter span, jitter would be mistaken for drift.
SLOPE_SPAN_S = 3.5


class ClockFit:
    """The offset, stamp minus nominal time, as a straight line through its recent minima.

    Nominal time is a sample's count over the stated rate.

    Attributes:
        scatter_s: How far the minima typically lie from the line.
        jitter_s: How much the stamps of the last block varied.
    """

    def __init__(self, nominal_s: float, offset_s: float, jitter_s: float = 0.0) -> None:
        self._nominal_s, self._offset_s, self._slope = nominal_s, offset_s, 0.0
        self._minima: deque[tuple[float, float]] = deque(maxlen=BLOCKS)
        self._block_from_s = nominal_s + offset_s
        self._lowest = (0.0, nominal_s, offset_s)
        self._highest_s = 0.0
        self.scatter_s, self.jitter_s = 0.0, jitter_s

    def offset_at(self, nominal_s: float) -> float:
        return self._offset_s + self._slope * (nominal_s - self._nominal_s)

    def observe(self, nominal_s: float, stamp_s: float) -> None:
        offset_s = stamp_s - nominal_s
        lateness_s = offset_s - self.offset_at(nominal_s)
        if lateness_s < self._lowest[0]:
            self._lowest = (lateness_s, nominal_s, offset_s)
        self._highest_s = max(self._highest_s, lateness_s)
        if stamp_s - self._block_from_s >= BLOCK_S:
            self._minima.append(self._lowest[1:])
            self.jitter_s = self._highest_s - self._lowest[0]
            self._block_from_s, self._highest_s = stamp_s, -math.inf
            self._lowest = (math.inf, nominal_s, offset_s)
            self._refit()

    def _refit(self) -> None:
        """The Theil-Sen estimator, which a few seconds of congestion do not move."""
        self._nominal_s, last_offset_s = self._minima[-1]
        times_s, offsets_s = (np.array(self._minima) - self._minima[-1]).T
        if -times_s[0] >= SLOPE_SPAN_S:
            spans_s = times_s[:, None] - times_s
            rises_s = offsets_s[:, None] - offsets_s
            self._slope = _median(rises_s[spans_s > 0] / spans_s[spans_s > 0])
        levels_s = offsets_s - self._slope * times_s
        level_s = _median(levels_s)
        self._offset_s = last_offset_s + level_s
        self.scatter_s = _median(np.abs(levels_s - level_s))


def _median(values: np.ndarray) -> float:
    """The lower median, at a tenth of the cost of `np.median`."""
    return float(np.sort(values)[(len(values) - 1) // 2])
