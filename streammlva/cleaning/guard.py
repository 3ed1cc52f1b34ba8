"""Keeps a fault of another sensor out of this one."""

import numpy as np

from streammlva.cleaning.whitening import bridged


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
