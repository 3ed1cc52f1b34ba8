"""Turns a segment's new windows into events, by way of a residual waveform."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streammlva.manifold.dense.covariance import mend
from streammlva.manifold.dense.separator import OverlapAdd, Separated
from streammlva.stream.events import Event, Waveform
from streammlva.stream.model import StreamModel
from streammlva.stream.preset import Tracker
from streammlva.stream.projection import Pass, Projector, embeddings, window_marks
from streammlva.stream.segment import LOST, Segment, Stretch, doubtful_samples
from streammlva.stream.tape import Tape
from streammlva.stream.windows import WindowGrid, reciprocal


class DenseProjector(Projector):
    """A window's embedding waits until the residual around it fills the specific window."""

    def __init__(
        self, stream: str, grid: WindowGrid, segment: Segment, tracker: Tracker | None
    ) -> None:
        super().__init__(stream, grid, segment)
        self._tracker = tracker
        self._rate_hz, self._length, self._hop = grid.dense_shape
        self._joiner = OverlapAdd(self._length, self._hop)
        self._residual: Tape | None = None
        # Per window that waits: its marks, novelty and common coordinates.
        self._waiting = Tape(0, 0)

    def _project(self, stretch: Stretch, numbers: np.ndarray, work: Pass) -> list[Event]:
        model, dense = work.model, work.model.dense
        assert dense is not None
        arrays, starts = dense.arrays, numbers * self._hop
        first, local = int(starts[0]), starts - starts[0]
        samples, marks = stretch.side_by_side(model.gains, first, int(starts[-1]) + self._length)
        dead, unknown = doubtful_samples(marks)
        signal = mend(samples, dead, arrays.signal_covariance)
        common, novelty = dense.common(signal, local)
        pieces = arrays.separator.pieces(signal, local, starts, common, self._hop)
        common_part, neighbours = self._joiner.add(*pieces)

        done = slice(self._joiner.offset, self._joiner.offset + len(common_part))
        residual = mend(signal[done] - common_part, unknown[done], arrays.residual_covariance)
        separated = Separated(signal[done], residual, neighbours)
        if self._tracker:
            self._tracker.observe(first + done.start, separated, model.knowledge)
        if self._residual is None:
            self._residual = Tape(first + done.start, signal.shape[1])
            self._waiting = Tape(int(numbers[0]), 2 + common.shape[1])
        self._residual.append(residual)
        flags = window_marks(self._grid, stretch, numbers, model.gains)
        self._waiting.append(np.column_stack([flags, novelty, common @ arrays.common_turn]))

        events = self._embeddings(self._residual, work)
        if work.waveforms:
            events += self._residual_waveforms(first + done.start, samples[done], residual, model)
        return events

    def _embeddings(self, tape: Tape, work: Pass) -> list[Event]:
        dense = work.model.dense
        assert dense is not None
        size = dense.arrays.envelopes[0].length + 1
        numbers = np.arange(self._waiting.start, self._waiting.end)
        starts = numbers * self._hop + (self._length - size) // 2
        due = int((starts + size <= tape.end).sum())
        rows = self._waiting.read(self._waiting.start, self._waiting.start + due)
        self._waiting.forget_before(self._waiting.start + due)
        marks, numbers, starts = rows[:, 0].astype(np.uint8), numbers[:due], starts[:due]
        given = (starts >= tape.start) & (marks & LOST == 0)
        residual, starts = tape.read(tape.start, tape.end), starts[given] - tape.start
        tape.forget_before(tape.end - size - self._hop)
        if not len(starts):
            return []
        specific = dense.specific(residual, starts)
        return list(
            embeddings(
                self._stream,
                self._grid,
                replace(work, late_until_s=work.late_until_s - size / 2 / self._rate_hz),
                numbers[given],
                marks[given],
                rows[given, 2:],
                dict(zip(work.model.gains, specific, strict=True)),
                rows[given, 1],
            )
        )

    def _residual_waveforms(
        self, first: int, signal: np.ndarray, residual: np.ndarray, model: StreamModel
    ) -> Iterator[Waveform]:
        assert model.dense is not None
        sensors = model.dense.arrays.separator.layout.sensors
        for (name, gain), own in zip(model.gains.items(), sensors, strict=True):
            scale = reciprocal(gain)
            yield Waveform(
                stream=self._stream,
                time_s=round(first / self._rate_hz - self._grid.delay_s, 9),
                sensor=name,
                rate_hz=self._rate_hz,
                signal=(signal[:, own] * scale).T.tolist(),
                residual=(residual[:, own] * scale).T.tolist(),
            )
