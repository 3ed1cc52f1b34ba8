"""A recording's channels as evenly spaced rows, for formats that have no holes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streammlva.recordings.mixing import Interpolator
from streammlva.recordings.recording import Recording
from streammlva.recordings.track import Annotation, Block, Track, runs_of

GAP_LABEL = "BAD_gap"


class Extent(NamedTuple):
    """Where a grid has rows; and of each channel its range, its holes and whether it is whole."""

    runs: list[list[int]]
    lows: np.ndarray
    highs: np.ndarray
    holes: list[list[list[int]]]
    whole: list[bool]


class Grid:
    """One track's channels, or with `every` all, in rows that count from the recording's start.

    A track that starts between two rows moves to the nearer.
    """

    def __init__(self, recording: Recording, track: Track, every: bool = False) -> None:
        self._recording, self._track, self.rate_hz = recording, track, track.rate_hz
        self.channels = [
            i for i, channel in enumerate(recording.channels) if every or channel.track is track
        ]
        self._shift = round(recording.offsets_s[track] * track.rate_hz)
        self.length = self._shift + (track.length or 0)
        self._reader, self._reached = Interpolator(iter([]), 0), np.inf

    def blocks(self) -> Iterator[Block]:
        for block in self._recording.blocks(self._track, self.channels):
            yield Block(block.first + self._shift, block.samples)

    def rows(self, first: int, end: int) -> np.ndarray:
        """NaN in the holes. Going back reads the recording anew."""
        if first < self._reached:
            self._reader = Interpolator(self.blocks(), len(self.channels))
        self._reached = end
        return self._reader.at(np.arange(first, end))

    def extent(self) -> Extent:
        count, reached = len(self.channels), 0
        lows, highs, whole = np.full(count, np.inf), np.full(count, -np.inf), np.ones(count, bool)
        runs: list[list[int]] = []
        holes: list[list[list[int]]] = [[] for _ in range(count)]
        for first, samples in self.blocks():
            known = np.isfinite(samples)
            lows = np.minimum(lows, samples.min(axis=0, where=known, initial=np.inf))
            highs = np.maximum(highs, samples.max(axis=0, where=known, initial=-np.inf))
            whole &= (samples == np.round(samples)).all(axis=0, where=known)
            for own, present in zip(holes, known.T, strict=True):
                _extend(own, reached, first)
                for start, end in () if present.all() else runs_of(~present):
                    _extend(own, first + start, first + end)
            _extend(runs, first, reached := first + len(samples))
        empty = lows > highs
        lows[empty] = highs[empty] = 0
        return Extent(runs, lows, highs, holes, whole.tolist())


def _extend(runs: list[list[int]], first: int, end: int) -> None:
    if runs and runs[-1][1] == first:
        runs[-1][1] = end
    elif end > first:
        runs.append([first, end])


def gap_annotations(
    grids: Sequence[Grid], extents: Sequence[Extent], ends: Sequence[int], labels: Sequence[str]
) -> list[Annotation]:
    """Marks for what a file fills in, up to each grid's end in it. `labels` is by channel."""
    holes_s = {}
    for grid, extent, end in zip(grids, extents, ends, strict=True):
        for i, holes in zip(grid.channels, extent.holes, strict=True):
            _extend(holes, extent.runs[-1][1] if extent.runs else 0, end)
            holes_s[labels[i]] = np.array(holes) / grid.rate_hz
    return hole_annotations(holes_s)


def hole_annotations(holes_s: dict[str, np.ndarray]) -> list[Annotation]:
    """From each channel's (start, end) pairs. A hole that only some channels have names them."""
    channels: dict[tuple[float, float], list[str]] = {}
    for label, own in holes_s.items():
        for start_s, end_s in own.round(9).tolist():
            channels.setdefault((start_s, end_s), []).append(label)
    return [
        Annotation(start_s, GAP_LABEL, end_s - start_s, tuple(own) * (len(own) < len(holes_s)))
        for (start_s, end_s), own in sorted(channels.items())
    ]
