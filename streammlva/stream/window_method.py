"""The window method: `MLVA` on sliding windows, and the general canceller for the residual."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from streammlva.embedding.anomaly import Baseline
from streammlva.embedding.features import MIN_SPECTRUM_SAMPLES, extractors
from streammlva.embedding.model import StreamModel
from streammlva.embedding.reference import Reference
from streammlva.embedding.specific import SpecificMap, fit_specific
from streammlva.errors import InputError
from streammlva.manifold.mlva import MLVA, carry_on
from streammlva.manifold.screening import noise_note
from streammlva.stream.events import Event
from streammlva.stream.method import Method
from streammlva.stream.projector import Job, Projector
from streammlva.stream.residuals import SETTLING_S, waveform_events
from streammlva.waveform.grid import (
    MIN_CHOSEN_SAMPLES,
    MIN_WINDOW_LENGTHS,
    MIN_WINDOWS,
    reciprocal,
)
from streammlva.waveform.segment import LOST, Span

# A specific window that is not given is at least this long, and at most this share of a reference.
MIN_SPECIFIC_S, MAX_SPECIFIC_SHARE = 0.4, 0.1


class WindowProjector(Projector):
    """If the model embeds the residual waveform, a window waits for the residual around it."""

    def _ready(self, span: Span, model: StreamModel) -> dict[str, tuple[int, int]]:
        extents = span.extents()
        for name, own in zip(model.gains, model.specific, strict=False):
            first, end = extents[name]
            if not self.segment.closed:
                beyond = own.length + self._offset(name, own) - self._grid.lengths[name]
                end = min(end, first + len(span.residuals.get(name, ())) - beyond)
            extents[name] = first, end
        return extents

    def _project_windows(self, span: Span, numbers: np.ndarray, job: Job) -> list[Event]:
        grid, model = self._grid, job.model
        assert model.settings is not None
        masks = self._window_masks(span, numbers, model)
        numbers, masks = numbers[masks & LOST == 0], masks[masks & LOST == 0]
        if not len(numbers):
            return []
        features = [
            span.features(grid, name, numbers, own)
            for name, own in extractors(model.gains, model.mixes, model.settings.features).items()
        ]
        baseline = model.baseline
        anomaly = baseline(span, grid, list(model.gains), numbers, features) if baseline else None
        if model.specific:
            common, novelty = model.mlva.transform_common(features)
            specific = {
                name: self._specific(span, name, numbers, own, gain)
                for (name, gain), own in zip(model.gains.items(), model.specific, strict=True)
            }
            return list(self._embeddings(job, numbers, masks, common, specific, novelty, anomaly))

        found = model.mlva.transform(features)
        specific = dict(zip(model.gains, found.specific, strict=True))
        novelty = found.novelty
        if model.spreads:
            scores = np.hstack(found.residual) / np.concatenate(model.spreads)
            novelty = np.sqrt(np.square(scores).mean(axis=1))
        events = list[Event](
            self._embeddings(job, numbers, masks, found.common, specific, novelty, anomaly)
        )

        for name, windows, residual in zip(model.gains, features, found.residual, strict=True):
            if job.meter:
                job.meter.add(name, windows, residual)
            if job.waveforms:
                # Frames: each window is one sample, so its residual is the waveform's.
                indices, scale = grid.starts(name, numbers), reciprocal(model.gains[name])
                pair = span.samples[name][indices - span.first[name]], residual * scale
                events += waveform_events(self._stream, grid, name, indices, *pair)
        return events

    def _offset(self, name: str, own: SpecificMap) -> int:
        """From a window's start to that of the specific window with the same centre."""
        return (self._grid.lengths[name] - own.length) // 2

    def _specific(
        self, span: Span, name: str, numbers: np.ndarray, own: SpecificMap, gain: np.ndarray
    ) -> np.ndarray:
        starts = self._grid.starts(name, numbers) + self._offset(name, own) - span.first[name]
        # At a segment's ends, the first or last sample stands in for those beyond.
        rows = np.arange(starts[0], starts[-1] + own.length)
        residual = span.residuals[name].take(rows, axis=0, mode="clip")
        return own.transform(residual * gain, starts - starts[0])


@dataclass(frozen=True)
class WindowMethod(Method):
    projector = WindowProjector

    def __post_init__(self) -> None:
        name = min(self.grid.lengths, key=self.grid.lengths.__getitem__)
        if self.settings.features == "spectrum" and self.grid.lengths[name] < MIN_SPECTRUM_SAMPLES:
            raise InputError(
                f"a window of sensor {name!r} is too short for a spectrum: make --window at least "
                f"{MIN_SPECTRUM_SAMPLES / self.grid.rates[name]:.3g}"
            )
        if self.settings.specific_window_s and self.grid.frames:
            raise InputError("frames have no waveform: leave out --specific-window")

    @property
    def needed_s(self) -> float:
        grid = self.grid
        longest_s = max(grid.window_s, (self.settings.specific_window_s or 0) / 2)
        return max(MIN_WINDOW_LENGTHS * longest_s, grid.window_s + MIN_WINDOWS * grid.hop_s)

    @property
    def cancels(self) -> bool:
        return not self.grid.frames

    @property
    def reads_residual(self) -> bool:
        settings = self.settings
        return self.cancels and settings.specific_window_s != 0 and settings.features != "spectrum"

    def fit(
        self, reference: Reference, gains: Mapping[str, np.ndarray], previous: StreamModel | None
    ) -> tuple[StreamModel, list[np.ndarray]]:
        settings, mixes = self.settings, previous.mixes if previous else reference.mixes(gains)
        batch = reference.batch(extractors(gains, mixes, settings.features))
        n_specific = 0 if self.reads_residual else settings.n_specific
        # The gains have evened out the channels of a window, but not the entries of a frame.
        mlva = MLVA(settings.n_common, n_specific, method=settings.method, scale=self.grid.frames)
        model = StreamModel(mlva.fit(batch, warn=False, names=list(gains)), mixes=mixes)
        if settings.features == "spectrum":
            spreads = [residual.std(axis=0) + 1e-3 for residual in mlva.embedding_.residual]
            model = replace(model, spreads=spreads)
        carry_on(mlva, previous.mlva if previous else None, batch)
        baseline = Baseline.after(previous.baseline if previous else None, reference, gains, batch)
        model = replace(model, baseline=baseline)
        for number, (name, gain) in enumerate(gains.items() if self.reads_residual else ()):
            earlier = previous.specific[number] if previous else None
            residual, clean = reference.residual(name, gain)
            if previous is None:
                clean[: min(round(SETTLING_S * self.grid.rates[name]), len(clean) // 3)] = False
            lengths = self._specific_lengths(name, len(residual))
            own = fit_specific(residual, clean, settings.n_specific, lengths, earlier)
            model.specific.append(own)
            model.notes.append(self._describe(name, own))
        return model, batch

    def _specific_lengths(self, name: str, n_samples: int) -> range:
        rate_hz = self.grid.rates[name]
        if self.settings.specific_window_s:
            length = max(2, round(self.settings.specific_window_s * rate_hz))
            return range(length, length + 1)
        shortest = max(MIN_CHOSEN_SAMPLES, round(MIN_SPECIFIC_S * rate_hz))
        longest = round(MAX_SPECIFIC_SHARE * n_samples)
        return range(min(shortest, max(2, longest)), max(2, longest) + 1)

    def _describe(self, name: str, own: SpecificMap) -> str:
        if own.is_noise:
            return noise_note(f"sensor {name!r}")
        length_s = own.length / self.grid.rates[name]
        return (
            f"the specific coordinates of sensor {name!r} follow {own.kind} over {length_s:.3g} s"
        )
