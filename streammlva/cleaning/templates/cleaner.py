"""The cleaning stage of a preset with a `Layout`."""

import math
from dataclasses import replace

import numpy as np

from streammlva.cleaning.stage import Cleaned, CleaningStage, Fitted, Matched, Residual
from streammlva.cleaning.templates.separator import Separator
from streammlva.waveform.covariance import impute
from streammlva.waveform.grid import WindowCursor, WindowGrid, reciprocal
from streammlva.waveform.segment import BRIDGED, LOST, MISSING, Segment, Span, unmeasured


class TemplateCleaner(CleaningStage):
    """It finds each window's neighbours by the common variable, and so must wait for a model."""

    def __init__(self, grid: WindowGrid) -> None:
        self._windows, (self._rate_hz, self._length, self._hop) = (
            WindowCursor(grid),
            grid.waveform_shape,
        )
        self._model: Fitted | None = None
        self._segment: Segment | None = None
        self._separator = Separator(self._length, self._hop)
        self.lead_s = (self._separator.offset + self._hop) / self._rate_hz

    def adopt(self, model: Fitted) -> None:
        self._model = model

    def due_s(self, segment: Segment, prompt: bool) -> float:
        return self._windows.next_end_s(segment.start_s) if prompt and self._model else math.inf

    def push(self, segment: Segment, until_s: float = math.inf) -> Cleaned:
        cleaned = Cleaned()
        if self._model is None:
            return cleaned
        if segment is not self._segment:
            self._segment, self._separator = segment, Separator(self._length, self._hop)
        span = segment.span()
        for numbers in self._windows.batches(span.extents(), until_s):
            self._clean(span, numbers, self._model, cleaned)
        return cleaned

    def _clean(self, span: Span, numbers: np.ndarray, fitted: Fitted, cleaned: Cleaned) -> None:
        model = fitted.dense
        assert model is not None
        starts = numbers * self._hop
        first, end = int(starts[0]), int(starts[-1]) + self._length
        samples, mask = span.side_by_side(fitted.gains, first, end)
        dead, unknown = unmeasured(mask)
        signal = impute(samples, dead, model.signal_covariance)
        found, common, novelty = self._separator.separate(model.mlva, model.matcher, signal, starts)

        done = slice(self._separator.offset, self._separator.offset + len(found.residual))
        residual = impute(found.residual, unknown[done], model.residual_covariance)
        found = replace(found, residual=residual, bridged=(mask[done] & BRIDGED).any(axis=1))
        cleaned.matched.append(Matched(numbers, common, novelty, first + done.start, found))
        # A lost sample has an imputed residual, and so is given like any other.
        places, mask = first + np.arange(done.start, done.stop), mask[done]
        mask = np.where(mask & LOST, np.uint8(MISSING), mask)
        scale = reciprocal(np.concatenate(list(fitted.gains.values())))
        arrays = samples[done] * scale, found.signal * scale, residual * scale, mask
        for name, own in zip(fitted.gains, model.matcher.layout.sensors, strict=True):
            signal, source, residual, mask = (rows[:, own] for rows in arrays)
            cleaned.residuals.append(Residual(name, places, signal, source, residual, mask))
