"""What annotations say about samples: which are bad, and where two runs were joined."""

from bisect import bisect, bisect_left
from collections.abc import Sequence

import numpy as np

from streammlva.recordings.track import Annotation

# How EEGLAB, BrainVision and MNE mark a join.
_JOINS = ("boundary", "New Segment", "EDGE boundary", "BAD boundary")


def is_join(label: str, time_s: float) -> bool:
    return label.startswith(_JOINS) and time_s > 0


def join_warnings(annotations: Sequence[Annotation]) -> list[str]:
    if not (joins_s := sorted({own.time_s for own in annotations if own.joins})):
        return []
    return [
        f"it is joined from {len(joins_s) + 1} stretches, first at {joins_s[0]:g} s; "
        "the time between them is left out"
    ]


class Marks:
    """On one grid: bad spans as (first sample, end, columns), and the sample after each join."""

    def __init__(self, spans: list[tuple[int, int, list[int]]], joins: list[int]) -> None:
        self._spans, self.joins = spans, joins
        self._firsts, self._ends = np.reshape([own[:2] for own in spans], (-1, 2)).T

    def beside_joins(self, first: int, count: int) -> np.ndarray:
        """A mask of those of `count` samples from `first` that end or start a run."""
        mask = np.zeros(count, bool)
        for at in self.joins[bisect_left(self.joins, first) : bisect(self.joins, first + count)]:
            mask[max(0, at - 1 - first) : at + 1 - first] = True
        return mask

    def withhold(self, first: int, samples: np.ndarray) -> np.ndarray:
        """A copy with NaN in the bad spans; the array itself if there are none in it."""
        touched = np.flatnonzero((self._firsts < first + len(samples)) & (self._ends > first))
        if len(touched):
            samples = samples.copy()
        for start, end, columns in (self._spans[at] for at in touched):
            samples[max(0, start - first) : end - first, columns] = np.nan
        return samples
