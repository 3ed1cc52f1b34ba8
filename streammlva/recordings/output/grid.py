"""A recording's channels as evenly spaced rows, for formats that have no holes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.limits import is_mostly_gap
from streammlva.recordings.mixing import Interpolator
from streammlva.recordings.recording import Recording
from streammlva.recordings.track import BLOCK_VALUES, Annotation, Block, Track, runs_of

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
        self.warnings = []
        if every:
            self.length = round((recording.duration_s or 0) * track.rate_hz)
            if any(own.rate_hz != track.rate_hz for own in recording.offsets_s):
                self.warnings.append(f"slower channels are interpolated to {track.rate_hz:g} Hz")
        self._reader, self._reached = Interpolator(iter([]), 0), np.inf

    def blocks(self) -> Iterator[Block]:
        recording, track = self._recording, self._track
        if all(recording.channels[i].track is track for i in self.channels):
            for block in recording.blocks(track, self.channels):
                yield Block(block.first + self._shift, block.samples)
            return
        # Other tracks may have samples where this one has none, so the grid is a track of its own.
        step = max(1, BLOCK_VALUES // len(self.channels))
        firsts = range(0, self.length, step)
        empty = (Block(at, np.empty((min(step, self.length - at), 0))) for at in firsts)
        grid = replace(track, read=lambda _: empty)
        start_s = recording.offsets_s[track] - self._shift / track.rate_hz
        offsets_s = recording.offsets_s | {grid: start_s}
        yield from Recording({}, recording.channels, offsets_s).blocks(grid, self.channels)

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


def full_grid(recording: Recording, kind: str) -> Grid:
    """All channels at the fastest one's rate, for a format of this kind."""
    track = recording.leading_track(range(len(recording.channels)))
    grid, count = Grid(recording, track, every=True), len(recording.channels)
    if is_mostly_gap(count * ((track.length or 0) - track.gaps.samples), count * grid.length):
        raise InputError(f"the time leaps, and {kind} would fill it all in: write CSV or Parquet")
    return grid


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
