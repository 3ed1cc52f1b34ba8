"""One or more files on one time axis, read as chunks."""

import heapq
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from streammlva.clocks.chunk import Chunk
from streammlva.recordings.marks import Marks
from streammlva.recordings.mixing import Interpolator, mix
from streammlva.recordings.track import Annotation, Block, Contents, MneHeader, Start, Track


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One signal. `group` names its file, stream or array where a recording has several."""

    label: str
    rate_hz: float
    unit: str
    group: str
    auxiliary: bool
    track: Track = field(repr=False)
    column: int = field(repr=False)
    kinds: tuple[str, ...] = ()
    bad: bool = False


class Recording:
    """Files that were recorded together.

    Attributes:
        files: What was understood of each file, by its name.
        offsets_s: When each track starts, from the start of the first.
    """

    def __init__(
        self, files: dict[str, Contents], channels: list[Channel], offsets_s: dict[Track, float]
    ) -> None:
        self.files = files
        self.channels = channels
        self.offsets_s = offsets_s
        self._open: list[Iterator[Block]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._open:
            if isinstance(blocks := self._open.pop(), Generator):
                blocks.close()

    @property
    def duration_s(self) -> float | None:
        """None for a pipe."""
        return self.span_s(list(self.offsets_s))

    @property
    def annotations(self) -> list[tuple[float, str]]:
        """The files' events as (seconds from the recording's first sample, label), in order."""
        return [(own.time_s, own.label) for own in self.spans]

    @cached_property
    def spans(self) -> list[Annotation]:
        """The same with their lengths and channels."""
        return sorted(own for _, spans in self._annotated for own in spans)

    @cached_property
    def _annotated(self) -> list[tuple[Contents, list[Annotation]]]:
        found = []
        for contents in self.files.values():
            start_s = min(self.offsets_s[track] for track in contents.tracks)
            spans = [own._replace(time_s=start_s + own.time_s) for own in contents.annotations()]
            found.append((contents, spans))
        return found

    @property
    def warnings(self) -> list[str]:
        return [text for contents in self.files.values() for text in contents.warnings]

    @property
    def start(self) -> Start | None:
        """When the first sample was taken."""
        for track, offset_s in self.offsets_s.items():
            if track.start is not None:
                return track.start._replace(seconds=track.start.seconds - offset_s)
        return None

    @property
    def header(self) -> MneHeader | None:
        """MNE's description, if it covers every channel."""
        return next(iter(self.files.values())).header if len(self.files) == 1 else None

    def marks(self, channels: Sequence[int], grid: Track) -> Marks:
        """What their files' annotations say of these channels, on the grid of a track."""
        spans, joins = [], set()
        for contents, annotations in self._annotated:
            members = [
                (at, self.channels[i].label)
                for at, i in enumerate(channels)
                if self.channels[i].track in contents.tracks
            ]
            for own in annotations if members else ():
                first = round((own.time_s - self.offsets_s[grid]) * grid.rate_hz)
                if own.joins:
                    joins.add(first)
                elif own.is_bad:
                    named = [at for at, label in members if label in (own.channels or [label])]
                    spans.append((first, first + round(own.duration_s * grid.rate_hz), named))
        return Marks(spans, sorted(joins))

    def span_s(self, tracks: Sequence[Track]) -> float | None:
        """Time from the first sample of these tracks to the end of their last."""
        ends_s = []
        for track in tracks:
            if track.length is None:
                return None
            ends_s.append(self.offsets_s[track] + track.length / track.rate_hz)
        return max(ends_s) - min(self.offsets_s[track] for track in tracks)

    def leading_track(self, channels: Sequence[int]) -> Track:
        """The track on whose grid a sensor of these channels lies: the fastest."""
        return max((self.channels[i].track for i in channels), key=lambda track: track.rate_hz)

    def chunks(self, sensors: Mapping[str, Sequence[int]], chunk_s: float = 1.0) -> Iterator[Chunk]:
        """Each sensor's samples in time order, about `chunk_s` at a time.

        `sensors` holds 0-based indices into `channels`. A chunk's index counts its sensor's samples
        from the start of the earliest sensor, so a hole or a late start is a jump in it.
        """
        # Sensors that lie on one track share one pass over it, which is all that a pipe allows.
        passes: dict[Track, dict[str, Sequence[int]]] = {}
        for name, channels in sensors.items():
            passes.setdefault(self.leading_track(channels), {})[name] = channels
        origin_s = min(self.offsets_s[track] for track in passes)
        timed = [self._pass(track, own, origin_s, chunk_s) for track, own in passes.items()]
        for _, chunks in heapq.merge(*timed, key=lambda pair: pair[0]):
            yield from chunks

    def _pass(
        self, track: Track, sensors: Mapping[str, Sequence[int]], origin_s: float, chunk_s: float
    ) -> Iterator[tuple[float, list[Chunk]]]:
        shift = round((self.offsets_s[track] - origin_s) * track.rate_hz)
        step = max(1, round(chunk_s * track.rate_hz))
        edges = np.cumsum([len(channels) for channels in sensors.values()])[:-1]
        blocks = self.blocks(track, [i for channels in sensors.values() for i in channels])
        for block in blocks if track.length is None else _in_whole_steps(blocks, step):
            for at in range(0, len(block.samples), step):
                index = shift + block.first + at
                parts = zip(sensors, np.hsplit(block.samples[at : at + step], edges), strict=True)
                chunks = [Chunk(name, part.copy(), index) for name, part in parts]
                yield index / track.rate_hz, chunks

    def blocks(self, leader: Track, channels: Sequence[int]) -> Iterator[Block]:
        """The channels on the grid of one track."""
        by_track: dict[Track, list[int]] = {leader: []}
        for i in dict.fromkeys(channels):
            by_track.setdefault(self.channels[i].track, []).append(i)
        readers = {
            track: track.read([self.channels[i].column for i in own])
            for track, own in by_track.items()
        }
        self._open += readers.values()
        others = [
            (
                Interpolator(readers[track], len(own)),
                (self.offsets_s[leader] - self.offsets_s[track]) * track.rate_hz,
                track.rate_hz / leader.rate_hz,
            )
            for track, own in by_track.items()
            if track is not leader
        ]
        column_of = {i: at for at, i in enumerate(i for own in by_track.values() for i in own)}
        return mix(readers[leader], others, [column_of[i] for i in channels])


def _in_whole_steps(blocks: Iterator[Block], step: int) -> Iterator[Block]:
    """Re-cut blocks to multiples of `step`, so that chunks do not depend on the file format."""
    held: Block | None = None
    for block in blocks:
        if held is not None and held.end == block.first:
            block = Block(held.first, np.vstack([held.samples, block.samples]))
        elif held is not None:
            yield held
        whole = len(block.samples) // step * step
        yield Block(block.first, block.samples[:whole])
        held = Block(block.first + whole, block.samples[whole:])
    if held is not None:
        yield held
