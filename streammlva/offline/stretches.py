"""Takes a recording's channels through the array cleaner, in stretches that bound the memory."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from streammlva.cleaning import whole
from streammlva.errors import InputError, option
from streammlva.manifold.mlva import MLVAWarning
from streammlva.recordings.mixing import Interpolator
from streammlva.recordings.recording import Recording
from streammlva.recordings.selection import choices, is_signal
from streammlva.recordings.track import Block, Track, runs, runs_of

# A stretch of a file holds this many values, but never too few samples to learn from.
STRETCH_VALUES, MIN_STRETCH = 2**20, 2**15
# A longer gap is shortened to this many samples, and a join is widened to it.
_GAP = 1024
# In place of an index, for a row that stands for no sample.
_IN_GAP, _IN_JOIN = -1, -2
# Each row's index on its track; and the rows, of the picks and then the others.
_Rows = tuple[np.ndarray, np.ndarray]


def clean_arrays(
    signal: np.ndarray, others: np.ndarray, rate_hz: float, bursts: bool, told: list[str]
) -> np.ndarray:
    """The cleaned signal. Warnings go to `told`, to be raised where the caller is."""
    with warnings.catch_warnings(record=True, action="always", category=MLVAWarning) as caught:
        cleaned = whole.clean(signal, others, rate_hz, bursts=bursts)
    told += [str(own.message) for own in caught]
    return cleaned


@dataclass
class Job:
    """Which channels of a recording to clean, and by which.

    Attributes:
        picks: By the track that they lie on.
        warnings: Grows as the work is done.
    """

    recording: Recording
    picks: dict[Track, list[int]]
    using: list[int]
    bursts: bool
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, recording: Recording, using: list[int], picks: list[int] | None, bursts: bool
    ) -> "Job":
        """With no `picks`, every other signal is cleaned."""
        channels, told = recording.channels, []
        sound = [i for i in using if not channels[i].bad]
        if bad := ", ".join(channels[i].label for i in using if channels[i].bad):
            if not sound:
                raise InputError(
                    f"{bad} is marked as bad: give {option('using')} others, or unmark it"
                )
            told.append(f"{bad} is marked as bad, and so is not used")
        if picks is None:
            picks = [i for i, channel in enumerate(channels) if is_signal(channel)]
        by_track: dict[Track, list[int]] = {}
        for i in sorted(set(picks) - set(using)):
            by_track.setdefault(channels[i].track, []).append(i)
        if not by_track:
            raise InputError(
                f"no signal is left to clean outside {option('using')}, and none can clean itself: "
                f"{choices(channels)}"
            )
        return cls(recording, by_track, sound, bursts, told)

    def removed(self, track: Track, in_stretches: bool = False) -> Iterator[Block]:
        """What to subtract from a track's picks. It is 0 where they are marked bad, or missing."""
        count = len(self.picks[track])
        length = max(MIN_STRETCH, STRETCH_VALUES // (count + len(self.using)))
        length, overlap = min(length, whole.MAX_STRETCH), 2 * whole.OVERLAP
        fade = np.linspace(0, 1, overlap + 2)[1:-1, None]
        said: Counter[str] = Counter()
        tail, done = None, 0
        pieces = _stretches(self._rows(track), length if in_stretches else None, overlap)
        for (index, rows), is_last in pieces:
            rows = _levelled(rows, runs_of(index != _IN_JOIN))
            removed = self._removed(rows[:, :count], rows[:, count:], track.rate_hz, said)
            if tail is not None:
                removed[:overlap] = fade * removed[:overlap] + (1 - fade) * tail
            end = len(index) if is_last else len(index) - overlap
            tail, kept, done = removed[end:].copy(), index[:end] >= 0, done + 1
            yield from runs(index[:end][kept], removed[:end][kept])
        for text, times in said.items():
            self.warnings.append(f"in {times} of {done} stretches, " * (times < done) + text)

    def _removed(
        self, signal: np.ndarray, others: np.ndarray, rate_hz: float, said: Counter[str]
    ) -> np.ndarray:
        if not (np.isfinite(signal).any(axis=1) & np.isfinite(others).any(axis=1)).any():
            said["the channels have no good samples in common, so nothing was taken out"] += 1
            return np.zeros(signal.shape)
        told: list[str] = []
        cleaned = clean_arrays(signal, others, rate_hz, self.bursts, told)
        said.update(set(told))
        return np.nan_to_num(signal - cleaned, copy=False)

    def _rows(self, track: Track) -> Iterator[_Rows]:
        recording, picks = self.recording, self.picks[track]
        beside = [i for i in self.using if recording.channels[i].track is track]
        apart: dict[Track, list[int]] = {}
        for i in (i for i in self.using if i not in beside):
            apart.setdefault(recording.channels[i].track, []).append(i)
        readers = [_Resampled(recording, own, track) for own in apart.values()]
        marks = recording.marks(
            [*picks, *beside, *(i for own in apart.values() for i in own)], track
        )
        joins, end = np.array(marks.joins, np.int64), None
        for block in recording.blocks(track, picks + beside):
            index = np.arange(block.first, block.end)
            rows = np.hstack([block.samples, *(reader.at(index) for reader in readers)])
            rows = marks.withhold(block.first, np.where(np.isfinite(rows), rows, np.nan))
            cuts = joins[(block.first < joins) & (joins < block.end)] - block.first
            for start, stop in pairwise([0, *cuts, len(rows)] if len(rows) else []):
                if end is not None:
                    is_join, gap = index[start] in joins, min(index[start] - end, _GAP)
                    mark, gap = (_IN_JOIN, gap or _GAP) if is_join else (_IN_GAP, gap)
                    yield np.full(gap, mark), np.full((gap, rows.shape[1]), np.nan)
                yield index[start:stop], rows[start:stop]
                end = block.first + stop


def _levelled(rows: np.ndarray, spans: list[list[int]]) -> np.ndarray:
    """Each run less its own level, if levels differ more between runs than samples do within.

    Such steps are the amplifier's. They come in all channels at once, and would pass for shared.
    """
    if len(spans) < 2:
        return rows
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a run of NaN
        levels = np.array([np.nanmedian(rows[start:end], axis=0) for start, end in spans])
        within = np.nanmean([np.nanvar(rows[start:end], axis=0) for start, end in spans], axis=0)
        if not (np.nanvar(levels, axis=0) > within).any():
            return rows
    for (start, end), level in zip(spans, levels, strict=True):
        rows[start:end] -= level
    return rows


class _Resampled:
    """Channels of one track on another's grid. Faster ones are averaged, against aliasing."""

    def __init__(self, recording: Recording, channels: Sequence[int], grid: Track) -> None:
        own = recording.channels[channels[0]].track
        self._reader = Interpolator(recording.blocks(own, channels), len(channels))
        self._origin = (recording.offsets_s[grid] - recording.offsets_s[own]) * own.rate_hz
        self._ratio = own.rate_hz / grid.rate_hz
        count = max(1, round(self._ratio))
        self._within = (np.arange(count) + 0.5) / count - 0.5

    def at(self, index: np.ndarray) -> np.ndarray:
        parts = []
        for own in np.array_split(index, len(self._within)):
            positions = self._origin + (own[:, None] + self._within) * self._ratio
            values = self._reader.at(positions.ravel())
            parts.append(values.reshape(*positions.shape, values.shape[1]).mean(axis=1))
        return np.vstack(parts)


def _stretches(
    pieces: Iterable[_Rows], length: int | None, overlap: int
) -> Iterator[tuple[_Rows, bool]]:
    """Overlapping stretches of `length` rows, and whether each is the last."""
    held: list[_Rows] = []
    count = 0
    for piece in pieces:
        held.append(piece)
        count += len(piece[0])
        while length is not None and count >= 1.5 * length:
            index, rows = map(np.concatenate, zip(*held, strict=True))
            held = [(index[length - overlap :].copy(), rows[length - overlap :].copy())]
            count = len(held[0][0])
            yield (index[:length], rows[:length]), False
    if held:
        index, rows = map(np.concatenate, zip(*held, strict=True))
        held.clear()
        yield (index, rows), True
