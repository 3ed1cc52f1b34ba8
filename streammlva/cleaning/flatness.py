"""A channel that has stopped moving is as good as missing."""

import numpy as np

# A run of equal samples is flat once it is this long, and twice as long as any recent one.
LEAST_RUN = 16
# How many samples it takes to forget a long run.
MEMORY = 2**15


class FlatRuns:
    """A stimulus that rests between pulses, or a coarse sensor, soon earns longer runs."""

    def __init__(self, channels: int) -> None:
        self._last, self._count = np.full((channels, 1), np.nan), 0
        # Per channel: where the present run began, and the latest limit with where it was earned.
        self._began, self._limits = np.zeros(channels, int), [(0.0, 0)] * channels

    def as_missing(self, rows: np.ndarray, throughout: bool = False) -> np.ndarray:
        """The next (c, n) samples, with NaN from where a run is flat, or `throughout` that run."""
        rows, first, joined = rows.copy(), self._count, np.hstack([self._last, rows])
        changes, self._last = joined[:, 1:] != joined[:, :-1], joined[:, -1:].copy()
        self._count += rows.shape[1]
        moving = changes.all(axis=1) & (first - self._began < LEAST_RUN // 2)
        self._began[moving] = self._count - 1
        for channel in np.flatnonzero(~moving):
            starts = np.append(self._began[channel], first + np.flatnonzero(changes[channel]))
            self._began[channel], lengths = starts[-1], np.diff(starts, append=self._count)
            for run in np.flatnonzero(lengths >= LEAST_RUN // 2):
                start, length, (limit, since) = starts[run], lengths[run], self._limits[channel]
                limit = max(LEAST_RUN, limit * np.exp((since - start) / MEMORY))
                if length > limit:
                    flat = max(0, start - first + (0 if throughout else int(limit)))
                    rows[channel, flat : start + length - first] = np.nan
                if run < len(starts) - 1 and 2 * length > limit:
                    self._limits[channel] = 2 * min(length, limit), start
        return rows


def without_flat_spells(rows: np.ndarray) -> np.ndarray:
    """A whole recording, with NaN where it is flat."""
    return FlatRuns(len(rows)).as_missing(rows, throughout=True)
