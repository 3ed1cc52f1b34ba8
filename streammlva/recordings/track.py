"""What every reader gives: tracks, each a group of channels that are sampled together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from streammlva.errors import InputError

# Values read at a time: 2 MB as floats, enough to make the cost of each read vanish.
BLOCK_VALUES = 2**18
# Gaps that are listed one by one; later ones are only counted, so that memory stays flat.
LISTED_GAPS = 1000
# In place of a column, it asks a table's track for the row that each sample came from, from 0.
ROW_NUMBER = -1


class NoSignal(InputError):
    """A valid file that holds no samples, only notes, labels or times of events."""


class Block(NamedTuple):
    """Consecutive samples, (n, channels), of which the first is sample `first` of its track."""

    first: int
    samples: np.ndarray

    @property
    def end(self) -> int:
        return self.first + len(self.samples)


Read = Callable[[Sequence[int]], Iterator[Block]]
Clock = Literal["date", "day", "elapsed"]


@dataclass
class Gaps:
    """A track's holes, as (first missing sample, number missing)."""

    listed: list[tuple[int, int]] = field(default_factory=list)
    count: int = 0
    samples: int = 0

    def add(self, first: int, length: int) -> None:
        if length <= 0:
            return
        self.samples += length
        if self.listed and sum(self.listed[-1]) == first:
            self.listed[-1] = (self.listed[-1][0], self.listed[-1][1] + length)
            return
        self.count += 1
        if len(self.listed) < LISTED_GAPS:
            self.listed.append((first, length))


class Start(NamedTuple):
    """When a track's sample 0 was taken: in seconds since 1970, since midnight, or since a
    moment that the file does not name."""

    seconds: float = 0.0
    clock: Clock = "elapsed"


class Annotation(NamedTuple):
    """A labelled moment or span, of the channels with these labels or else of all.

    `joins` says that the samples after it were not recorded right after those before it.
    """

    time_s: float
    label: str
    duration_s: float = 0.0
    channels: tuple[str, ...] = ()
    joins: bool = False

    @property
    def is_bad(self) -> bool:
        """By MNE's convention, which its exports carry into other formats."""
        return self.label.casefold().startswith("bad")


class MneHeader(NamedTuple):
    """Copies of what a `Raw` knows beside its samples. `is_single`: 32 bits hold them."""

    info: Any
    annotations: Any
    first_samp: int
    is_single: bool


@dataclass(eq=False, kw_only=True)
class Track:
    """Channels on one grid of samples.

    Attributes:
        read: Gives the blocks of the listed columns, in time order; holes are jumps in index.
        measured_hz: The rate by the time stamps, where `rate_hz` is the one that the file states.
        rate_assumed: Only --rate gives the rate; nothing in the file confirms it.
        length: Samples from first to last, holes included; None for a pipe.
        group: Names the track among its file's others, as an XDF stream or an array's name does.
        auxiliary: Columns that hold markers or status, and no signal.
        positions: Each column's position among the file's channels, where tracks are interleaved.
        kinds: Each column's types, such as "eog", by which it can be picked.
        bad: Columns that the user marked as bad.
    """

    labels: list[str]
    units: list[str]
    rate_hz: float
    length: int | None
    read: Read
    measured_hz: float | None = None
    rate_assumed: bool = False
    start: Start | None = None
    gaps: Gaps = field(default_factory=Gaps)
    group: str = ""
    auxiliary: frozenset[int] = frozenset()
    positions: Sequence[int] = ()
    kinds: Sequence[tuple[str, ...]] = ()
    bad: frozenset[int] = frozenset()


@dataclass(kw_only=True)
class Contents:
    """What a reader understood of a file.

    Attributes:
        time_column: The column taken as time, if one was.
        time_unit_s: The seconds that one count of that column stands for.
        lines: Of text, from 1: the `header` lines, and the first and last of the `samples`.
        annotations: Gives them, timed from the file's first sample.
        parts: Other files that it goes on in.
        table: The `Table` of text or of a frame; `new_rows` makes a reader of the text's lines.
        left_out: The names of what it holds and that is no channel, such as columns of text.
        notes: Choices that were made, for `info` to show.
        warnings: What every command should tell the user.
    """

    format: str
    tracks: list[Track]
    time_column: str | None = None
    time_unit_s: float | None = None
    lines: dict[str, list[int]] | None = None
    annotations: Callable[[], list[Annotation]] = list
    header: MneHeader | None = None
    parts: Sequence[Path] = ()
    table: Any = None
    new_rows: Any = None
    encoding: str | None = None
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def runs_of(flags: np.ndarray) -> list[list[int]]:
    """The start and end of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def runs(index: np.ndarray, samples: np.ndarray) -> Iterator[Block]:
    """Cut rows, each with its own rising index, into blocks at the jumps."""
    edges = [0, *(np.flatnonzero(np.diff(index) != 1) + 1), len(index)]
    for start, stop in pairwise(edges):
        if stop > start:
            yield Block(int(index[start]), samples[start:stop])
