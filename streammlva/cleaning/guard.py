"""Keeps a fault of another sensor out of this one."""

import numpy as np

from streammlva.cleaning.memory import BLOCK, Memory, in_blocks
from streammlva.cleaning.whitening import bridged

# Departures are measured from the mean of about this many blocks.
LEVEL_BLOCKS = 8


def usual_limits(signal: np.ndarray) -> np.ndarray:
    """(c,) twice the departure from its median that a signal has hardly ever exceeded."""
    rows = signal[:, :: 1 + signal.shape[1] // 2048]
    rows = bridged(rows, ~np.isnan(rows))
    return 2 * np.quantile(np.abs(rows - np.median(rows, axis=1)[:, None]), 0.998, axis=1)


class Guard:
    """Drops an estimate that would put more into the signal than the signal has ever held."""

    def __init__(self, limits: np.ndarray, both_ways: bool) -> None:
        self._limits, self._sums = limits[:, None], Memory(LEVEL_BLOCKS, both_ways)

    def __call__(self, signal: np.ndarray, shared: np.ndarray, finished: int) -> np.ndarray:
        """The (c, n) shared part, which is also 0 where the signal is NaN. n is in whole blocks."""
        known = ~np.isnan(signal)
        signal, shared = (np.where(known, rows, 0) for rows in (signal, shared))
        blocks = [in_blocks(rows) @ np.ones(BLOCK) for rows in (known, signal, shared)]
        sums = self._sums(np.stack(blocks, axis=1), finished // BLOCK)
        if (np.abs(shared) <= self._limits / 2).all():
            return shared
        levels = (sums[:, 1:] / np.maximum(sums[:, :1], 1e-9)).transpose(1, 2, 0).repeat(BLOCK, 2)
        own = signal - levels[0]
        return shared * (np.abs(own - shared + levels[1]) <= np.abs(own) + self._limits)
