"""With templates: the cleaner's common variable, and a map of each residual's envelope."""

import math
from dataclasses import replace

import numpy as np

from streammlva.cleaning.stage import Cleaned
from streammlva.cleaning.templates.fitting import WaveformModel
from streammlva.embedding.model import StreamModel
from streammlva.embedding.stage import Coordinates, Embedder
from streammlva.errors import InputError, option
from streammlva.manifold.alignment import align
from streammlva.stream.settings import Settings
from streammlva.waveform.envelope import MIN_LENGTH
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.sample_buffer import SampleBuffer
from streammlva.waveform.segment import LOST, Segment


class EnvelopeEmbedder(Embedder):
    """A window waits until the residual around it fills the specific window."""

    def __init__(self, settings: Settings, grid: WindowGrid) -> None:
        self._rate_hz, self._length, self._hop = rate_hz, length, hop = grid.waveform_shape
        if settings.band_hz is None:
            raise InputError(f"templates need signals without offsets: set {option('band_hz')} too")
        if (slowest_hz := min(grid.rates.values())) != rate_hz:
            raise InputError(
                f"a specific window needs all sensors at one rate: "
                f"set {option('resample_hz')} {slowest_hz:g}"
            )
        if min(length, (settings.specific_window_s or 0) * rate_hz) < MIN_LENGTH:
            raise InputError(
                f"with a specific window, both windows need {MIN_LENGTH} samples: make "
                f"{option('window_s')} and {option('specific_window_s')} "
                f"at least {MIN_LENGTH / rate_hz:.3g}"
            )
        if 2 * hop > length:
            raise InputError(
                f"with a specific window, {option('hop_s')} may be half "
                f"of {option('window_s')} at most"
            )
        self._grid = grid
        self._segment: Segment | None = None
        # The residual, and per window that waits its mask, novelty, anomaly and common coordinates.
        self._residual, self._waiting = SampleBuffer(0, 0), SampleBuffer(0, 0)
        self._has_news = False

    def take(self, segment: Segment, cleaned: Cleaned) -> None:
        model, grid = self._model, self._grid
        for numbers, common, novelty, first, separated in cleaned.matched:
            assert model is not None
            if segment is not self._segment:
                self._segment = segment
                self._residual = SampleBuffer(first, separated.residual.shape[1])
                self._waiting = SampleBuffer(int(numbers[0]), 3 + common.shape[1])
            span, names = segment.span(), list(model.gains)
            masks = span.window_masks(grid, numbers, model.gains)
            anomaly = model.baseline(span, grid, names, numbers) if model.baseline else novelty
            common = common @ dense_of(model).rotation
            self._waiting.append(np.column_stack([masks, novelty, anomaly, common]))
            self._residual.append(separated.residual)
            self._has_news = True

    def due_s(self, segment: Segment) -> float:
        return -math.inf if self._has_news else math.inf

    def push(self, segment: Segment, until_s: float = math.inf) -> list[Coordinates]:
        if self._model is None or not self._has_news:
            return []
        model, waiting, buffer = dense_of(self._model), self._waiting, self._residual
        size, self._has_news = model.envelopes[0].length + 1, False
        numbers = np.arange(waiting.start, waiting.end)
        starts = numbers * self._hop + (self._length - size) // 2
        ready = int((starts + size <= buffer.end).sum())
        rows = waiting.read(waiting.start, waiting.start + ready)
        waiting.forget_before(waiting.start + ready)
        masks, numbers, starts = rows[:, 0].astype(np.uint8), numbers[:ready], starts[:ready]
        given = (starts >= buffer.start) & (masks & LOST == 0)
        residual, starts = buffer.read(buffer.start, buffer.end), starts[given] - buffer.start
        buffer.forget_before(buffer.end - size - self._hop)
        if not len(starts):
            return []
        specific = dict(zip(self._model.gains, model.specific(residual, starts), strict=True))
        found = rows[given, 3:], specific, rows[given, 1], rows[given, 2]
        return [Coordinates(numbers[given], masks[given], *found, size / 2 / self._rate_hz)]


def dense_of(model: StreamModel | None) -> WaveformModel:
    assert model is not None and model.dense is not None
    return model.dense


def align_envelopes(
    model: StreamModel, previous: StreamModel, batch: list[np.ndarray]
) -> StreamModel:
    """The model with its coordinates rotated onto the previous one's."""
    new, old = dense_of(model), dense_of(previous)
    maps = [
        align(own, earlier, [envelopes]) if own and earlier else own
        for own, earlier, envelopes in zip(new.maps, old.maps, batch[1:], strict=True)
    ]
    return replace(model, dense=replace(align(new, old, batch[:1]), maps=maps))
