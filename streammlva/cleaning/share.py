"""The share of a signal's power that cleaning took out."""

import numpy as np


class ExplainedShare:
    """Per channel, over about the last `memory` samples. Means aside, and never below 0.

    Attributes:
        earlier: The value until a channel has varied.
    """

    def __init__(self, channels: int, memory: float = np.inf) -> None:
        self._memory, self._origin = memory, np.full((channels, 1), np.nan)
        self._sums, self.earlier = np.zeros((5, channels)), np.zeros(channels)

    def add(self, signal: np.ndarray, residual: np.ndarray) -> None:
        """(channels, n) of each, with NaN where a sample does not count."""
        if not (known := ~np.isnan(signal)).any():
            return
        # Squares about a first sample lose no digits to an offset.
        first = np.take_along_axis(signal, known.argmax(axis=1)[:, None], axis=1)
        self._origin = np.where(np.isnan(self._origin), first, self._origin)
        both = np.where(known, np.array([signal, residual]) - self._origin, 0)
        weights = np.exp(-np.arange(signal.shape[1])[::-1] / self._memory)
        self._sums *= np.exp(-signal.shape[1] / self._memory)
        self._sums += np.vstack([known @ weights, both @ weights, np.square(both) @ weights])

    @property
    def value(self) -> np.ndarray:
        before, after = self._sums[3:] - self._sums[1:3] ** 2 / np.maximum(self._sums[0], 1e-300)
        return np.divide(before - after, before, self.earlier.copy(), where=before > 0).clip(0, 1)
