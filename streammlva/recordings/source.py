"""A recording whose channels have been grouped into sensors."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streammlva.clocks.chunk import Chunk, Mark
from streammlva.recordings.marks import Marks
from streammlva.recordings.recording import Recording
from streammlva.recordings.track import Annotation, Start, runs_of


@dataclass(frozen=True, slots=True, kw_only=True)
class Withheld(Chunk):
    """What is left of a chunk that has samples which must not be learnt from.

    Attributes:
        recorded: That chunk as it was, and `mask` those samples in it.
    """

    recorded: Chunk
    mask: np.ndarray


class Source:
    """What a processor or a sender needs of a recording. Each mapping is by sensor.

    Attributes:
        start: When stream time 0 was, if the recording says.
        header: What MNE knows of the channels, if it read them.
        duration_s: None for a pipe, whose chunks come as fast or as slowly as its writer's lines.
    """

    def __init__(self, recording: Recording, sensors: Mapping[str, Sequence[int]]) -> None:
        self._recording = recording
        self._sensors = sensors
        tracks = {name: recording.leading_track(own) for name, own in sensors.items()}
        channels = {name: [recording.channels[i] for i in own] for name, own in sensors.items()}
        self.rates = {name: track.rate_hz for name, track in tracks.items()}
        self.labels = {name: [channel.label for channel in own] for name, own in channels.items()}
        self.units = {name: [channel.unit for channel in own] for name, own in channels.items()}
        self.duration_s = recording.span_s(list(tracks.values()))
        self._origin_s = min(recording.offsets_s[track] for track in tracks.values())
        self.header, start = recording.header, recording.start
        self.start = start and Start(start.seconds + self._origin_s, start.clock)

    @property
    def spans(self) -> list[Annotation]:
        """The files' annotations on stream time, in order."""
        return [own._replace(time_s=own.time_s - self._origin_s) for own in self._recording.spans]

    @property
    def annotations(self) -> list[tuple[float, str]]:
        """The files' events as (stream time, label), in order."""
        return [(own.time_s, own.label) for own in self.spans]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._recording.__exit__()

    def chunks(self, chunk_s: float = 1.0) -> Iterator[Chunk]:
        """All samples in time order. Each call reads a file anew; a pipe can be read once.

        Spans that are marked as bad are NaN, and the sample on each side of a join is a gap.
        """
        recording, marked = self._recording, {}
        for name, own in self._sensors.items():
            track = recording.leading_track(own)
            shift = round((recording.offsets_s[track] - self._origin_s) * track.rate_hz)
            marked[name] = recording.marks(own, track), shift
        for chunk in recording.chunks(self._sensors, chunk_s):
            marks, shift = marked[chunk.sensor]
            yield from _withheld(chunk, marks, shift)

    def marked_chunks(self, chunk_s: float = 1.0) -> Iterator[Chunk | Mark]:
        """The chunks, with each annotation as a mark after the chunk that holds its sample."""
        sensor, rate_hz = max(self.rates.items(), key=lambda pair: pair[1])
        marks = deque(Mark(label, sensor, time_s * rate_hz) for time_s, label in self.annotations)
        for chunk in self.chunks(chunk_s):
            yield chunk
            end = (chunk.index or 0) + len(chunk.samples)
            while marks and chunk.sensor == sensor and (marks[0].index or 0) <= end:
                yield marks.popleft()
        yield from marks


def _withheld(chunk: Chunk, marks: Marks, shift: int) -> list[Chunk]:
    index = chunk.index or 0
    samples = marks.withhold(index - shift, chunk.samples)
    cut = marks.beside_joins(index - shift, len(samples))
    if samples is chunk.samples and not cut.any():
        return [chunk]
    samples = np.where(cut[:, None], np.nan, samples)
    mask = np.isnan(samples)
    return [
        Withheld(chunk.sensor, samples[start:end], index + start, recorded=chunk, mask=mask)
        for start, end in runs_of(~cut) or [[0, len(cut)]]
    ]
