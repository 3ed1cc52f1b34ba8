"""Keeps another sensor's faults and its own drift out of this one."""

import numpy as np

from streammlva.cleaning.memory import Memory
from streammlva.cleaning.whitening import bridged

# A level is the mean over about this many samples, and its range is known after a few times that.
LEVEL_SAMPLES, KNOWN_AFTER = 64, 256
# The residual's level may pass that range by this share of it.
MARGIN = 0.1


def usual_limits(signal: np.ndarray) -> np.ndarray:
    """(2, c, 1) a signal's median, and twice the departure from it that it hardly ever exceeds."""
    rows = signal[:, :: 1 + signal.shape[1] // 2048]
    rows = bridged(rows, ~np.isnan(rows))
    median = np.median(rows, axis=1, keepdims=True)
    return np.array([median, 2 * np.quantile(np.abs(rows - median), 0.998, axis=1, keepdims=True)])


def guarded(signal: np.ndarray, shared: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The shared part, but 0 where it would add more than the signal has ever held, or is NaN."""
    own = signal - limits[0]
    return np.where(np.abs(own - shared) <= np.abs(own) + limits[1], shared, 0)


class LevelGuard:
    """Holds the residual's level within those that the signal has had.

    A filter that is fitted on innovations is blind to drift, and passes it on whether or not the
    sensors share it. Taking out a shared drift leaves the level where the signal has been before.
    """

    def __init__(self, channels: int) -> None:
        self._sums, self._count = Memory(LEVEL_SAMPLES), np.zeros(channels)
        self._range = np.full((2, channels), np.inf)

    def __call__(self, signal: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """The next (c, n) estimates, corrected. NaN in the signal is missing."""
        signal, known = signal.T, ~np.isnan(signal.T)
        items = np.where(known, [signal, signal - shared.T, known], 0).transpose(1, 0, 2)
        *sums, weights = (items + self._sums(items, len(items))).transpose(1, 0, 2)
        own, left = sums / (weights + 1e-300)
        counts = self._count + np.cumsum(known, axis=0)
        # The least of the level, and of its negative.
        least = np.where(known & (counts > LEVEL_SAMPLES), [own, -own], np.inf)
        least = np.minimum(np.minimum.accumulate(least, axis=1), self._range[:, None])
        self._count, self._range = counts[-1], least[:, -1]
        low, high = np.where(known & (counts > KNOWN_AFTER), least, -1e300) * [[[1]], [[-1]]]
        margin = MARGIN * (high - low)
        return shared + (left - left.clip(low - margin, high + margin)).T
