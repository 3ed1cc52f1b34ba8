"""Turns a segment's new windows into events, by way of a residual waveform."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from streammlva.manifold.dense.separator import OverlapAdd, Separated
from streammlva.stream.events import Event, Waveform
from streammlva.stream.preset import Tracker
from streammlva.stream.projection import Pass, Projector, embeddings, window_marks
from streammlva.stream.segment import FAULTY, LOST, Segment, Stretch
from streammlva.stream.tape import Tape
from streammlva.stream.windows import WindowGrid


class DenseProjector(Projector):
    """A window's embedding waits until the residual around it fills the specific window."""

    def __init__(
        self, stream: str, grid: WindowGrid, segment: Segment, tracker: Tracker | None
    ) -> None:
        super().__init__(stream, grid, segment)
        self._tracker = tracker
        self._rate_hz, self._length, self._hop = grid.dense_shape
        self._joiner = OverlapAdd(self._length, self._hop)
        self._steadied: Tape | None = None
        # Per window that waits: its marks, novelty and common coordinates.
        self._waiting = Tape(0, 0)

    def _project(self, stretch: Stretch, numbers: np.ndarray, work: Pass) -> list[Event]:
        model, dense = work.model, work.model.dense
        assert dense is not None
        separator, starts = dense.arrays.separator, numbers * self._hop
        first, local = int(starts[0]), starts - starts[0]
        samples, marks = stretch.side_by_side(model.gains, first, int(starts[-1]) + self._length)
        signal = separator.fill(samples, marks & FAULTY > 0)
        # One at a time: the choice of neighbours must not hang on how a batch happened to round.
        located = [dense.common(signal, local[row : row + 1]) for row in range(len(local))]
        common, novelty = (np.concatenate(parts) for parts in zip(*located, strict=True))
        pieces = separator.pieces(signal, local, starts, common, self._hop)
        common_part, spread, neighbours = self._joiner.add(pieces)

        done = slice(self._joiner.offset, self._joiner.offset + len(common_part))
        residual = signal[done] - common_part
        steadied = dense.arrays.steadier(residual, spread, marks[done] > 0)
        separated = Separated(signal[done], residual, steadied, neighbours)
        if self._tracker:
            self._tracker.observe(first + done.start, separated, model.knowledge)
        if self._steadied is None:
            self._steadied = Tape(first + done.start, signal.shape[1])
            self._waiting = Tape(int(numbers[0]), 2 + common.shape[1])
        self._steadied.append(steadied)
        flags = window_marks(self._grid, stretch, numbers, model.gains)
        self._waiting.append(np.column_stack([flags, novelty, common @ dense.arrays.common_turn]))

        events = self._embeddings(self._steadied, work)
        if work.waveforms:
            events += self._residuals(first + done.start, samples[done], residual, model.gains)
        return events

    def _embeddings(self, steadied: Tape, work: Pass) -> list[Event]:
        dense = work.model.dense
        assert dense is not None
        size = dense.arrays.envelopes[0].length + 1
        numbers = np.arange(self._waiting.start, self._waiting.end)
        starts = numbers * self._hop + (self._length - size) // 2
        due = np.count_nonzero(starts + size <= steadied.end)
        rows = self._waiting.read(self._waiting.start, self._waiting.start + due)
        self._waiting.forget_before(self._waiting.start + due)
        marks, numbers, starts = rows[:, 0].astype(np.uint8), numbers[:due], starts[:due]
        given = (starts >= steadied.start) & (marks & LOST == 0)
        if not given.any():
            steadied.forget_before(steadied.end - size - self._hop)
            return []
        residual = steadied.read(steadied.start, steadied.end)
        specific = dense.specific(residual, starts[given] - steadied.start)
        steadied.forget_before(steadied.end - size - self._hop)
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

    def _residuals(
        self, first: int, signal: np.ndarray, residual: np.ndarray, gains: Mapping[str, np.ndarray]
    ) -> Iterator[Waveform]:
        end = 0
        for name, gain in gains.items():
            own, end = slice(end, end + len(gain)), end + len(gain)
            scale = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
            yield Waveform(
                stream=self._stream,
                time_s=round(first / self._rate_hz - self._grid.delay_s, 9),
                sensor=name,
                rate_hz=self._rate_hz,
                signal=(signal[:, own] * scale).T.tolist(),
                residual=(residual[:, own] * scale).T.tolist(),
            )
