"""Turns the stages' arrays into events, and shows those to the preset's tracker."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streammlva.cleaning.stage import Residual
from streammlva.embedding.stage import Coordinates
from streammlva.stream.events import Embedding, Event, Waveform
from streammlva.stream.preset import Tracker, overrides
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.segment import ABSENT, BRIDGED, FAULTY, LOST, MISSING

_FILLED = MISSING | BRIDGED


class Outgoing:
    """Gathers a stream's events, each followed by those that the tracker makes of it.

    Attributes:
        waveforms: Whether `waveform` events are wanted.
        arrays: Whether they may hold (channels, n) arrays, for a reader that needs no lists.
    """

    def __init__(self, stream: str, tracker: Tracker, labels: Mapping[str, Sequence[str]]) -> None:
        self._stream, self._tracker, self._labels = stream, tracker, labels
        self._tracks_waveforms = overrides(tracker, Tracker, "on_waveform")
        self.events: list[Event] = []
        self.waveforms = self.arrays = False

    def add_residual(self, piece: Residual, grid: WindowGrid) -> None:
        for event in self.runs(piece, grid) if self.waveforms or self._tracks_waveforms else ():
            self.events += [event] * self.waveforms
            self.events += self._tracker.on_waveform(event) or ()

    def runs(self, piece: Residual, grid: WindowGrid) -> Iterator[Waveform]:
        """One event for each unbroken run of the samples that arrived."""
        rows, rate_hz = (
            np.flatnonzero(~(piece.mask & (LOST | ABSENT)).any(axis=1)),
            grid.rates[piece.sensor],
        )
        breaks = np.flatnonzero(np.diff(piece.numbers[rows]) != 1) + 1
        for start, end in pairwise([0, *breaks, len(rows)] if len(rows) else ()):
            run = rows[start:end]
            yield Waveform(
                stream=self._stream,
                time_s=round(float(piece.numbers[run[0]]) / rate_hz - grid.delay_s, 9),
                sensor=piece.sensor,
                rate_hz=rate_hz,
                signal=self._channels(piece.signal[run]),
                residual=self._channels(piece.residual[run]),
                flags=[*piece.flags, *["missing"] * bool((piece.mask[run] & _FILLED).any())],
                labels=list(self._labels.get(piece.sensor, ())),
            )

    def _channels(self, rows: np.ndarray) -> Any:
        return rows.T if self.arrays and not self._tracks_waveforms else rows.T.tolist()

    def add_windows(
        self, found: Coordinates, grid: WindowGrid, model: int, doubtful: bool, late_s: float
    ) -> list[Embedding]:
        """Returns their events. Windows that were ready by `late_s` waited for the first model."""
        own = {name: coordinates.tolist() for name, coordinates in found.specific.items()}
        ready_s = found.numbers * grid.hop_s + grid.window_s + found.beyond_s
        columns = ready_s, grid.centres_s(found.numbers), found.masks, found.common, found.novelty
        rows, events = zip(*(x.tolist() for x in (*columns, found.anomaly)), strict=True), []
        for row, (end_s, time_s, mask, common, novelty, anomaly) in enumerate(rows):
            flags = {
                "late": end_s <= late_s + 1e-9,
                "settling": time_s < found.settled_s,
                "missing": mask & _FILLED,
                "bad_lead": mask & FAULTY,
                "doubtful": doubtful,
            }
            event = Embedding(
                stream=self._stream,
                time_s=time_s,
                model=model,
                common=common,
                specific={name: coordinates[row] for name, coordinates in own.items()},
                novelty=novelty,
                flags=[flag for flag, raised in flags.items() if raised],
                anomaly=anomaly,
            )
            events.append(event)
            self.events += [event, *(self._tracker.on_embedding(event) or ())]
        return events
