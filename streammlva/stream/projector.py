"""The base of each method's projector, which turns a segment's new windows into events."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from streammlva.embedding.model import StreamModel
from streammlva.stream.events import Embedding, Event
from streammlva.stream.power_meter import PowerMeter
from streammlva.stream.preset import Tracker
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.segment import BRIDGED, FAULTY, MISSING, Segment, Span

# Windows projected in one product; it bounds the memory that catching up takes.
BATCH_WINDOWS = 256


@dataclass(frozen=True)
class Job:
    """What one call of a projector works with.

    Attributes:
        number: The model's number.
        until_s: Windows that end after this time are left for a later call.
        late_until_s: Windows that end by this time had to wait for the first model.
        settled_s: Until this time, specific coordinates come from a canceller still learning.
        waveforms: Whether the projector is to give `waveform` events.
        meter: Takes each sensor's signal and residual, unless the canceller's are measured.
    """

    model: StreamModel
    number: int
    doubtful: bool
    until_s: float
    late_until_s: float
    settled_s: float
    waveforms: bool
    meter: PowerMeter | None


class Projector(ABC):
    """Projects each window of one segment once, in order."""

    def __init__(self, stream: str, grid: WindowGrid, segment: Segment, tracker: Tracker) -> None:
        self._stream, self._grid, self.segment, self._tracker = stream, grid, segment, tracker
        self._next = 0
        # Windows are rounded to whole samples, and so may end this much early.
        self._slack_s = sum(1 / rate_hz for rate_hz in set(grid.rates.values()))

    @property
    def covered_to_s(self) -> float:
        """Where the last projected window ends."""
        if not self._next:
            return self.segment.start_s
        return (self._next - 1) * self._grid.hop_s + self._grid.window_s

    @property
    def next_end_s(self) -> float:
        """No new window is whole before this time."""
        grid = self._grid
        start_s = max(self._next * grid.hop_s, self.segment.start_s)
        return start_s + grid.window_s + grid.wait_s - self._slack_s

    def project(self, job: Job) -> list[Event]:
        """The events of every window that is whole, and was not yet projected."""
        span, grid = self.segment.span(), self._grid
        whole = grid.within(self._ready(span, job.model))
        end = whole.stop
        if job.until_s < math.inf:
            end = min(end, math.floor((job.until_s - grid.window_s) / grid.hop_s) + 1)
        events: list[Event] = []
        for first in range(max(self._next, whole.start), end, BATCH_WINDOWS):
            self._next = min(first + BATCH_WINDOWS, end)
            events += self._project_windows(span, np.arange(first, self._next), job)
        return events

    def _ready(self, span: Span, model: StreamModel) -> dict[str, tuple[int, int]]:
        """Per sensor, the first and end sample that windows may cover by now."""
        return span.extents()

    @abstractmethod
    def _project_windows(self, span: Span, numbers: np.ndarray, job: Job) -> list[Event]:
        """The events that these consecutive windows complete."""

    def _window_masks(self, span: Span, numbers: np.ndarray, model: StreamModel) -> np.ndarray:
        """Per window, the quality bits of all its samples in the channels that the model uses."""
        grid, masks = self._grid, np.zeros(len(numbers), np.uint8)
        for name, mask in span.mask.items():
            first = int(numbers[0] * grid.hop_s * grid.rates[name]) - span.first[name]
            if mask[max(first, 0) :].any():
                first = max(first, 0)
                used = np.bitwise_or.reduce(mask[first:, model.gains[name] > 0], axis=1)
                cut = grid.cut(name, used[:, None], span.first[name] + first, numbers)
                masks |= np.bitwise_or.reduce(cut, axis=(1, 2))
        return masks

    def _embeddings(
        self,
        job: Job,
        numbers: np.ndarray,
        masks: np.ndarray,
        common: np.ndarray,
        specific: Mapping[str, np.ndarray],
        novelty: np.ndarray,
        anomaly: np.ndarray | None,
    ) -> Iterator[Embedding]:
        grid = self._grid
        own = {name: coordinates.tolist() for name, coordinates in specific.items()}
        columns = (
            numbers,
            grid.centres_s(numbers),
            masks,
            common,
            novelty,
            novelty if anomaly is None else anomaly,
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for row, (number, time_s, mask, point, distance, score) in enumerate(rows):
            flags = {
                "late": number * grid.hop_s + grid.window_s <= job.late_until_s + 1e-9,
                "settling": time_s < job.settled_s,
                "missing": mask & (MISSING | BRIDGED),
                "bad_lead": mask & FAULTY,
                "doubtful": job.doubtful,
            }
            yield Embedding(
                stream=self._stream,
                time_s=time_s,
                model=job.number,
                common=point,
                specific={name: coordinates[row] for name, coordinates in own.items()},
                novelty=distance,
                flags=[flag for flag, raised in flags.items() if raised],
                anomaly=score,
            )
