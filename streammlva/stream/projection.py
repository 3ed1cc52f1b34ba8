"""Turns a segment's new windows into events."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from streammlva.stream.events import Embedding, Event, Waveform
from streammlva.stream.model import StreamModel
from streammlva.stream.segment import FAULTY, LOST, MISSING, Segment, Stretch
from streammlva.stream.windows import WindowGrid, as_features, reciprocal

# Windows projected in one product; it bounds the memory that catching up takes.
BATCH_WINDOWS = 256


@dataclass(frozen=True)
class Pass:
    """What one call of a projector works with.

    Attributes:
        until_s: Windows that end after this time are left for a later call.
        late_until_s: Windows that end by this time had to wait for the first model.
    """

    model: StreamModel
    number: int
    until_s: float
    late_until_s: float
    waveforms: bool


class Projector:
    """Projects each window of one segment once, in order."""

    def __init__(self, stream: str, grid: WindowGrid, segment: Segment) -> None:
        self._stream, self._grid, self.segment = stream, grid, segment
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

    def project(self, work: Pass) -> list[Event]:
        stretch = self.segment.stretch()
        events: list[Event] = []
        for numbers in self._new_windows(stretch, work.until_s):
            events += self._project(stretch, numbers, work)
        return events

    def _new_windows(self, stretch: Stretch, until_s: float) -> Iterator[np.ndarray]:
        whole = self._grid.within(stretch.spans())
        end = whole.stop
        if until_s < math.inf:
            end = min(end, math.floor((until_s - self._grid.window_s) / self._grid.hop_s) + 1)
        for first in range(max(self._next, whole.start), end, BATCH_WINDOWS):
            self._next = min(first + BATCH_WINDOWS, end)
            yield np.arange(first, self._next)

    def _project(self, stretch: Stretch, numbers: np.ndarray, work: Pass) -> list[Event]:
        grid, model = self._grid, work.model
        marks = window_marks(grid, stretch, numbers, model.gains)
        numbers, marks = numbers[marks & LOST == 0], marks[marks & LOST == 0]
        if not len(numbers):
            return []
        windows = {
            name: grid.cut(name, stretch.samples[name], stretch.first[name], numbers)
            for name in model.gains
        }
        result = model.mlva.transform([as_features(windows[n], g) for n, g in model.gains.items()])
        specific = dict(zip(model.gains, result.specific, strict=True))
        events: list[Event] = list(
            embeddings(
                self._stream, grid, work, numbers, marks, result.common, specific, result.novelty
            )
        )
        if work.waveforms:
            for (name, gain), residual in zip(model.gains.items(), result.residual, strict=True):
                scale = reciprocal(gain)[:, None]
                residual = residual.reshape(windows[name].shape) * scale
                events += self._waveforms(name, numbers, windows[name], residual)
        return events

    def _waveforms(
        self, name: str, numbers: np.ndarray, windows: np.ndarray, residual: np.ndarray
    ) -> Iterator[Waveform]:
        """Join the middles of the windows, each as long as the step to the next."""
        grid, length = self._grid, windows.shape[2]
        starts = grid.starts(name, numbers)
        lead = max(0, length - math.ceil(grid.hop_s * grid.rates[name])) // 2
        position = np.arange(length) - lead
        middle = (position >= 0) & (position < (grid.starts(name, numbers + 1) - starts)[:, None])
        row, column = np.nonzero(middle)
        sample = starts[row] + column
        for run in np.split(np.arange(len(row)), np.flatnonzero(np.diff(sample) != 1) + 1):
            if len(run):
                yield Waveform(
                    stream=self._stream,
                    time_s=round(float(sample[run[0]]) / grid.rates[name] - grid.delay_s, 9),
                    sensor=name,
                    rate_hz=grid.rates[name],
                    signal=windows[row[run], :, column[run]].T.tolist(),
                    residual=residual[row[run], :, column[run]].T.tolist(),
                )


def window_marks(
    grid: WindowGrid, stretch: Stretch, numbers: np.ndarray, gains: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Per window, every mark on its samples in the channels that the model uses."""
    marks = np.zeros(len(numbers), np.uint8)
    for name, rows in stretch.marks.items():
        first = int(numbers[0] * grid.hop_s * grid.rates[name]) - stretch.first[name]
        if rows[max(first, 0) :].any():
            cut = grid.cut(name, rows, stretch.first[name], numbers)[:, gains[name] > 0]
            marks |= np.bitwise_or.reduce(cut, axis=(1, 2))
    return marks


def embeddings(
    stream: str,
    grid: WindowGrid,
    work: Pass,
    numbers: np.ndarray,
    marks: np.ndarray,
    common: np.ndarray,
    specific: Mapping[str, np.ndarray],
    novelty: np.ndarray,
) -> Iterator[Embedding]:
    own = {name: coordinates.tolist() for name, coordinates in specific.items()}
    columns = (numbers, grid.centres_s(numbers), marks, common, novelty)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for row, (number, time_s, mark, shared, unusual) in enumerate(rows):
        flags = {
            "late": number * grid.hop_s + grid.window_s <= work.late_until_s + 1e-9,
            "missing": mark & MISSING,
            "bad_lead": mark & FAULTY,
            "doubtful": work.model.doubts,
        }
        yield Embedding(
            stream=stream,
            time_s=time_s,
            model=work.number,
            common=shared,
            specific={name: coordinates[row] for name, coordinates in own.items()},
            novelty=unusual,
            flags=[flag for flag, raised in flags.items() if raised],
        )
