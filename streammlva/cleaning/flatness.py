"""A channel that has stopped moving is as good as missing."""

import numpy as np

# No run of equal samples is suspect until it is this long, and twice as long as any seen before.
LEAST_RUN = 16


class FlatRuns:
    """Counts equal samples as they come.

    Attributes:
        limits: (c,) a run that is longer is flat from there on.
    """

    def __init__(self, channels: int) -> None:
        self.limits = np.full(channels, np.inf)
        self._last, self._run = np.full(channels, np.nan), np.zeros(channels, int)

    def as_missing(self, rows: np.ndarray) -> np.ndarray:
        return np.where(self.lengths(rows) > self.limits[:, None], np.nan, rows)

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        """For each of the next (c, n) samples, how many just before it were equal to it."""
        places, same = np.arange(rows.shape[1]), rows == np.column_stack([self._last, rows[:, :-1]])
        runs = places - np.maximum.accumulate(np.where(same, -1 - self._run[:, None], places), 1)
        self._last, self._run = rows[:, -1].copy(), runs[:, -1]
        return runs


def longest_sound_runs(rows: np.ndarray) -> np.ndarray:
    """(c,) limits that suit these rows. A stimulus that rests between pulses is not flat."""
    return np.maximum(2 * FlatRuns(len(rows)).lengths(rows).max(axis=1), LEAST_RUN)


def without_flat_spells(rows: np.ndarray) -> np.ndarray:
    """A whole recording, with NaN for each run that is far longer than its channel's others."""
    rows = rows.copy()
    for row in rows:
        lengths = np.diff(np.flatnonzero(np.concatenate([[True], row[1:] != row[:-1], [True]])))
        if lengths.max() > LEAST_RUN:
            usual = np.quantile(lengths, 0.9, method="lower") * (len(lengths) > 1)
            row[np.repeat(lengths > LEAST_RUN * max(usual, 1), lengths)] = np.nan
    return rows
